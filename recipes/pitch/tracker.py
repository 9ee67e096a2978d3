"""Our pitch tracker against Praat's (Debian's praat) on real speech.

    python -m recipes.pitch.tracker CORPUS... -o work

A gross error is more than 20% off in a frame that both call voiced; a voicing error is a frame where they disagree.
Praat is a reference, not the truth.
"""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

import hsmmasr
from hsmmasr.features.pitch import track_pitch
from hsmmasr.formats.audio.files import read_audio
from recipes.experiment import make_parser, publish
from recipes.speed.timing import measure

LOWEST, HIGHEST = 65, 600
SCRIPT = f"""
Read from file: "speech.wav"
To Pitch: 0.01, {LOWEST}, {HIGHEST}
frames = Get number of frames
for frame to frames
    time = Get time from frame number: frame
    hertz = Get value in frame: frame, "Hertz"
    appendInfoLine: time, " ", hertz
endfor
"""


def check(corpus: Path, count: int, folder: Path) -> dict[str, str | float]:
    utterances, ours, theirs, seconds, cost = hsmmasr.read_corpus(corpus), [], [], 0.0, 0.0
    for utterance in utterances[:: max(1, len(utterances) // count)]:
        audio = read_audio(utterance.path, utterance.start, utterance.end)
        soundfile.write(folder / "speech.wav", audio.samples, audio.rate, "FLOAT")
        listing = measure(["praat_nogui", "--run", folder / "pitch.praat"]).output.replace(
            "--undefined--", "0"
        )
        times, hertz = np.array(listing.split(), float).reshape(-1, 2).T
        theirs.append(hertz)
        ours.append(track_pitch(audio, times, LOWEST, HIGHEST))
        started = time.process_time()
        track_pitch(audio, times, LOWEST, HIGHEST)
        seconds, cost = seconds + audio.seconds, cost + time.process_time() - started
    found, reference = np.concatenate(ours), np.concatenate(theirs)
    ratios = found[(found > 0) & (reference > 0)] / reference[(found > 0) & (reference > 0)]
    gross = np.abs(ratios - 1) > 0.2
    return {
        "corpus": f"{corpus.parent.name}/{corpus.stem}",
        "frames": len(found),
        "gross_errors": round(100 * gross.mean(), 2),
        "voicing_errors": round(100 * np.mean((found > 0) != (reference > 0)), 2),
        "other_rms_cents": round(1200 * np.sqrt(np.mean(np.log2(ratios[~gross]) ** 2))),
        "times_real_time": round(seconds / cost),
    }


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("corpora", type=Path, nargs="+")
    parser.add_argument("--recordings", type=int, default=30, help="from each corpus")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        (Path(temporary) / "pitch.praat").write_text(SCRIPT)
        rows = [
            check(corpus, arguments.recordings, Path(temporary)) for corpus in arguments.corpora
        ]
    publish(rows, arguments.output / "pitch-tracker.csv")

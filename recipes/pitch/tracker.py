"""Compare our pitch tracker with Praat's on real speech. It needs Debian's package praat.

    python -m recipes.pitch.tracker CORPUS... -o work

A gross error is a frame that both trackers call voiced, and in which ours is more than 20% off. A
voicing error is a frame that only one of them calls voiced. Praat is a reference, not the truth.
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
from hsmmasr.types.audio import Audio
from recipes.experiment import Row, make_parser, publish
from recipes.speed.timing import measure

# Both trackers look for F0 in this range.
LOWEST_HERTZ = 65
HIGHEST_HERTZ = 600
# A larger relative error than this is a gross one.
GROSS_ERROR = 0.2
CENTS_PER_OCTAVE = 1200

# This prints the time and the F0 of each frame of speech.wav, which lies beside the script.
PRAAT_SCRIPT = f"""
Read from file: "speech.wav"
To Pitch: 0.01, {LOWEST_HERTZ}, {HIGHEST_HERTZ}
frames = Get number of frames
for frame to frames
    time = Get time from frame number: frame
    hertz = Get value in frame: frame, "Hertz"
    appendInfoLine: time, " ", hertz
endfor
"""


def track_with_praat(audio: Audio) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of Praat's frames and its F0 in each, with 0 where it is unvoiced."""
    with tempfile.TemporaryDirectory() as temporary:
        script = Path(temporary) / "pitch.praat"
        script.write_text(PRAAT_SCRIPT)
        soundfile.write(script.with_name("speech.wav"), audio.samples, audio.rate, "FLOAT")
        listing = measure(["praat_nogui", "--run", script]).output

    numbers = listing.replace("--undefined--", "0").split()
    times, f0 = np.array(numbers, float).reshape(-1, 2).T
    return times, f0


def error_columns(f0: np.ndarray, reference: np.ndarray) -> Row:
    """Return the percentages of gross and of voicing errors, and the RMS of the other errors."""
    both_voiced = (f0 > 0) & (reference > 0)
    voicing_differs = (f0 > 0) != (reference > 0)

    ratios = f0[both_voiced] / reference[both_voiced]
    is_gross = np.abs(ratios - 1) > GROSS_ERROR
    rms_octaves = np.sqrt(np.mean(np.log2(ratios[~is_gross]) ** 2))

    return {
        "frames": len(f0),
        "gross_errors": round(100 * is_gross.mean(), 2),
        "voicing_errors": round(100 * voicing_differs.mean(), 2),
        "other_rms_cents": round(CENTS_PER_OCTAVE * rms_octaves),
    }


def compare_trackers(corpus: Path, recordings: int) -> Row:
    """Return our tracker's errors and speed on about so many evenly spread recordings."""
    utterances = hsmmasr.read_corpus(corpus)
    stride = max(1, len(utterances) // recordings)

    our_tracks = []
    praat_tracks = []
    audio_seconds = 0.0
    cpu_seconds = 0.0
    for utterance in utterances[::stride]:
        audio = read_audio(utterance.path, utterance.start, utterance.end)
        times, praat_f0 = track_with_praat(audio)
        praat_tracks.append(praat_f0)
        our_tracks.append(track_pitch(audio, times, LOWEST_HERTZ, HIGHEST_HERTZ))

        # Time a second call, since the first may have had to load the kernels.
        started = time.process_time()
        track_pitch(audio, times, LOWEST_HERTZ, HIGHEST_HERTZ)
        cpu_seconds += time.process_time() - started
        audio_seconds += audio.seconds

    return {
        "corpus": f"{corpus.parent.name}/{corpus.stem}",
        **error_columns(np.concatenate(our_tracks), np.concatenate(praat_tracks)),
        "times_real_time": round(audio_seconds / cpu_seconds),
    }


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpora", type=Path, nargs="+", help="each gives one row of results")
    parser.add_argument(
        "--recordings", type=int, default=30, help="how many to take from each (default: 30)"
    )
    arguments = parser.parse_args()

    rows = [compare_trackers(corpus, arguments.recordings) for corpus in arguments.corpora]
    publish(rows, arguments.output / "pitch-tracker.csv")


if __name__ == "__main__":
    main()

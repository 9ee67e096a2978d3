"""Measure how the peak memory of whole commands grows with the length of a recording.

    python -m recipes.speed.long SOURCES -o work [--minutes N...] [--only COMMAND...]

The meetings are joined into one recording, again and again, to be recognized and searched. The dev
split of the audiobooks is joined in the same way to be aligned. `recipes.english.sources` says what
the folder SOURCES holds. The commands use all cores, unless `--jobs` is given.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from pathlib import Path

import soundfile

from hsmmasr import Utterance
from hsmmasr.runtime.parallel import local_threads
from recipes.english.sources import Sources
from recipes.english.utterances import RATE, read_samples
from recipes.experiment import make_parser, publish, transcript_of
from recipes.speed.timing import HSMMASR, Command, measure

_COMMANDS = ("recognize", "recognize -m english-large", "search", "align")
# A recording of this length is already cut, so it warms the caches for all longer ones.
WARM_UP_MINUTES = 3


def write_joined(corpus: Sequence[Utterance], minutes: int, folder: Path) -> Path:
    """Repeat a corpus in one recording of at least so many minutes, with its text beside it."""
    path = folder.absolute() / f"{minutes}.flac"
    transcript = path.with_suffix(".txt")
    if transcript.exists():
        return path

    # A command's peak memory would include ours, so the recording is never held here.
    folder.mkdir(parents=True, exist_ok=True)
    texts = []
    with soundfile.SoundFile(path, "w", RATE, channels=1) as file:
        for utterance in itertools.cycle(corpus):
            if file.frames >= 60 * minutes * RATE:
                break
            file.write(read_samples(utterance).clip(-1, 1))
            texts.append(transcript_of(utterance))
    transcript.write_text(" ".join(texts), encoding="utf-8")
    return path


def whole_command(name: str, sources: Sources, minutes: int, folder: Path) -> Command:
    """Return one of `_COMMANDS` with its inputs, which are written first."""
    if name == "align":
        audio = write_joined(sources.held_out("dev")["audiobooks"], minutes, folder / "audiobooks")
        return [*HSMMASR, "align", audio, audio.with_suffix(".txt"), "-o", folder / "aligned"]

    audio = write_joined(sources.meetings, minutes, folder / "meetings")
    keywords = ["--for", "meeting"] if name == "search" else []
    return [*HSMMASR, *name.split(), audio, *keywords]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--minutes", type=int, nargs="+", default=[10, 180], help="the lengths")
    parser.add_argument("--only", nargs="+", choices=_COMMANDS, default=_COMMANDS)
    arguments = parser.parse_args()

    sources = Sources(arguments.sources)
    folder = arguments.output
    jobs = local_threads(arguments.jobs)
    for name in arguments.only:
        measure(whole_command(name, sources, WARM_UP_MINUTES, folder))
        for minutes in arguments.minutes:
            cost = measure([*whole_command(name, sources, minutes, folder), f"--jobs={jobs}"])
            row = {"command": name, "minutes": minutes, "jobs": jobs, **cost.columns}
            row["clock"] = round(cost.clock_seconds, 1)
            publish([row], folder / "long.csv", keys=["command", "minutes", "jobs"])


if __name__ == "__main__":
    main()

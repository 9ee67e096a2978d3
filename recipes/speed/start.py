"""Time whole commands on five seconds of speech, by the clock, beside an earlier release.

    python -m recipes.speed.start AUDIO "ITS WORDS" --release FOLDER -o work

FOLDER is a checkout of that release. The two take turns. A first run has an empty cache, and so
compiles its kernels and its graph; an encoder has been downloaded before. Run nothing else
meanwhile.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import soundfile

from hsmmasr.formats.audio.files import read_audio
from recipes.experiment import make_parser, publish
from recipes.speed.timing import Command, Row, add_release, measure_beside_release

# The speech is this short so that most of the time goes into starting up.
_SPEECH_SECONDS = 5
# Each command is timed this often with a warm cache.
_WARM_RUNS = 9


def time_command(name: str, arguments: Command, release: Path) -> list[Row]:
    """Return a row for a command's first run, and one for each later run."""
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for run in ["first"] + ["warm"] * _WARM_RUNS:
            costs = measure_beside_release(arguments, release, Path(cache))
            rows.append({"command": name, "run": run, **costs})
    return rows


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("audio", type=Path, help="a recording, of which the start is used")
    parser.add_argument("text", help="the words of its first five seconds")
    add_release(parser)
    arguments = parser.parse_args()

    folder = arguments.output.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    recording = folder / "take.wav"
    audio = read_audio(arguments.audio, end=_SPEECH_SECONDS)
    soundfile.write(recording, audio.samples, audio.rate)
    transcript = folder / "take.txt"
    transcript.write_text(arguments.text, encoding="utf-8")

    commands: dict[str, Command] = {
        "recognize": ["recognize", recording],
        "align": ["align", recording, transcript, "-o", "aligned"],
        "recognize -m english-large": ["recognize", recording, "-m", "english-large"],
    }
    rows = []
    for name, command in commands.items():
        rows += time_command(name, command, arguments.release)
    publish(rows, arguments.output / "start.csv")


if __name__ == "__main__":
    main()

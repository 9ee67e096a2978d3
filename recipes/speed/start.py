"""The whole command on five seconds of speech, by the clock, after a first run that warms the caches.

    python -m recipes.speed.start AUDIO -o work [-m MODEL...]

Run nothing else meanwhile.
"""

from __future__ import annotations

from pathlib import Path

import soundfile

from hsmmasr.formats.audio.files import read_audio
from recipes.experiment import make_parser, publish
from recipes.speed.timing import HSMMASR, machine, measure


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("audio", type=Path)
    parser.add_argument(
        "-m", "--models", nargs="+", default=["english", "english-large"], help="names or files"
    )
    arguments, rows = parser.parse_args(), []
    arguments.output.mkdir(parents=True, exist_ok=True)
    audio, path = read_audio(arguments.audio, 0, 5), arguments.output / "take.wav"
    soundfile.write(path, audio.samples, audio.rate)
    for model in arguments.models:
        for cost in [measure([*HSMMASR, "recognize", path, "-m", model]) for _ in range(6)][1:]:
            rows.append(
                {"model": Path(model).stem, "clock": round(cost.clock_seconds, 2)}
                | cost.columns
                | machine()
            )
    publish(rows, arguments.output / "start.csv")


if __name__ == "__main__":
    main()

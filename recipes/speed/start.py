"""Time the whole command `hsmmasr recognize` on five seconds of speech, by the clock.

    python -m recipes.speed.start AUDIO -o work [-m MODEL...]

A first run warms the caches, and is not counted. Run nothing else meanwhile.
"""

from __future__ import annotations

from pathlib import Path

import soundfile

from hsmmasr.formats.audio.files import read_audio
from recipes.experiment import make_parser, publish
from recipes.speed.timing import HSMMASR, Command, Row, machine, measure

# The speech is this short so that most of the time goes into starting up.
_SPEECH_SECONDS = 5
# Each model is timed this often.
_RUNS = 5


def time_model(model: str, recording: Path) -> list[Row]:
    """Return a row for each timed run of the command with one model."""
    command: Command = [*HSMMASR, "recognize", recording, "-m", model]
    measure(command)  # This warms the caches.

    costs = [measure(command) for _ in range(_RUNS)]
    return [
        {
            "model": Path(model).stem,
            "clock": round(cost.clock_seconds, 2),
            **cost.columns,
            **machine(),
        }
        for cost in costs
    ]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("audio", type=Path, help="a recording, of which the start is used")
    parser.add_argument(
        "-m", "--models", nargs="+", default=["english", "english-large"], help="names or files"
    )
    arguments = parser.parse_args()

    arguments.output.mkdir(parents=True, exist_ok=True)
    recording = arguments.output / "take.wav"
    audio = read_audio(arguments.audio, end=_SPEECH_SECONDS)
    soundfile.write(recording, audio.samples, audio.rate)

    rows = []
    for model in arguments.models:
        rows += time_model(model, recording)
    publish(rows, arguments.output / "start.csv")


if __name__ == "__main__":
    main()

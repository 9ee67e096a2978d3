"""Measure whole commands on long conversations of two voices, from one command to an ELAN file.

    python -m recipes.conversation.long fillets -o work

The conversations are joined from the Czech game that `recipes.languages.corpora` describes. Its two
main voices have about half an hour each, so a longer conversation repeats them. `recognize` is run
with the English model, for its time and memory alone.
"""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import hsmmasr
from hsmmasr.formats.transcripts.speaker_turns import read_speaker_turns
from recipes.conversation.joined import write_conversations
from recipes.experiment import Row, make_parser, publish
from recipes.languages import corpora
from recipes.speed.timing import HSMMASR, measure

# Each command is run on conversations of so many minutes.
_RUNS = {"diarize": (10, 180), "recognize --diarize": (10, 60)}
_REPEATS = 4


def run(command: str, folder: Path) -> Row:
    """Run a command on the conversation in a folder, and return its cost and its error."""
    (audio,) = folder.glob("*.flac")
    output = folder / f"{command.split()[0]}.eaf"
    cost = measure([*HSMMASR, *command.split(), audio, "-o", output, "--jobs", "1"])

    (found,) = read_speaker_turns(output)
    errors = hsmmasr.score_diarization(audio.with_suffix(".rttm"), found)
    return cost.columns | {"speakers": len(found.speakers), "error": round(errors.error_rate, 1)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("czech", type=Path, help="the unpacked game")
    arguments = parser.parse_args()

    lines = corpora.czech(arguments.czech)["train"]
    cast = [
        [line for line in lines if line.speaker == name] * _REPEATS
        for name in corpora.MAIN_CZECH_VOICES
    ]

    for command, lengths in _RUNS.items():
        for minutes in lengths:
            folder = arguments.output / f"{minutes} minutes"
            if not folder.exists():
                # A command's peak memory would include ours, so the audio is made elsewhere.
                with ProcessPoolExecutor(1) as pool:
                    pool.submit(write_conversations, [cast], folder, 60 * minutes).result()
            row = {"command": command, "minutes": minutes, **run(command, folder)}
            publish([row], arguments.output / "long-conversations.csv", keys=["command", "minutes"])


if __name__ == "__main__":
    main()

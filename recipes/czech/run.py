"""Train on an hour of Czech without a lexicon, and measure the errors and the cost.

The speech is the acted dialogue of the game Fish Fillets NG (by its authors; GPL).

    apt-get download fillets-ng-data fillets-ng-data-cs
    for package in fillets-ng-data*.deb; do dpkg -x $package fillets; done
    python -m recipes.czech.run fillets -o work

Only the two main voices are kept. Of the game's levels in order of name, every tenth is for test
and the one after it for dev. Each preset is trained by the commands, on the training split alone.
The manifests, models and graphs stay in work/czech.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import hsmmasr
from hsmmasr.formats.audio.files import read_duration
from recipes.experiment import Experiments, Row, Task, error_rate_columns, make_parser, publish
from recipes.speed.timing import HSMMASR, machine, measure

# The scripts name a speaker by the font of the subtitles. These are the two fish.
MAIN_VOICES = ("font_small", "font_big")
# One level in this many is for test, and one for dev.
SPLIT_PERIOD = 10

_LUA_STRING = r'"((?:[^"\\]|\\.)*)"'
# A line of dialogue is dialogId(name, voice, English text) and then dialogStr(Czech text).
_DIALOGUE_LINE = re.compile(
    rf"dialogId\({_LUA_STRING},\s*{_LUA_STRING},\s*{_LUA_STRING}\)\s*dialogStr\({_LUA_STRING}\)"
)
_WORD = re.compile(r"[^\W\d_]+")
# A text with digits, placeholders or escapes does not spell out what was spoken.
_NOT_SPELLED_OUT = re.compile(r"[\d%\\]")


def read_level(script: Path) -> list[hsmmasr.Utterance]:
    """Return the main voices' lines in a level's script that are recorded and spelled out."""
    level = script.parent.name
    sound_folder = script.parents[2].resolve() / "sound" / level / "cs"

    utterances = []
    for name, voice, _, text in _DIALOGUE_LINE.findall(script.read_text(encoding="utf-8")):
        path = sound_folder / f"{name}.ogg"
        words = tuple(_WORD.findall(text.lower()))
        if voice in MAIN_VOICES and words and path.exists() and not _NOT_SPELLED_OUT.search(text):
            utterances.append(
                hsmmasr.Utterance(id=f"{level}-{name}", path=path, words=words, speaker=voice)
            )
    return utterances


def read_splits(root: Path) -> dict[str, list[hsmmasr.Utterance]]:
    """Return the utterances of the unpacked game, under "train", "dev" and "test"."""
    scripts = sorted(root.rglob("script/*/dialogs_cs.lua"), key=lambda path: path.parent.name)

    splits: dict[str, list[hsmmasr.Utterance]] = {"train": [], "dev": [], "test": []}
    for number, script in enumerate(scripts):
        split = {0: "test", 1: "dev"}.get(number % SPLIT_PERIOD, "train")
        splits[split] += read_level(script)

    if not splits["train"]:
        raise SystemExit(
            f"{root}: lacks the scripts of fillets-ng-data or the sounds of fillets-ng-data-cs"
        )
    return splits


def run_step(
    experiments: Experiments, preset: str, step: str, command: Sequence[str | Path]
) -> Row:
    """Run `hsmmasr` unless this step has been run before, and return its time and memory."""
    cost = experiments.cached((preset, step), lambda: measure([*HSMMASR, *command]).columns)
    return {f"{step}_{name}": value for name, value in cost.items()}


def read_hypotheses(path: Path) -> dict[str, str]:
    """Read the output of `hsmmasr recognize`, whose lines are an id and then the words."""
    hypotheses = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        utterance_id, _, text = line.partition(" ")
        hypotheses[utterance_id] = text
    return hypotheses


def evaluate_preset(experiments: Experiments, preset: str) -> Row:
    """Train, compile and recognize by the commands, and return their costs and the error rates."""
    task = experiments.task
    model = experiments.folder / f"{preset}.model"
    graph = experiments.folder / f"{preset}.graph"
    output = experiments.folder / f"{preset}.txt"
    test = experiments.manifest("test")
    jobs = ["--jobs", str(experiments.jobs)] if experiments.jobs else []

    commands: dict[str, list[str | Path]] = {
        "training": [*experiments.train_command(preset), "-o", model, *jobs],
        "compiling": ["graph", "-m", model, "-o", graph],
        "recognition": ["recognize", test, "-m", model, "--graph", graph, "-o", output, *jobs],
    }
    test_seconds = sum(read_duration(utterance.path) for utterance in task.test)
    row: Row = {"preset": preset, "test_seconds": round(test_seconds)}
    for step, command in commands.items():
        row |= run_step(experiments, preset, step, command)

    hypotheses = read_hypotheses(output)
    letter_counts = hsmmasr.score(task.references, hypotheses, characters=True)
    row |= error_rate_columns(task.references, hypotheses)
    row["letter_errors"] = round(letter_counts.error_rate, 1)
    return row | machine()


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="the folder with both packages unpacked")
    parser.add_argument(
        "--presets", nargs="+", default=["default", "pretrained"], help="the presets to train"
    )
    arguments = parser.parse_args()

    splits = read_splits(arguments.corpus)
    task = Task(name="czech", train=splits["train"], dev=None, test=splits["test"], lm=None)
    experiments = Experiments(task, arguments.output, arguments.jobs)

    for preset in arguments.presets:
        row = evaluate_preset(experiments, preset)
        publish([row], arguments.output / "czech.csv", keys=["preset"])


if __name__ == "__main__":
    main()

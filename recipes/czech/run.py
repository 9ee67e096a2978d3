"""An hour of Czech without a lexicon: the acted dialogue of the game Fish Fillets NG (by its authors; GPL).

    apt-get download fillets-ng-data fillets-ng-data-cs
    for each in fillets-ng-data*.deb; do dpkg -x $each fillets; done
    python -m recipes.czech.run fillets -o work

Only the two main voices are kept. Of the levels in order of name, each tenth is test and the next dev. Each preset
is trained on the training split alone, by the commands. The manifests, models and graphs stay in work/czech.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import hsmmasr
from hsmmasr.formats.audio.files import read_duration
from recipes.experiment import Experiments, Task, make_parser, publish, scored
from recipes.speed.timing import HSMMASR, machine, measure

VOICES = "font_small", "font_big"
_STRING = r'"((?:[^"\\]|\\.)*)"'
_LINE = re.compile(rf"dialogId\({_STRING},\s*{_STRING},\s*{_STRING}\)\s*dialogStr\({_STRING}\)")


def splits(root: Path) -> dict[str, list[hsmmasr.Utterance]]:
    found: dict[str, list[hsmmasr.Utterance]] = {"train": [], "dev": [], "test": []}
    for number, script in enumerate(
        sorted(root.rglob("script/*/dialogs_cs.lua"), key=lambda path: path.parent.name)
    ):
        level, rows = script.parent.name, found[{0: "test", 1: "dev"}.get(number % 10, "train")]
        for name, voice, _, line in _LINE.findall(script.read_text(encoding="utf-8")):
            path = script.parents[2].resolve() / "sound" / level / "cs" / f"{name}.ogg"
            text = " ".join(re.findall(r"[^\W\d_]+", line.lower()))
            if voice in VOICES and text and path.exists() and not re.search(r"[\d%\\]", line):
                rows.append(hsmmasr.Utterance(f"{level}-{name}", path, tuple(text.split()), voice))
    if not found["train"]:
        raise SystemExit(
            f"{root}: lacks the scripts of fillets-ng-data or the sounds of fillets-ng-data-cs"
        )
    return found


def measured(experiments: Experiments, preset: str) -> dict[str, Any]:
    model, graph, heard = (
        experiments.folder / f"{preset}.{kind}" for kind in ("model", "graph", "txt")
    )
    jobs, task = ["--jobs", str(experiments.jobs)] if experiments.jobs else [], experiments.task
    row: dict[str, Any] = {
        "preset": preset,
        "test_seconds": round(sum(read_duration(each.path) for each in task.test)),
    }
    for work, command in {
        "training": [*experiments.train_command(preset), "-o", model, *jobs],
        "compiling": ["graph", "-m", model, "-o", graph],
        "recognition": [
            "recognize",
            experiments.manifest("test"),
            "-m",
            model,
            "--graph",
            graph,
            "-o",
            heard,
            *jobs,
        ],
    }.items():
        cost = experiments.remembered(
            (preset, work), lambda command=command: measure([*HSMMASR, *command]).columns
        )
        row |= {f"{work}_{name}": value for name, value in cost.items()}
    texts = dict(
        line.partition(" ")[::2] for line in heard.read_text(encoding="utf-8").splitlines()
    )
    letters = hsmmasr.score(task.references, texts, characters=True).error_rate
    return row | scored(task.references, texts) | {"letter_errors": round(letters, 1)} | machine()


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--presets", nargs="+", default=["default", "pretrained"])
    arguments = parser.parse_args()
    found = splits(arguments.corpus)
    task = Task("czech", found["train"], None, found["test"], None)
    experiments = Experiments(task, arguments.output, arguments.jobs)
    for preset in arguments.presets:
        publish([measured(experiments, preset)], arguments.output / "czech.csv", keys=["preset"])


if __name__ == "__main__":
    main()

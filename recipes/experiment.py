"""What the recipes share: a task, and experiments on it whose results are kept, so that a recipe resumes."""

from __future__ import annotations

import argparse
import csv
import dataclasses
import hashlib
import json
import logging
import re
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import hsmmasr
from hsmmasr.evaluation.comparison import error_interval
from hsmmasr.formats.atomic import write_text
from hsmmasr.formats.results.table import format_columns, format_csv

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Task:
    """Without `dev`, training holds out a part of `train` to tune on."""

    name: str
    train: list[hsmmasr.Utterance]
    dev: list[hsmmasr.Utterance] | None
    test: list[hsmmasr.Utterance]
    lm: Path | None
    lexicon: Path | None = None
    seed: int = 0

    def rerun(self, seed: int) -> Task:
        """Gaussians are trained without chance, so a seed other than 0 also leaves out a fiftieth of the recordings."""
        kept = [
            each for index, each in enumerate(self.train) if not seed or (index + 17 * seed) % 50
        ]
        return dataclasses.replace(self, train=kept, seed=seed)

    @cached_property
    def references(self) -> dict[str, str]:
        return {each.id: " ".join(each.words or ()) for each in self.test}


@dataclass(frozen=True)
class System:
    name: str
    preset: str = "default"
    settings: Settings = dataclasses.field(default_factory=dict)

    def changed(self, name: str, settings: Settings) -> System:
        return System(name, self.preset, {**self.settings, **settings})


def make_parser(description: str | None, *, seeds: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="a folder for models and results"
    )
    parser.add_argument("--jobs", type=int)
    if seeds:
        parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="a rerun for each")
    logging.basicConfig(format="%(message)s", level=logging.ERROR)
    return parser


class Experiments:
    def __init__(self, task: Task, output: Path, jobs: int | None) -> None:
        self.task, self.folder, self.jobs = task, output / task.name, jobs
        self._graphs: dict[Any, hsmmasr.Graph] = {}

    def remembered(self, key: Any, compute: Callable[[], Any]) -> Any:
        """The result of `compute`, which JSON can hold, from disk if it has been computed before."""
        path = self._path(key, ".json")
        if not path.exists():
            write_text(path, json.dumps(compute()))
        return json.loads(path.read_text(encoding="utf-8"))

    def manifest(self, split: str) -> Path:
        """A split as a file, for the commands."""
        rows = (
            {
                "id": k.id,
                "path": str(k.path.absolute()),
                "text": " ".join(k.words),
                "speaker": k.speaker,
            }
            | ({"start": k.start, "end": k.end} if k.end else {})
            for k in getattr(self.task, split)
        )
        write_text(
            path := self.folder.absolute() / f"{split}.jsonl",
            "".join(json.dumps(row) + "\n" for row in rows),
        )
        return path

    def train_command(self, preset: str) -> list[str | Path]:
        """The arguments of `hsmmasr`, all but the output."""
        given = {
            "--dev": self.task.dev and self.manifest("dev"),
            "--lm": self.task.lm,
            "--lexicon": self.task.lexicon,
        }
        options = (word for flag, path in given.items() if path for word in (flag, path.absolute()))
        return ["train", self.manifest("train"), "--preset", preset, *options]

    def model(self, system: System) -> hsmmasr.Model:
        task, path = self.task, self._path((system.preset, system.settings), ".model")
        if not path.exists():
            print(f"{task.name}: training {system.name}", flush=True)
            started, settings = time.process_time(), {"training.seed": task.seed, **system.settings}
            work = self.folder / f"work-{system.preset}-{task.seed}"
            inputs = {"lexicon": task.lexicon, "lm": task.lm, "dev": task.dev, "work": work}
            model = hsmmasr.train(
                task.train, preset=system.preset, settings=settings, jobs=self.jobs, **inputs
            )
            self.keep(system, model, time.process_time() - started)
        return hsmmasr.load_model(path)

    def keep(self, system: System, model: hsmmasr.Model, cpu_seconds: float) -> None:
        model.training["cpu_seconds"] = round(cpu_seconds, 1)
        hsmmasr.save_model(model, self._path((system.preset, system.settings), ".model"))

    def retuned(self, system: System, settings: Settings) -> hsmmasr.Model:
        """A system's model under other settings of recognition, tuned again."""
        path = self._path((system.preset, system.settings, settings), ".model")
        if not path.exists():
            model = self.model(system)
            changed = dataclasses.replace(model, settings=model.settings.updated(settings))
            hsmmasr.save_model(hsmmasr.tune(changed, self.task.dev or [], jobs=self.jobs), path)
        return hsmmasr.load_model(path)

    def heard(
        self, model: hsmmasr.Model, split: str, **search: Any
    ) -> dict[str, list[tuple[str, float]]]:
        """Each utterance's words, with their confidences."""

        def recognize() -> dict[str, list[tuple[str, float | None]]]:
            recognizer = hsmmasr.Recognizer(model, self._graph(model), **search)
            outcomes = recognizer.recognize_all(getattr(self.task, split), jobs=self.jobs)
            results = (each for each in outcomes if isinstance(each, hsmmasr.Result))
            return {
                each.id: [(word.text, word.confidence) for word in each.words] for each in results
            }

        return self.remembered((hsmmasr.describe(model), split, search), recognize)

    def hypotheses(self, model: hsmmasr.Model, **search: Any) -> dict[str, str]:
        """On the test set."""
        return {
            name: " ".join(text for text, _ in words)
            for name, words in self.heard(model, "test", **search).items()
        }

    def error_rate(self, model: hsmmasr.Model, **search: Any) -> float:
        return round(
            hsmmasr.score(self.task.references, self.hypotheses(model, **search)).error_rate, 2
        )

    def against(self, baseline: hsmmasr.Model, model: hsmmasr.Model) -> dict[str, float]:
        result = hsmmasr.compare(
            self.task.references, self.hypotheses(baseline), self.hypotheses(model)
        )
        return {"fewer_errors": round(result.relative_reduction, 1), "p": round(result.p_value, 4)}

    def row(self, name: str, model: hsmmasr.Model) -> dict[str, Any]:
        facts, search = hsmmasr.describe(model), model.settings.search
        return {
            "task": self.task.name,
            "seed": self.task.seed,
            "system": name,
            "states": facts["streams"][0]["tied_states"],
            "gaussians": sum(each["gaussians"] for each in facts["streams"]),
            "lm_weight": search.lm_weight,
            "duration_weight": search.duration_weight,
            "penalty": search.insertion_penalty,
            "cpu_seconds": model.training["cpu_seconds"],
            "dev_errors": model.training.get("tuned_error_rate", ""),
            "test_errors": self.error_rate(model),
        }

    def _graph(self, model: hsmmasr.Model) -> hsmmasr.Graph:
        """The last one is kept, since a model is often decoded in many ways."""
        key = model.graph_digest, model.acoustic.pause_probability
        if key not in self._graphs:
            self._graphs = {key: hsmmasr.build_graph(model)}
        return self._graphs[key]

    def _path(self, key: Any, suffix: str) -> Path:
        described = json.dumps(
            [hsmmasr.__version__, repr(self.task), key], sort_keys=True, default=str
        )
        return self.folder / (hashlib.sha256(described.encode()).hexdigest()[:16] + suffix)


def publish(rows: list[dict[str, Any]], path: Path, *, keys: Sequence[str] = ()) -> None:
    """With `keys`, the file's other rows stay, so that a long recipe can be run a part at a time."""
    rows = [
        {key: round(float(v), 4) if isinstance(v, float) else v for key, v in row.items()}
        for row in rows
    ]
    if keys and path.exists():
        fresh = {tuple(str(row[key]) for key in keys) for row in rows}
        with open(path, encoding="utf-8") as file:
            kept = [
                row for row in csv.DictReader(file) if tuple(row[key] for key in keys) not in fresh
            ]
        rows = [{key: _as_written(cell) for key, cell in row.items()} for row in kept] + rows
    write_text(path, format_csv(rows))
    columns = dict.fromkeys((key for row in rows for key in row), "")
    print(format_columns([columns | row for row in rows]), flush=True)


def _as_written(cell: str) -> str | float:
    """As text, a negative number would be guarded from spreadsheets like a formula."""
    return json.loads(cell) if re.fullmatch(r"-\d+(\.\d+)?", cell) else cell


def scored(references: Mapping[str, str], heard: Mapping[str, str]) -> dict[str, Any]:
    """Columns for a results file: the error rate, with its 95% interval over resamplings of the utterances."""
    counts = [
        hsmmasr.score({"": text}, {"": heard.get(name, "")}) for name, text in references.items()
    ]
    total, (low, high) = sum(counts, hsmmasr.ErrorCounts()), error_interval(counts)
    return {
        "words": total.reference_length,
        "errors": round(total.error_rate, 2),
        "low": round(low, 1),
        "high": round(high, 1),
    }

"""What the recipes share: a task, and experiments on it whose results are kept, so that a recipe resumes."""

from __future__ import annotations

import argparse
import dataclasses
import hashlib
import json
import logging
import time
from collections.abc import Callable, Mapping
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


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder for models and results")
    parser.add_argument("--jobs", type=int)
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
            {"id": k.id, "path": str(k.path.absolute()), "text": " ".join(k.words), "speaker": k.speaker}
            | ({"start": k.start, "end": k.end} if k.end else {})
            for k in getattr(self.task, split)
        )
        write_text(path := self.folder.absolute() / f"{split}.jsonl", "".join(json.dumps(row) + "\n" for row in rows))
        return path

    def model(self, system: System) -> hsmmasr.Model:
        task, path = self.task, self._path((system.preset, system.settings), ".model")
        if not path.exists():
            print(f"{task.name}: training {system.name}", flush=True)
            started = time.process_time()
            inputs = {"lexicon": task.lexicon, "lm": task.lm, "dev": task.dev, "work": self.folder / "work"}
            model = hsmmasr.train(task.train, preset=system.preset, settings=system.settings, jobs=self.jobs, **inputs)
            model.training["cpu_seconds"] = round(time.process_time() - started, 1)
            hsmmasr.save_model(model, path)
        return hsmmasr.load_model(path)

    def retuned(self, system: System, settings: Settings) -> hsmmasr.Model:
        """A system's model under other settings of recognition, tuned again."""
        path = self._path((system.preset, system.settings, settings), ".model")
        if not path.exists():
            model = self.model(system)
            changed = dataclasses.replace(model, settings=model.settings.updated(settings))
            hsmmasr.save_model(hsmmasr.tune(changed, self.task.dev or [], jobs=self.jobs), path)
        return hsmmasr.load_model(path)

    def heard(self, model: hsmmasr.Model, split: str, **search: Any) -> dict[str, list[tuple[str, float]]]:
        """Each utterance's words, with their confidences."""

        def recognize() -> dict[str, list[tuple[str, float | None]]]:
            recognizer = hsmmasr.Recognizer(model, self._graph(model), **search)
            outcomes = recognizer.recognize_all(getattr(self.task, split), jobs=self.jobs)
            results = (each for each in outcomes if isinstance(each, hsmmasr.Result))
            return {each.id: [(word.text, word.confidence) for word in each.words] for each in results}

        return self.remembered((hsmmasr.describe(model), split, search), recognize)

    def hypotheses(self, model: hsmmasr.Model, **search: Any) -> dict[str, str]:
        """On the test set."""
        return {
            name: " ".join(text for text, _ in words) for name, words in self.heard(model, "test", **search).items()
        }

    def error_rate(self, model: hsmmasr.Model, **search: Any) -> float:
        return round(hsmmasr.score(self.task.references, self.hypotheses(model, **search)).error_rate, 2)

    def against(self, baseline: hsmmasr.Model, model: hsmmasr.Model) -> dict[str, float]:
        result = hsmmasr.compare(self.task.references, self.hypotheses(baseline), self.hypotheses(model))
        return {"fewer_errors": round(result.relative_reduction, 1), "p": round(result.p_value, 4)}

    def row(self, name: str, model: hsmmasr.Model) -> dict[str, Any]:
        facts, search = hsmmasr.describe(model), model.settings.search
        return {
            "task": self.task.name,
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
        described = json.dumps([hsmmasr.__version__, repr(self.task), key], sort_keys=True, default=str)
        return self.folder / (hashlib.sha256(described.encode()).hexdigest()[:16] + suffix)


def publish(rows: list[dict[str, Any]], path: Path) -> None:
    write_text(path, format_csv(rows))
    print(format_columns(rows), flush=True)


def scored(references: Mapping[str, str], heard: Mapping[str, str]) -> dict[str, Any]:
    """Columns for a results file: the error rate, with its 95% interval over resamplings of the utterances."""
    counts = [hsmmasr.score({"": text}, {"": heard.get(name, "")}) for name, text in references.items()]
    total, (low, high) = sum(counts, hsmmasr.ErrorCounts()), error_interval(counts)
    return {
        "words": total.reference_length,
        "errors": round(total.error_rate, 2),
        "low": round(low, 1),
        "high": round(high, 1),
    }

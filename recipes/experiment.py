"""What the recipes share: tasks, the systems that are trained on them, and results files.

A `Task` is a corpus with its splits, and a `System` is a preset with some settings changed.
`Experiments` trains systems on one task and decodes with them. It keeps every model and hypothesis
on disk, so that a recipe resumes where it stopped. `publish` writes the rows of results as CSV.
"""

from __future__ import annotations

import argparse
import csv
import hashlib
import json
import logging
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import hsmmasr
from hsmmasr.evaluation.comparison import error_interval
from hsmmasr.formats.atomic import write_text
from hsmmasr.formats.results.table import format_columns, format_csv

# Settings by name, such as {"duration.family": "gamma"}.
Settings = Mapping[str, Any]
# One line of a results file, by column.
Row = dict[str, Any]

# A rerun leaves out one training recording in this many.
_RERUN_PERIOD = 50
# Each seed moves the left-out recordings by this many places. It shares no factor with the period,
# so that consecutive seeds leave out different ones.
_RERUN_SHIFT = 17
# A cached file is named by this many hexadecimal digits of a hash.
_HASH_DIGITS = 16
# Results files give numbers to at most this many decimals.
_DECIMALS = 4


@dataclass(frozen=True)
class Task:
    """A corpus in three splits, with its language model and lexicon.

    Attributes:
        name: The task's name in results, and that of its folder.
        train: The utterances to train on.
        dev: The utterances to tune on. With None, training holds out a part of `train` instead.
        test: The utterances for the final figures.
        lm: The language model, or None to estimate one from the training transcripts.
        lexicon: The pronunciations, or None to train without a lexicon.
        seed: The seed of training.
    """

    name: str
    train: list[hsmmasr.Utterance]
    dev: list[hsmmasr.Utterance] | None
    test: list[hsmmasr.Utterance]
    lm: Path | None
    lexicon: Path | None = None
    seed: int = 0

    def split(self, name: str) -> list[hsmmasr.Utterance]:
        """Return the split "train", "dev" or "test", which the task must have."""
        utterances = {"train": self.train, "dev": self.dev, "test": self.test}[name]
        if utterances is None:
            raise SystemExit(f"{self.name}: has no {name} split")
        return utterances

    def rerun(self, seed: int) -> Task:
        """Return the task with another seed.

        Training Gaussians draws no random numbers, so the seed alone would not vary them. Any seed
        but 0 therefore also leaves out a fiftieth of the training recordings.
        """
        if seed == 0:
            return replace(self, seed=seed)

        shift = _RERUN_SHIFT * seed
        train = [
            utterance
            for index, utterance in enumerate(self.train)
            if (index + shift) % _RERUN_PERIOD != 0
        ]
        return replace(self, train=train, seed=seed)

    @cached_property
    def references(self) -> dict[str, str]:
        """The transcripts of the test split, by utterance id."""
        return {utterance.id: transcript_of(utterance) for utterance in self.test}


@dataclass(frozen=True)
class System:
    """A named way to train a model: a preset, and the settings that override it."""

    name: str
    preset: str = "default"
    settings: Settings = field(default_factory=dict)

    def changed(self, name: str, settings: Settings) -> System:
        """Return a system with a new name, and with further settings on top of these."""
        return System(name, self.preset, {**self.settings, **settings})


def transcript_of(utterance: hsmmasr.Utterance) -> str:
    """Return an utterance's words as one string."""
    return " ".join(utterance.words or ())


def make_parser(description: str | None, *, seeds: bool = False) -> argparse.ArgumentParser:
    """Return a parser with the options of every recipe, and with `--seeds` if that is asked for.

    It also limits logging to errors, so that a recipe prints only its progress and its results.
    """
    logging.basicConfig(format="%(message)s", level=logging.ERROR)

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="a folder for models and results"
    )
    parser.add_argument("--jobs", type=int, help="how many jobs to run in parallel")
    if seeds:
        parser.add_argument(
            "--seeds", type=int, nargs="+", default=[0], help="run once with each (default: 0)"
        )
    return parser


class Experiments:
    """Trains and decodes on one task, and caches the models and hypotheses on disk.

    A cached file is named by a hash of the package's version, the task and what was asked for. A
    change to the code alone does not invalidate it.

    Attributes:
        task: The corpus and its splits.
        folder: The task's own folder, within the recipe's output.
        jobs: How many jobs to run in parallel, or None for the package's default.
    """

    def __init__(self, task: Task, output: Path, jobs: int | None) -> None:
        self.task = task
        self.folder = output / task.name
        self.jobs = jobs
        self._last_graph: dict[Any, hsmmasr.Graph] = {}

    def cached(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Return the result of `compute`, from disk if it has been computed under this key before.

        The result always passes through JSON, so tuples come back as lists.
        """
        path = self._cache_path(key, ".json")
        if not path.exists():
            write_text(path, json.dumps(compute()))
        return json.loads(path.read_text(encoding="utf-8"))

    def manifest(self, split: str) -> Path:
        """Write a split as a manifest that the commands can read, and return its path."""
        path = self.folder.absolute() / f"{split}.jsonl"
        write_text(path, "".join(map(_manifest_line, self.task.split(split))))
        return path

    def train_command(self, preset: str) -> list[str | Path]:
        """Return the arguments with which `hsmmasr` trains on the task, all but the output."""
        command: list[str | Path] = ["train", self.manifest("train"), "--preset", preset]
        if self.task.dev:
            command += ["--dev", self.manifest("dev")]
        if self.task.lm:
            command += ["--lm", self.task.lm.absolute()]
        if self.task.lexicon:
            command += ["--lexicon", self.task.lexicon.absolute()]
        return command

    def model(self, system: System) -> hsmmasr.Model:
        """Return a system's model, which is trained unless it is in the cache."""
        path = self._cache_path((system.preset, system.settings), ".model")
        if not path.exists():
            hsmmasr.save_model(self._train(system), path)
        return hsmmasr.load_model(path)

    def retuned(self, system: System, settings: Settings) -> hsmmasr.Model:
        """Return a system's model with other settings of recognition, tuned again on dev."""
        path = self._cache_path((system.preset, system.settings, settings), ".model")
        if not path.exists():
            model = self.model(system)
            model = replace(model, settings=model.settings.updated(settings))
            model = hsmmasr.tune(model, self.task.dev or [], jobs=self.jobs)
            hsmmasr.save_model(model, path)
        return hsmmasr.load_model(path)

    def recognized_words(
        self, model: hsmmasr.Model, split: str, **search: Any
    ) -> dict[str, list[tuple[str, float]]]:
        """Return the recognized words of a split with their confidences, by utterance id.

        Utterances that fail are left out. `search` overrides the model's search settings.
        """

        def recognize() -> dict[str, list[tuple[str, float | None]]]:
            recognizer = hsmmasr.Recognizer(model, self._graph(model), **search)
            outcomes = recognizer.recognize_all(self.task.split(split), jobs=self.jobs)
            return {
                outcome.id: [(word.text, word.confidence) for word in outcome.words]
                for outcome in outcomes
                if isinstance(outcome, hsmmasr.Result)
            }

        return self.cached((hsmmasr.describe(model), split, search), recognize)

    def hypotheses(self, model: hsmmasr.Model, **search: Any) -> dict[str, str]:
        """Return the recognized text of the test split, by utterance id."""
        words_by_id = self.recognized_words(model, "test", **search)
        return {
            utterance_id: " ".join(text for text, _ in words)
            for utterance_id, words in words_by_id.items()
        }

    def error_rate(self, model: hsmmasr.Model, **search: Any) -> float:
        """Return the error rate on the test split, in percent."""
        counts = hsmmasr.score(self.task.references, self.hypotheses(model, **search))
        return round(counts.error_rate, 2)

    def comparison_columns(self, baseline: hsmmasr.Model, model: hsmmasr.Model) -> Row:
        """Return the percentage of a baseline's test errors that a model saves, and its p-value."""
        comparison = hsmmasr.compare(
            self.task.references, self.hypotheses(baseline), self.hypotheses(model)
        )
        return {
            "fewer_errors": round(comparison.relative_reduction, 1),
            "p": round(comparison.p_value, 4),
        }

    def summary_row(self, name: str, model: hsmmasr.Model) -> Row:
        """Return a model's size, tuned weights, training time and error rates."""
        streams = hsmmasr.describe(model)["streams"]
        search = model.settings.search
        return {
            "task": self.task.name,
            "seed": self.task.seed,
            "system": name,
            "states": streams[0]["tied_states"],
            "gaussians": sum(stream["gaussians"] for stream in streams),
            "lm_weight": search.lm_weight,
            "duration_weight": search.duration_weight,
            "penalty": search.insertion_penalty,
            "cpu_seconds": model.training["cpu_seconds"],
            "dev_errors": model.training.get("tuned_error_rate", ""),
            "test_errors": self.error_rate(model),
        }

    def _train(self, system: System) -> hsmmasr.Model:
        """Train a system, and record in the model how much CPU time that took."""
        task = self.task
        print(f"{task.name}: training {system.name}", flush=True)

        started = _cpu_seconds()
        model = hsmmasr.train(
            task.train,
            preset=system.preset,
            settings={"training.seed": task.seed, **system.settings},
            lexicon=task.lexicon,
            lm=task.lm,
            dev=task.dev,
            work=self.folder / f"work-{system.preset}-{task.seed}",
            jobs=self.jobs,
        )
        model.training["cpu_seconds"] = round(_cpu_seconds() - started, 1)
        return model

    def _graph(self, model: hsmmasr.Model) -> hsmmasr.Graph:
        """Return a model's graph. The last is kept, since a model is often decoded in many ways."""
        key = (model.graph_digest, model.acoustic.pause_probability)
        if key not in self._last_graph:
            self._last_graph = {key: hsmmasr.build_graph(model)}
        return self._last_graph[key]

    def _cache_path(self, key: Any, suffix: str) -> Path:
        identity = [hsmmasr.__version__, repr(self.task), key]
        serialized = json.dumps(identity, sort_keys=True, default=str)
        digest = hashlib.sha256(serialized.encode()).hexdigest()
        return self.folder / (digest[:_HASH_DIGITS] + suffix)


def _cpu_seconds() -> float:
    """Return the CPU time of this process so far, with that of its workers that have ended."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def _manifest_line(utterance: hsmmasr.Utterance) -> str:
    entry: dict[str, Any] = {
        "id": utterance.id,
        "path": str(utterance.path.absolute()),
        "text": transcript_of(utterance),
        "speaker": utterance.speaker,
    }
    if utterance.end:
        entry["start"] = utterance.start
        entry["end"] = utterance.end
    return json.dumps(entry) + "\n"


def error_rate_columns(references: Mapping[str, str], hypotheses: Mapping[str, str]) -> Row:
    """Return the error rate and its 95% interval, as columns of a results file.

    The interval comes from resampling the utterances. A missing hypothesis counts as an empty one.
    """
    counts = [
        count_text_errors(reference, hypotheses.get(utterance_id, ""))
        for utterance_id, reference in references.items()
    ]
    total = sum(counts, hsmmasr.ErrorCounts())
    low, high = error_interval(counts)
    return {
        "words": total.reference_length,
        "errors": round(total.error_rate, 2),
        "low": round(low, 1),
        "high": round(high, 1),
    }


def count_text_errors(reference: str, hypothesis: str) -> hsmmasr.ErrorCounts:
    """Score a single utterance, as `hsmmasr.score` would within a corpus."""
    return hsmmasr.score({"": reference}, {"": hypothesis})


def publish(rows: list[Row], path: Path, *, keys: Sequence[str] = ()) -> None:
    """Write rows of results to a CSV file, and print them as a table.

    Args:
        rows: The new results.
        path: The file to write.
        keys: The columns that identify a result. With these, the file's rows for other results
            stay, so that a long recipe can be run a part at a time.
    """
    rows = [_rounded(row) for row in rows]
    if keys and path.exists():
        rows = _rows_not_replaced(path, rows, keys) + rows
    write_text(path, format_csv(rows))

    blank_row = dict.fromkeys(columns_of(rows), "")
    print(format_columns([blank_row | row for row in rows]), flush=True)


def columns_of(rows: Sequence[Row]) -> list[str]:
    """Return every column that any of the rows has, in order of first appearance."""
    columns: Row = {}
    for row in rows:
        columns.update(row)
    return list(columns)


def _rounded(row: Row) -> Row:
    return {
        column: round(float(value), _DECIMALS) if isinstance(value, float) else value
        for column, value in row.items()
    }


def _rows_not_replaced(path: Path, new_rows: list[Row], keys: Sequence[str]) -> list[Row]:
    """Return the file's rows that differ from every new row in at least one of the `keys`."""

    def identity(row: Row) -> tuple[str, ...]:
        return tuple(str(row[key]) for key in keys)

    replaced = {identity(row) for row in new_rows}
    kept_rows = []
    with open(path, encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if identity(row) not in replaced:
                kept_rows.append({column: _parse_if_negative(cell) for column, cell in row.items()})
    return kept_rows


def _parse_if_negative(cell: str) -> str | float:
    """Turn a negative number back into a number, which `format_csv` won't escape as a formula."""
    if re.fullmatch(r"-\d+(\.\d+)?", cell):
        return json.loads(cell)
    return cell

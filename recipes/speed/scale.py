"""Measure the CPU time and the peak of private memory in training on a corpus and on ten copies.

    python -m recipes.speed.scale CORPUS -o work [options of `hsmmasr train`]

This needs Linux. Memory-mapped shards do not count as private, since the system can drop them.

More data also makes a larger model, which takes time and memory of its own. So the copies are
trained on twice: once with the model's size `free`, and once with it `held`, by multiplying every
threshold of size by the number of copies.
"""

from __future__ import annotations

import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import hsmmasr
from hsmmasr import Utterance
from recipes.experiment import make_parser, publish
from recipes.speed.timing import HSMMASR, machine

_COPIES = 10
# The settings that say how much data justifies one more tied state or Gaussian.
_SIZE_THRESHOLDS = (
    "tree.mdl_weight",
    "tree.duration_mdl_weight",
    "tree.min_frames",
    "tree.min_segments",
    "mixture.frames_per_gaussian",
)
# The system keeps no peak of private memory, so it is sampled this often.
_POLL_SECONDS = 0.02


def write_manifest(path: Path, corpus: Sequence[Utterance], copies: int) -> None:
    """Write a manifest that lists a corpus several times, each time with new ids and speakers."""
    lines = []
    for copy in range(copies):
        for utterance in corpus:
            record = {
                "id": f"{utterance.id}-{copy}",
                "path": str(utterance.path.absolute()),
                "text": " ".join(utterance.words or ()),
                "speaker": f"{utterance.speaker}-{copy}",
            }
            lines.append(json.dumps(record) + "\n")
    path.write_text("".join(lines))


def measure_training(manifest: Path, model: Path, options: Sequence[str]) -> dict[str, float]:
    """Run `hsmmasr train`, and return the columns of its model's size, its time and its memory."""
    child = subprocess.Popen([*HSMMASR, "train", manifest, "-o", model, "-q", *options])

    peak_kilobytes = 0
    while True:
        ended_pid, status, usage = os.wait4(child.pid, os.WNOHANG)
        if ended_pid:
            break
        peak_kilobytes = max(peak_kilobytes, _private_kilobytes(child.pid))
        time.sleep(_POLL_SECONDS)
    if status != 0:
        raise SystemExit("training failed")

    streams = hsmmasr.describe(hsmmasr.load_model(model))["streams"]
    return {
        "gaussians": sum(stream["gaussians"] for stream in streams),
        "seconds": round(usage.ru_utime + usage.ru_stime, 1),
        "megabytes": round(peak_kilobytes / 1024),
    }


def _private_kilobytes(pid: int) -> int:
    """Return a process's resident memory that no file backs, or 0 if it has just ended."""
    match = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(match[1]) if match else 0


def scaled_thresholds(model: Path, factor: int) -> list[str]:
    """Return the options that set each threshold of size to `factor` times a model's own."""
    settings = hsmmasr.load_model(model).settings.flat()
    return [f"--set={key}={settings[key] * factor}" for key in _SIZE_THRESHOLDS]


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="transcribed speech to train on")
    arguments, train_options = parser.parse_known_args()
    corpus = hsmmasr.read_corpus(arguments.corpus)

    rows = []
    with tempfile.TemporaryDirectory() as temporary:
        manifest = Path(temporary) / "corpus.jsonl"
        model = Path(temporary) / "corpus.model"
        for copies, size in ((1, "free"), (_COPIES, "free"), (_COPIES, "held")):
            write_manifest(manifest, corpus, copies)
            options = list(train_options)
            if size == "held":
                options += scaled_thresholds(model, copies)  # This is the previous run's model.

            columns = measure_training(manifest, model, options)
            rows.append({"copies": copies, "size": size, **columns, **machine()})
    publish(rows, arguments.output / "scale.csv")


if __name__ == "__main__":
    main()

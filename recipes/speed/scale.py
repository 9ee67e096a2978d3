"""Training on a corpus and on ten copies of it: CPU time and the peak of private memory (Linux).

    python -m recipes.speed.scale CORPUS -o work [options of `hsmmasr train`]

Memory-mapped shards are the kernel's to drop, so they are not private. More data also makes a larger model,
which takes time and memory of its own. So the copies are trained on twice, the second time with every threshold of
size multiplied to match.
"""

from __future__ import annotations

import json
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import hsmmasr
from recipes.experiment import make_parser, publish
from recipes.speed.timing import HSMMASR, machine

COPIES = 10
THRESHOLDS = (
    "tree.mdl_weight",
    "tree.duration_mdl_weight",
    "tree.min_frames",
    "tree.min_segments",
    "mixture.frames_per_gaussian",
)


def train(manifest: Path, options: list[str]) -> dict[str, float]:
    model = manifest.with_suffix(".model")
    child, peak = subprocess.Popen([*HSMMASR, "train", manifest, "-o", model, "-q", *options]), 0
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        sizes = re.findall(r"RssAnon:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())
        peak = max([peak, *map(int, sizes)])
        time.sleep(0.02)
    if ended[1]:
        raise SystemExit("training failed")
    gaussians = sum(
        each["gaussians"] for each in hsmmasr.describe(hsmmasr.load_model(model))["streams"]
    )
    seconds = ended[2].ru_utime + ended[2].ru_stime
    return {"gaussians": gaussians, "seconds": round(seconds, 1), "megabytes": round(peak / 1024)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    arguments, options = parser.parse_known_args()
    corpus, costs = hsmmasr.read_corpus(arguments.corpus), []
    with tempfile.TemporaryDirectory() as temporary:
        for copies, scaled in ((1, ()), (COPIES, ()), (COPIES, THRESHOLDS)):
            rows = (
                {
                    "id": f"{each.id}-{copy}",
                    "path": str(each.path.absolute()),
                    "text": " ".join(each.words or ()),
                    "speaker": f"{each.speaker}-{copy}",
                }
                for copy in range(copies)
                for each in corpus
            )
            manifest = Path(temporary) / "corpus.jsonl"
            manifest.write_text("".join(json.dumps(row) + "\n" for row in rows))
            first = (
                hsmmasr.load_model(manifest.with_suffix(".model")).settings.flat() if scaled else {}
            )
            cost = train(
                manifest, [*options, *(f"--set={key}={first[key] * copies}" for key in scaled)]
            )
            costs.append(
                {"copies": copies, "size": "held" if scaled else "free", **cost, **machine()}
            )
    publish(costs, arguments.output / "scale.csv")


if __name__ == "__main__":
    main()

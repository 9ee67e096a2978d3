"""Measure the CPU time and errors of whole commands on AN4, beside SphinxTrain and PocketSphinx.

    apt-get install sphinxtrain sphinxbase-utils pocketsphinx
    python -m recipes.speed.sphinx path/to/an4 -o work

Both sides start from the same WAV files, and take turns in the same run. Our commands have one job
and a warm kernel cache. Our training includes tuning on the corpus's language model, and our
recognition starts from a saved graph.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import hsmmasr
from recipes.experiment import make_parser, publish
from recipes.speed import sphinx_peer
from recipes.speed.timing import HSMMASR, Command, Row, comparison_rows, measure, warm_kernel_cache


def compare_training(base: Path, model: Path) -> list[Row]:
    """Train both systems on the corpus in the folder `base`, and write ours to `model`."""
    peer_seconds = sphinx_peer.train(base)

    etc = base / "etc"
    inputs: Command = [
        etc / "an4_train.fileids",
        "--lexicon",
        etc / "an4.dic",
        "--lm",
        etc / "an4.lm",
    ]
    cost = measure([*HSMMASR, "train", *inputs, "-o", model, "--jobs", "1"])

    return comparison_rows("AN4 training", "SphinxTrain", [peer_seconds], [cost.cpu_seconds])


def compare_recognition(base: Path, model: Path) -> list[Row]:
    """Recognize the test split with both of the trained systems."""
    test = base / "etc" / "an4_test.fileids"
    graph = base / "graph"
    measure([*HSMMASR, "graph", "-m", model, "-o", graph])

    peer_seconds, peer_output = sphinx_peer.recognize(base, "an4")
    cost = measure([*HSMMASR, "recognize", test, "-m", model, "--graph", graph, "--jobs", "1"])

    def error_rate(output: str) -> float:
        path = base / "hypotheses-to-score"
        path.write_text(output)
        return round(hsmmasr.score(test, path).error_rate, 1)

    return comparison_rows(
        "AN4 recognition",
        "PocketSphinx",
        [peer_seconds],
        [cost.cpu_seconds],
        peer_errors=error_rate(peer_output),
        errors=error_rate(cost.output),
    )


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path, help="a clone of the repository cmusphinx/an4")
    parser.add_argument("--runs", type=int, default=3, help="each takes two minutes")
    arguments = parser.parse_args()

    warm_kernel_cache()
    rows = []
    for _ in range(arguments.runs):
        with tempfile.TemporaryDirectory() as temporary:
            base = Path(temporary) / "an4"
            sphinx_peer.copy_as_wav(arguments.corpus, base)
            sphinx_peer.configure(base, "an4")

            model = base / "model"
            rows += compare_training(base, model)
            rows += compare_recognition(base, model)
    publish(rows, arguments.output / "sphinx.csv")


if __name__ == "__main__":
    main()

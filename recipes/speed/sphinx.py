"""Whole commands on AN4, beside SphinxTrain and PocketSphinx in the same run: CPU time, with errors.

    apt-get install sphinxtrain sphinxbase-utils pocketsphinx
    python -m recipes.speed.sphinx path/to/an4 -o work

Both sides start from the same WAV files. Our commands have one job and a warm kernel cache. Training includes tuning
on the corpus's language model, and recognition starts from a saved graph.
"""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path

import hsmmasr
from recipes.experiment import make_parser, publish
from recipes.speed import sphinx_peer
from recipes.speed.timing import HSMMASR, beside, measure


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--runs", type=int, default=3, help="each takes two minutes")
    arguments, rows = parser.parse_args(), []
    measure([*HSMMASR, "demo"])
    with tempfile.TemporaryDirectory() as temporary:
        base = Path(temporary) / "an4"
        etc, model, graph, heard = base / "etc", base / "model", base / "graph", base / "heard"
        train = [
            *HSMMASR,
            "train",
            etc / "an4_train.fileids",
            "--lexicon",
            etc / "an4.dic",
            "--lm",
            etc / "an4.lm",
        ]
        test = etc / "an4_test.fileids"
        recognize = [*HSMMASR, "recognize", test, "-m", model, "--graph", graph, "--jobs", "1"]
        for _ in range(arguments.runs):
            shutil.rmtree(base, ignore_errors=True)
            sphinx_peer.copy_as_wav(arguments.corpus, base)
            sphinx_peer.configure(base, "an4")
            theirs, ours = sphinx_peer.train(base), measure([*train, "-o", model, "--jobs", "1"])
            rows += beside("AN4 training", "SphinxTrain", [theirs], [ours.cpu_seconds])
            measure([*HSMMASR, "graph", "-m", model, "-o", graph])
            (theirs, text), ours, errors = (
                sphinx_peer.recognize(base, "an4"),
                measure(recognize),
                {},
            )
            for name, own in (("peer_errors", text), ("errors", ours.output)):
                heard.write_text(own)
                errors[name] = round(hsmmasr.score(test, heard).error_rate, 1)
            rows += beside(
                "AN4 recognition", "PocketSphinx", [theirs], [ours.cpu_seconds], **errors
            )
    publish(rows, arguments.output / "sphinx.csv")


if __name__ == "__main__":
    main()

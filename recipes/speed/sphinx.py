"""Whole commands on AN4, beside SphinxTrain and PocketSphinx in the same run: medians of CPU time, with errors.

    apt-get install sphinxtrain sphinxbase-utils pocketsphinx
    python tools/benchmark_sphinx.py path/to/an4

Our commands run with a warm kernel cache, and training includes tuning.
"""

from __future__ import annotations

import argparse
import shutil
import tempfile
from pathlib import Path
from statistics import median

import sphinx_peer
from timing import HSMMASR, measure

import hsmmasr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--runs", type=int, default=3, help="each takes over a minute")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        base = Path(temporary) / "an4"
        etc, model, graph = base / "etc", base / "model", base / "graph"
        peer_trainings = []
        for _ in range(arguments.runs):
            shutil.rmtree(base, ignore_errors=True)
            sphinx_peer.copy_as_wav(arguments.corpus, base)
            sphinx_peer.configure(base, "an4")
            peer_trainings.append(sphinx_peer.train(base))
        measure([*HSMMASR, "demo"])
        train = [
            *HSMMASR,
            "train",
            etc / "an4_train.fileids",
            "--lexicon",
            etc / "an4.dic",
            "--lm",
            etc / "an4.lm",
            "-o",
            model,
        ]
        trainings = [measure([*train, "--jobs", "1"]) for _ in range(arguments.runs)]
        measure([*HSMMASR, "graph", "-m", model, "--lm", etc / "an4.lm", "-o", graph])
        test, one_file = etc / "an4_test.fileids", hsmmasr.read_corpus(etc / "an4_test.fileids")[0].path
        recognize = [*HSMMASR, "recognize", "-m", model, "--graph", graph, "--jobs", "1"]
        peers, ours = zip(
            *((sphinx_peer.recognize(base, "an4"), measure([*recognize, test])) for _ in range(arguments.runs)),
            strict=True,
        )
        errors = []
        for text in (peers[0][1], ours[0].output):
            (base / "text").write_text(text)
            errors.append(hsmmasr.score(test, base / "text").error_rate)
        starts = [
            median(measure(command).clock_seconds for _ in range(5))
            for command in ([*HSMMASR, "--help"], [*recognize, one_file])
        ]

    for work, peer, own in (
        ("Training", median(peer_trainings), median(each.cpu_seconds for each in trainings)),
        ("Recognition", median(seconds for seconds, _ in peers), median(each.cpu_seconds for each in ours)),
    ):
        print(f"{work}: Sphinx {peer:.2f} s, hsmmasr {own:.2f} s, {peer / own:.1f} times faster")
    print(f"Word errors: Sphinx {errors[0]:.1f}%, hsmmasr {errors[1]:.1f}%")
    print(f"By the clock: --help {starts[0]:.2f} s, one short file {starts[1]:.2f} s")


if __name__ == "__main__":
    main()

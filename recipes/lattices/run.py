"""What large language models and lattices cost, and how good the best path of a lattice could be.

    python tools/benchmark_lattices.py MODEL CORPUS -o FOLDER --lm ARPA... [--lexicon FILE] [--beams X...] [--every N]

Each language model is compiled and opened by the commands. The searches, with the first, share their frames' scores and
take turns at each utterance. The errors of each language model are on the whole corpus.
"""

from __future__ import annotations

import os

# As the command does, before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile
from timing import HSMMASR, measure

import hsmmasr
from hsmmasr.evaluation.trials import Example
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.results.table import format_columns
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lattice.lattice import Lattice
from hsmmasr.search.lattice.sections import Extent
from hsmmasr.tuner import examples_of


def oracle_errors(lattice: Lattice, reference: Sequence[str]) -> int:
    """The fewest errors of any path."""
    said, places = np.array([word.lower() for word in reference]), np.arange(len(reference) + 1)
    distances = np.full((len(lattice.frames), len(places)), 10**6)
    distances[0] = places
    for source, target, word, *_ in lattice.links.tolist():
        own = distances[source] + bool(word)
        if word:
            own[1:] = np.minimum(own[1:], distances[source, :-1] + (said != lattice.text_of(word).lower()))
        distances[target] = np.minimum(distances[target], np.minimum.accumulate(own - places) + places)
    return int(distances[-1, -1])


def densities(model: hsmmasr.Model, graph: hsmmasr.Graph, examples: Sequence[Example], beams: Sequence[float]) -> str:
    """Times include rescoring with the whole language model and the phones' durations."""
    decoder, plain, totals = Decoder(model, graph, model.settings.search), 0.0, np.zeros((len(beams), 3))
    decoder.lattice(lambda: decoder.scorer.blocks(examples[0].features))
    for example in examples:
        blocks, started = [decoder.scorer(example.features)].copy, time.thread_time()
        decoder.decode_scores(blocks)
        plain += time.thread_time() - started
        for beam, row in zip(beams, totals, strict=True):
            started = time.thread_time()
            lattice = decoder.lattice(blocks, None, Extent(beam))[0]
            row += (
                time.thread_time() - started,
                np.count_nonzero(lattice.links["word"]),
                oracle_errors(lattice, example.words),
            )
    words = sum(len(each.words) for each in examples)
    return format_columns(
        [
            {
                "lattice_beam": beam,
                "links_a_word": round(links / words, 1),
                "oracle_errors": round(100 * errors / words, 1),
                "time_over_plain_search": round(seconds / plain, 2),
            }
            for beam, (seconds, links, errors) in zip(beams, totals.tolist(), strict=True)
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--lm", type=Path, nargs="+", required=True)
    parser.add_argument("--lexicon", type=Path)
    parser.add_argument("--beams", type=float, nargs="+", default=[25, 50, 100, 150])
    parser.add_argument("--every", type=int, default=4, metavar="N", help="time each Nth utterance")
    arguments = parser.parse_args()
    corpus, second = hsmmasr.read_corpus(arguments.corpus), arguments.output / "second.wav"
    audio = read_audio(corpus[0].path, corpus[0].start, corpus[0].start + 1)
    arguments.output.mkdir(parents=True, exist_ok=True)
    soundfile.write(second, audio.samples, audio.rate)
    graphs = [arguments.output / f"{lm.name}.graph" for lm in arguments.lm]
    for lm, graph in zip(arguments.lm, graphs, strict=True):
        lexicon, heard = ["--lexicon", arguments.lexicon] if arguments.lexicon else [], graph.with_suffix(".txt")
        recognize = ["recognize", "--graph", graph, "--jobs", "1"]
        for name, command in {
            "compiling": ["graph", "--lm", lm, "-o", graph, *lexicon],
            "recognizing one second": [*recognize, second],
            "recognizing the corpus": [*recognize, arguments.corpus, "-o", heard],
        }.items():
            cost = measure([*HSMMASR, *command, "-m", arguments.model])
            print(f"{lm.name}, {name}: {cost.cpu_seconds:.1f} CPU seconds, {cost.peak_megabytes:.0f} MB", flush=True)
        print(hsmmasr.score(arguments.corpus, heard), flush=True)
    model, graph = hsmmasr.load_model(arguments.model), hsmmasr.load_graph(graphs[0])
    print(densities(model, graph, examples_of(model, graph, corpus[:: arguments.every], 1), arguments.beams))


if __name__ == "__main__":
    main()

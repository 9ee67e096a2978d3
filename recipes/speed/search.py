"""Search alone, on given scores, beside Kaldi's FasterDecoder: medians of CPU time at the same errors.

    pip install kaldi-decoder kaldifst
    python tools/benchmark_search.py CORPUS -m MODEL [--hmm MODEL] [--lm ARPA] [--graph GRAPH]

Each decoder runs through a ladder of beams. Its time is that of the cheapest rung whose errors are within 2% of
the level to reach: those of our widest HSMM search against the expanded graph, and each model's own widest against
the HMM graph, so that a better model gains nothing there.
"""

from __future__ import annotations

import argparse
import dataclasses
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import kaldi_decoder
import kaldifst
import numpy as np

import hsmmasr
from hsmmasr.evaluation.error_counts import count_errors
from hsmmasr.graph import openfst
from hsmmasr.graph.export import expanded_graph
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.result import words_of
from hsmmasr.tuner import examples_of

Decode = Callable[[np.ndarray], list[str]]
Rung = tuple[int, float, Callable[[], float]]  # errors, seconds, and a way to time it again
TOLERANCE, RUNS = 1.02, 3


def ours(model: hsmmasr.Model, graph: hsmmasr.Graph) -> Callable[[float], Decode]:
    def at(beam: float) -> Decode:
        decoder = Decoder(model, graph, dataclasses.replace(model.settings.search, beam=beam))
        return lambda scores: words_of(graph, decoder.decode_scores(lambda: [scores])[0])

    return at


def kaldi(model: hsmmasr.Model, graph: hsmmasr.Graph) -> Callable[[float], Decode]:
    with tempfile.NamedTemporaryFile() as file:
        file.write(openfst.to_bytes(expanded_graph(model, graph, model.settings.search)))
        file.flush()
        fst = kaldifst.StdVectorFst.read(file.name)

    def at(beam: float) -> Decode:
        # Its hypotheses are frames of states and ours whole states, so it is allowed more of them.
        decoder = kaldi_decoder.FasterDecoder(
            fst, kaldi_decoder.FasterDecoderOptions(beam=beam, max_active=4 * model.settings.search.max_active)
        )

        def decode(scores: np.ndarray) -> list[str]:
            decoder.decode(kaldi_decoder.DecodableCtc(scores))
            return [
                graph.words[word - 1] for word in kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
            ]

        return decode

    return at


def ladder(
    name: str,
    at: Callable[[float], Decode],
    task: list[tuple[np.ndarray, list[str]]],
    beams: list[float],
    enough: float = -1,
) -> list[Rung]:
    rungs, words = [], sum(len(said) for _, said in task)
    at(beams[0])(task[0][0])

    def timed(beam: float) -> tuple[float, list[list[str]]]:
        decode, started = at(beam), time.process_time()
        heard = [decode(scores) for scores, _ in task]
        return time.process_time() - started, heard

    for beam in beams:
        seconds, heard = timed(beam)
        errors = sum(count_errors(said, own).errors for (_, said), own in zip(task, heard, strict=True))
        print(f"{name}, beam {beam:.0f}: {100 * errors / words:.2f}% errors in {seconds:.2f} s", flush=True)
        rungs.append((errors, seconds, lambda beam=beam: timed(beam)[0]))
        if errors <= TOLERANCE * enough:
            break
    return rungs


def time_to_reach(rungs: list[Rung], errors: int) -> float:
    """The last rung's time, which is then a lower bound, if none gets there."""
    _, seconds, again = next((rung for rung in rungs if rung[0] <= TOLERANCE * errors), rungs[-1])
    return median([seconds, *(again() for _ in range(RUNS - 1))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("-m", "--model", type=Path, required=True)
    parser.add_argument(
        "--hmm", type=Path, help="default: the model itself, with geometric durations of the same means"
    )
    parser.add_argument("--lm", type=Path)
    parser.add_argument("--graph", type=Path, help="the model's saved graph")
    parser.add_argument("--every", type=int, default=1, help="use every Nth recording")
    parser.add_argument("--beams", type=float, nargs="+", default=[80, 90, 100, 112, 125, 140, 160, 180])
    arguments = parser.parse_args()
    hsmm, corpus = hsmmasr.load_model(arguments.model), hsmmasr.read_corpus(arguments.corpus)[:: arguments.every]
    graph = (
        hsmmasr.load_graph(arguments.graph)
        if arguments.graph
        else hsmmasr.build_graph(hsmm, lm=arguments.lm, static=True)
    )
    hmm = dataclasses.replace(
        hsmm, acoustic=dataclasses.replace(hsmm.acoustic, durations=hsmm.acoustic.durations.as_geometric())
    )
    hmm, hmm_graph = (
        (hsmmasr.load_model(arguments.hmm), hsmmasr.build_graph(arguments.hmm, lm=arguments.lm, static=True))
        if arguments.hmm
        else (hmm, graph)
    )

    def task(model: hsmmasr.Model, own: hsmmasr.Graph) -> list[tuple[np.ndarray, list[str]]]:
        scorer = Decoder(model, own, model.settings.search).scorer
        return [(scorer(each.features), list(each.words)) for each in examples_of(model, own, corpus, None)]

    scored = task(hsmm, graph)
    own = ladder("hsmmasr, HSMM", ours(hsmm, graph), scored, arguments.beams)
    level, seconds = own[-1][0], time_to_reach(own, own[-1][0])
    expanded = ladder(
        "FasterDecoder, expanded graph",
        kaldi(hsmm, graph),
        scored,
        [*arguments.beams, 1.15 * arguments.beams[-1]],
        level,
    )
    scored = task(hmm, hmm_graph) if arguments.hmm else scored
    hmm_level = ladder("hsmmasr, HMM", ours(hmm, hmm_graph), scored, arguments.beams[-1:])[0][0]
    plain = ladder("FasterDecoder, HMM graph", kaldi(hmm, hmm_graph), scored, arguments.beams, hmm_level)
    for kind, peer in (("expanded", time_to_reach(expanded, level)), ("HMM", time_to_reach(plain, hmm_level))):
        print(f"{kind} graph: FasterDecoder {peer:.2f} s, our HSMM {seconds:.2f} s, {peer / seconds:.1f} times faster")


if __name__ == "__main__":
    main()

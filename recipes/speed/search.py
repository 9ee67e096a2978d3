"""Search alone, on given scores of dev speech, beside Kaldi's FasterDecoder: CPU time at the same errors.

    pip install kaldi-decoder kaldifst
    python -m recipes.speed.search --festvox-ru festvox-ru --phone-lm phone-bigram.arpa -o work

The model is that of the `default` preset, and its HMM has geometric durations of the same means.
Each decoder runs through a ladder of beams. Its time is that of the cheapest rung whose errors are within 2% of
the level to reach: those of our widest HSMM search against the expanded graph, and each model's own widest against
the HMM graph, so that a better model gains nothing there.
"""

from __future__ import annotations

import dataclasses
import tempfile
import time
from collections.abc import Callable
from typing import Any

import kaldi_decoder
import kaldifst
import numpy as np

import hsmmasr
from hsmmasr.evaluation.development import read_examples
from hsmmasr.evaluation.error_counts import count_errors
from hsmmasr.graph.export import expanded_graph
from hsmmasr.graph.openfst.binary import to_vector_format
from hsmmasr.inference.pipeline import Pipeline
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.path import words_of
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish
from recipes.speed.timing import beside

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
        file.write(to_vector_format(expanded_graph(model, graph, model.settings.search)))
        file.flush()
        fst = kaldifst.StdVectorFst.read(file.name)

    def at(beam: float) -> Decode:
        # Its hypotheses are frames of states and ours whole states, so it is allowed more of them.
        decoder = kaldi_decoder.FasterDecoder(
            fst,
            kaldi_decoder.FasterDecoderOptions(
                beam=beam, max_active=4 * model.settings.search.max_active
            ),
        )

        def decode(scores: np.ndarray) -> list[str]:
            decoder.decode(kaldi_decoder.DecodableCtc(scores))
            return [
                graph.words[word - 1]
                for word in kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2]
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
        errors = sum(
            count_errors(said, own).errors for (_, said), own in zip(task, heard, strict=True)
        )
        print(
            f"{name}, beam {beam:.0f}: {100 * errors / words:.2f}% errors in {seconds:.2f} s",
            flush=True,
        )
        rungs.append((errors, seconds, lambda beam=beam: timed(beam)[0]))
        if errors <= TOLERANCE * enough:
            break
    return rungs


def time_to_reach(rungs: list[Rung], errors: int) -> list[float]:
    """The last rung's times, which are then a lower bound, if none gets there."""
    _, seconds, again = next((rung for rung in rungs if rung[0] <= TOLERANCE * errors), rungs[-1])
    return [seconds, *(again() for _ in range(RUNS - 1))]


def rows_of(experiments: Experiments, every: int, beams: list[float]) -> list[dict[str, Any]]:
    hsmm = experiments.model(System("default"))
    graph = hsmmasr.build_graph(hsmm, static=True)
    geometric = dataclasses.replace(hsmm.acoustic, durations=hsmm.acoustic.durations.as_geometric())
    hmm, scorer = (
        dataclasses.replace(hsmm, acoustic=geometric),
        Decoder(hsmm, graph, hsmm.settings.search).scorer,
    )
    examples = read_examples(
        Pipeline(hsmm, graph, hsmm.settings.search), experiments.task.dev[::every], None
    )
    scored, rows = (
        [(scorer(each.recording.features), list(each.reference)) for each in examples],
        [],
    )
    own = ladder("hsmmasr, HSMM", ours(hsmm, graph), scored, beams)
    seconds, hmm_level = (
        time_to_reach(own, own[-1][0]),
        ladder("hsmmasr, HMM", ours(hmm, graph), scored, beams[-1:])[0][0],
    )
    for kind, model, level in (("expanded", hsmm, own[-1][0]), ("HMM", hmm, hmm_level)):
        peer = f"Kaldi's FasterDecoder on our {kind} graph"
        rungs = ladder(peer, kaldi(model, graph), scored, [*beams, 1.15 * beams[-1]], level)
        errors = round(100 * level / sum(len(said) for _, said in scored), 1)
        rows += beside(
            f"Search alone, {experiments.task.name}",
            peer,
            time_to_reach(rungs, level),
            seconds,
            errors=errors,
        )
    return rows


def main() -> None:
    parser = make_parser(__doc__)
    corpora.add_arguments(parser)
    parser.add_argument("--every", type=int, default=1, help="use every Nth recording")
    parser.add_argument(
        "--beams", type=float, nargs="+", default=[80, 90, 100, 112, 125, 140, 160, 180]
    )
    arguments = parser.parse_args()
    for task in corpora.tasks_of(parser, arguments):
        rows = rows_of(
            Experiments(task, arguments.output, arguments.jobs), arguments.every, arguments.beams
        )
        publish(rows, arguments.output / "search.csv", keys=["work"])


if __name__ == "__main__":
    main()

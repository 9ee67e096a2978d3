"""Time the beam search alone beside Kaldi's FasterDecoder, at the same error rate.

    pip install kaldi-decoder kaldifst
    python -m recipes.speed.search --festvox-ru festvox-ru --phone-lm phone-bigram.arpa -o work

Both decoders get the same acoustic scores of dev speech, from a model of the `default` preset.
Kaldi searches two graphs: our graph with the HSMM's durations expanded into states, and that of an
HMM whose geometric durations have the same means.

Each decoder tries wider and wider beams. Its time is that of the narrowest beam whose errors are
within 2% of a target. For our search and for the expanded graph, the target is the errors of our
widest HSMM search. For the HMM's graph, it is those of our widest search with the HMM, so that a
better model gains nothing there.
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import kaldi_decoder
import kaldifst
import numpy as np

import hsmmasr
from hsmmasr import Graph, Model, Utterance
from hsmmasr.evaluation.development import read_examples
from hsmmasr.evaluation.error_counts import count_errors
from hsmmasr.graph.export import expanded_graph
from hsmmasr.graph.openfst.binary import to_vector_format
from hsmmasr.inference.pipeline import Pipeline
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.path import words_of
from recipes.corpora import add_arguments, tasks_of
from recipes.experiment import Experiments, System, make_parser, publish
from recipes.speed.timing import Row, comparison_rows

# Turns an utterance's scores, of shape (frames, senones), into words.
Decode = Callable[[np.ndarray], list[str]]
# Makes a decoder with a given beam.
DecoderFactory = Callable[[float], Decode]

_DEFAULT_BEAMS = [80, 90, 100, 112, 125, 140, 160, 180]
# A search reaches a target if it makes at most this many times the target's errors.
_ERROR_TOLERANCE = 1.02
# The beam that reaches the target is timed this often.
_RUNS = 3
# Kaldi's hypotheses are single frames of states and ours are whole states, so it is allowed this
# many times more of them.
_KALDI_MAX_ACTIVE_FACTOR = 4
# It may also try a last beam that is this many times our widest.
_KALDI_BEAM_FACTOR = 1.15


@dataclass(frozen=True)
class ScoredSpeech:
    """The acoustic scores and the reference words of each utterance to search."""

    scores: list[np.ndarray]
    references: list[list[str]]

    def error_rate(self, errors: int) -> float:
        """Return a number of errors as a percentage of the reference words."""
        return 100 * errors / sum(len(reference) for reference in self.references)


@dataclass(frozen=True)
class SearchRun:
    """The word errors and the CPU time of one search of all the speech."""

    beam: float
    errors: int
    cpu_seconds: float

    def reaches(self, target_errors: int) -> bool:
        """Return whether this run's errors are within the tolerance of a target."""
        return self.errors <= _ERROR_TOLERANCE * target_errors


@dataclass(frozen=True)
class Benchmark:
    """One decoder, and the speech that it is timed on."""

    name: str
    make_decoder: DecoderFactory
    speech: ScoredSpeech

    def run(self, beam: float) -> SearchRun:
        """Search all the speech with one beam. Making the decoder is not timed."""
        decode = self.make_decoder(beam)
        started = time.process_time()
        hypotheses = [decode(scores) for scores in self.speech.scores]
        cpu_seconds = time.process_time() - started

        pairs = zip(self.speech.references, hypotheses, strict=True)
        errors = sum(count_errors(reference, hypothesis).errors for reference, hypothesis in pairs)
        return SearchRun(beam=beam, errors=errors, cpu_seconds=cpu_seconds)

    def sweep(self, beams: Sequence[float], target_errors: int | None = None) -> list[SearchRun]:
        """Run with each beam in turn, and stop at the first that reaches the target, if any."""
        decode = self.make_decoder(beams[0])
        decode(self.speech.scores[0])  # This warms the caches.

        runs = []
        for beam in beams:
            run = self.run(beam)
            runs.append(run)
            print(
                f"{self.name}, beam {beam:.0f}: "
                f"{self.speech.error_rate(run.errors):.2f}% errors in {run.cpu_seconds:.2f} s",
                flush=True,
            )
            if target_errors is not None and run.reaches(target_errors):
                break
        return runs

    def times_to_reach(self, runs: Sequence[SearchRun], target_errors: int) -> list[float]:
        """Return several timings of the first of the runs that reaches the target.

        If none does, they are of the last run, and so a lower bound.
        """
        run = next((run for run in runs if run.reaches(target_errors)), runs[-1])
        repeats = [self.run(run.beam) for _ in range(_RUNS - 1)]
        return [timed.cpu_seconds for timed in (run, *repeats)]


def our_decoders(model: Model, graph: Graph) -> DecoderFactory:
    """Return the factory of our own beam search, without lattices."""

    def make_decoder(beam: float) -> Decode:
        decoder = Decoder(model, graph, replace(model.settings.search, beam=beam))

        def decode(scores: np.ndarray) -> list[str]:
            path, _ = decoder.decode_scores(lambda: [scores])
            return words_of(graph, path)

        return decode

    return make_decoder


def kaldi_decoders(model: Model, graph: Graph) -> DecoderFactory:
    """Return the factory of Kaldi's decoder, on the graph with the model's durations built in."""
    settings = model.settings.search
    with tempfile.NamedTemporaryFile() as file:
        file.write(to_vector_format(expanded_graph(model, graph, settings)))
        file.flush()
        fst = kaldifst.StdVectorFst.read(file.name)

    def make_decoder(beam: float) -> Decode:
        max_active = _KALDI_MAX_ACTIVE_FACTOR * settings.max_active
        options = kaldi_decoder.FasterDecoderOptions(beam=beam, max_active=max_active)
        decoder = kaldi_decoder.FasterDecoder(fst, options)

        def decode(scores: np.ndarray) -> list[str]:
            decoder.decode(kaldi_decoder.DecodableCtc(scores))
            _, best_path = decoder.get_best_path()
            _, _, word_labels, _ = kaldifst.get_linear_symbol_sequence(best_path)
            return [graph.words[label - 1] for label in word_labels]  # Label 0 is epsilon.

        return decode

    return make_decoder


def score_speech(model: Model, graph: Graph, corpus: Sequence[Utterance]) -> ScoredSpeech:
    """Compute the scores of the graph's senones for each utterance."""
    settings = model.settings.search
    scorer = Decoder(model, graph, settings).scorer
    examples = read_examples(Pipeline(model, graph, settings), corpus, jobs=None)
    return ScoredSpeech(
        scores=[scorer(example.recording.features) for example in examples],
        # The references of these corpora are plain words, without alternatives.
        references=[cast(list[str], list(example.reference)) for example in examples],
    )


def compare_searches(
    hsmm: Model, corpus: Sequence[Utterance], beams: Sequence[float], work: str
) -> list[Row]:
    """Time our search and Kaldi's on a corpus. The rows have `work` as their label."""
    graph = hsmmasr.build_graph(hsmm, static=True)
    speech = score_speech(hsmm, graph, corpus)
    geometric_durations = hsmm.acoustic.durations.as_geometric()
    hmm = replace(hsmm, acoustic=replace(hsmm.acoustic, durations=geometric_durations))

    # Our widest searches set the targets.
    ours = Benchmark("hsmmasr, HSMM", our_decoders(hsmm, graph), speech)
    our_runs = ours.sweep(beams)
    hsmm_errors = our_runs[-1].errors
    our_times = ours.times_to_reach(our_runs, hsmm_errors)

    ours_with_hmm = Benchmark("hsmmasr, HMM", our_decoders(hmm, graph), speech)
    hmm_errors = ours_with_hmm.sweep(beams[-1:])[0].errors

    # Kaldi's beam widens until it reaches them.
    kaldi_beams = [*beams, _KALDI_BEAM_FACTOR * beams[-1]]
    rows = []
    for kind, model, target_errors in (("expanded", hsmm, hsmm_errors), ("HMM", hmm, hmm_errors)):
        name = f"Kaldi's FasterDecoder on our {kind} graph"
        kaldi = Benchmark(name, kaldi_decoders(model, graph), speech)
        kaldi_runs = kaldi.sweep(kaldi_beams, target_errors)
        kaldi_times = kaldi.times_to_reach(kaldi_runs, target_errors)

        error_rate = round(speech.error_rate(target_errors), 1)
        rows += comparison_rows(work, name, kaldi_times, our_times, errors=error_rate)
    return rows


def main() -> None:
    parser = make_parser(__doc__)
    add_arguments(parser)
    parser.add_argument("--every", type=int, default=1, help="use every Nth recording")
    parser.add_argument(
        "--beams", type=float, nargs="+", default=_DEFAULT_BEAMS, help="from narrowest to widest"
    )
    arguments = parser.parse_args()

    for task in tasks_of(parser, arguments):
        assert task.dev is not None
        corpus = task.dev[:: arguments.every]
        model = Experiments(task, arguments.output, arguments.jobs).model(System("default"))

        rows = compare_searches(model, corpus, arguments.beams, f"Search alone, {task.name}")
        publish(rows, arguments.output / "search.csv", keys=["work"])


if __name__ == "__main__":
    main()

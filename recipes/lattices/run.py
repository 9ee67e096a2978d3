"""Measure what large language models and lattices cost, and the lattices' oracle error rate.

    python -m recipes.lattices.run --librispeech train-clean-5 --lexicon lexicon.txt \\
        --lm trigram-20k.arpa.gz --larger-lm trigram-72k.arpa.gz --larger-lexicon cmudict.dict \\
        -o work

The model is that of the `accurate` preset, and the speech is the dev split. Each language model is
compiled and used by the commands. The lattices are made with the first one. Their searches share
the frames' acoustic scores, and take turns at each utterance.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

import hsmmasr
from hsmmasr.evaluation.development import DevelopmentExample, read_examples
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.inference.pipeline import Pipeline
from hsmmasr.search.decoder import Decoder, ScoreBlocks
from hsmmasr.search.lattice.lattice import WordLattice
from hsmmasr.search.lattice.sections import LatticeLimits
from recipes import corpora
from recipes.experiment import Experiments, Row, System, make_parser, publish
from recipes.speed.timing import HSMMASR, machine, measure

# The edit distance at a node that no path has reached yet. It exceeds any real one.
_UNREACHED = 10**6


@dataclass
class LatticeTotals:
    """Sums over the lattices that were made with one beam.

    Attributes:
        beam: The lattice beam.
        seconds: The CPU time of searching and rescoring.
        word_links: The number of links that are not pauses.
        oracle_errors: The errors of the path in each lattice that has the fewest.
    """

    beam: float
    seconds: float = 0.0
    word_links: int = 0
    oracle_errors: int = 0


def oracle_errors(lattice: WordLattice, reference: Sequence[str]) -> int:
    """Return the fewest word errors of any path through the lattice.

    This is Levenshtein's recursion over the links in topological order. distances[node, n] is the
    least edit distance between a path to the node and the first n words of the reference.
    """
    reference_words = np.array([word.lower() for word in reference])
    prefix_lengths = np.arange(len(reference) + 1)
    distances = np.full((len(lattice.frames), len(prefix_lengths)), _UNREACHED)
    distances[0] = prefix_lengths

    for source, target, word in lattice.links[["source", "target", "word"]].tolist():
        # A pause costs nothing. A word is inserted, or else paired with the next reference word.
        via_link = distances[source]
        if word:
            is_match = reference_words == lattice.text_of(word).lower()
            paired = distances[source, :-1] + np.where(is_match, 0, 1)
            via_link = distances[source] + 1
            via_link[1:] = np.minimum(via_link[1:], paired)

        # Reference words may then be deleted: entry n becomes the least via_link[m] + (n − m).
        with_deletions = np.minimum.accumulate(via_link - prefix_lengths) + prefix_lengths
        distances[target] = np.minimum(distances[target], with_deletions)

    return int(distances[-1, -1])


def precompute_scores(decoder: Decoder, example: DevelopmentExample) -> ScoreBlocks:
    """Score an utterance's frames once, so that no search's time includes that."""
    scores = decoder.scorer(example.recording.features)
    return lambda: [scores]


def measure_lattices(
    decoder: Decoder, examples: Sequence[DevelopmentExample], beams: Sequence[float]
) -> list[Row]:
    """Return the density, oracle error rate and relative time of the lattices at each beam.

    The times include rescoring with the whole language model and with the phones' durations.
    """
    # Load the kernels and allocate the search's arrays before anything is timed.
    decoder.lattice(precompute_scores(decoder, examples[0]))

    plain_seconds = 0.0
    all_totals = [LatticeTotals(beam) for beam in beams]
    for example in examples:
        blocks = precompute_scores(decoder, example)

        started = time.thread_time()
        decoder.decode_scores(blocks)
        plain_seconds += time.thread_time() - started

        for totals in all_totals:
            started = time.thread_time()
            lattice, _ = decoder.lattice(blocks, limits=LatticeLimits(beam=totals.beam))
            totals.seconds += time.thread_time() - started
            totals.word_links += int(np.count_nonzero(lattice.links["word"]))
            totals.oracle_errors += oracle_errors(lattice, plain_words(example))

    reference_words = sum(len(example.reference) for example in examples)
    return [
        {
            "lattice_beam": totals.beam,
            "links_a_word": round(totals.word_links / reference_words, 1),
            "oracle_errors": round(100 * totals.oracle_errors / reference_words, 1),
            "time_over_plain_search": round(totals.seconds / plain_seconds, 2),
        }
        for totals in all_totals
    ]


def plain_words(example: DevelopmentExample) -> list[str]:
    """Return an example's reference, which for `oracle_errors` must offer no alternatives."""
    words = [item for item in example.reference if isinstance(item, str)]
    if len(words) != len(example.reference):
        raise SystemExit(f"{example.recording.utterance.id}: its transcript has alternatives")
    return words


def graph_path(experiments: Experiments, lm: Path) -> Path:
    """Return where `measure_language_model` leaves the graph of a language model."""
    return experiments.folder / f"{lm.name}.graph"


def measure_language_model(
    experiments: Experiments, model: Path, lm: Path, lexicon: Path | None
) -> Row:
    """Return the error rate with a language model, and the time and memory of three commands.

    They compile the graph, recognize the dev split, and recognize one second of speech. The last
    shows how long the recognizer takes to get ready.
    """
    dev = experiments.manifest("dev")
    graph = graph_path(experiments, lm)
    hypotheses = experiments.folder / f"{lm.name}.txt"
    one_second = experiments.folder / f"{lm.name}.wav"

    utterance = experiments.task.split("dev")[0]
    audio = read_audio(utterance.path, utterance.start, utterance.start + 1)
    soundfile.write(one_second, audio.samples, audio.rate)

    recognize: list[str | Path] = ["recognize", "--graph", graph, "--jobs", "1"]
    commands: dict[str, list[str | Path]] = {
        "compiling": ["graph", "--lm", lm, "-o", graph],
        "dev": [*recognize, dev, "-o", hypotheses],
        "ready": [*recognize, one_second],
    }
    if lexicon:
        commands["compiling"] += ["--lexicon", lexicon]

    row: Row = {"lm": lm.name}
    for step, command in commands.items():
        cost = measure([*HSMMASR, *command, "-m", model])
        row |= {f"{step}_{name}": value for name, value in cost.columns.items()}
    row["errors"] = round(hsmmasr.score(dev, hypotheses).error_rate, 1)
    return row | machine()


def main() -> None:
    parser = make_parser(__doc__)
    corpora.add_arguments(parser)
    parser.add_argument("--larger-lm", type=Path, required=True, help="the second language model")
    parser.add_argument("--larger-lexicon", type=Path, help="the pronunciations of its words")
    parser.add_argument(
        "--beams", type=float, nargs="+", default=[50, 100, 150], help="the lattice beams to try"
    )
    parser.add_argument("--every", type=int, default=2, metavar="N", help="time each Nth utterance")
    arguments = parser.parse_args()

    task = corpora.tasks_of(parser, arguments)[-1]
    if task.lm is None:
        parser.error("give the first language model with --lm or --phone-lm")

    experiments = Experiments(task, arguments.output, arguments.jobs)
    model = experiments.model(System("accurate", "accurate"))
    model_path = experiments.folder / "lattices.model"
    hsmmasr.save_model(model, model_path)

    rows = [
        measure_language_model(experiments, model_path, task.lm, lexicon=None),
        measure_language_model(
            experiments, model_path, arguments.larger_lm, arguments.larger_lexicon
        ),
    ]
    publish(rows, arguments.output / "large-lm.csv")

    graph = hsmmasr.load_graph(graph_path(experiments, task.lm))
    pipeline = Pipeline(model, graph, model.settings.search)
    examples = read_examples(pipeline, task.split("dev")[:: arguments.every], jobs=1)
    decoder = Decoder(model, graph, model.settings.search)
    publish(measure_lattices(decoder, examples, arguments.beams), arguments.output / "lattices.csv")


if __name__ == "__main__":
    main()

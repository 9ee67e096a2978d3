"""What large language models and lattices cost, and how good the best path of a lattice could be.

    python -m recipes.lattices.run --librispeech train-clean-5 --lexicon lexicon.txt --lm trigram-20k.arpa.gz \\
        --larger-lm trigram-72k.arpa.gz --larger-lexicon cmudict.dict -o work

The model is that of the `accurate` preset, and the speech is dev. Each language model is compiled and opened by the
commands. The searches, with the first, share their frames' scores and take turns at each utterance.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import hsmmasr
from hsmmasr.evaluation.development import DevelopmentExample, read_examples
from hsmmasr.formats.audio.files import read_audio
from hsmmasr.formats.results.table import Rows
from hsmmasr.inference.pipeline import Pipeline
from hsmmasr.search.decoder import Decoder
from hsmmasr.search.lattice.lattice import WordLattice
from hsmmasr.search.lattice.sections import LatticeLimits
from recipes import corpora
from recipes.experiment import Experiments, System, make_parser, publish
from recipes.speed.timing import HSMMASR, machine, measure


def oracle_errors(lattice: WordLattice, reference: Sequence[str]) -> int:
    """The fewest errors of any path."""
    said, places = np.array([word.lower() for word in reference]), np.arange(len(reference) + 1)
    distances = np.full((len(lattice.frames), len(places)), 10**6)
    distances[0] = places
    for source, target, word, *_ in lattice.links.tolist():
        own = distances[source] + bool(word)
        if word:
            own[1:] = np.minimum(
                own[1:], distances[source, :-1] + (said != lattice.text_of(word).lower())
            )
        distances[target] = np.minimum(
            distances[target], np.minimum.accumulate(own - places) + places
        )
    return int(distances[-1, -1])


def densities(
    model: hsmmasr.Model,
    graph: hsmmasr.Graph,
    examples: Sequence[DevelopmentExample],
    beams: Sequence[float],
) -> Rows:
    """Times include rescoring with the whole language model and the phones' durations."""
    decoder, plain, totals = (
        Decoder(model, graph, model.settings.search),
        0.0,
        np.zeros((len(beams), 3)),
    )
    decoder.lattice(lambda: decoder.scorer.blocks(examples[0].recording.features))
    for example in examples:
        blocks, started = [decoder.scorer(example.recording.features)].copy, time.thread_time()
        decoder.decode_scores(blocks)
        plain += time.thread_time() - started
        for beam, row in zip(beams, totals, strict=True):
            started = time.thread_time()
            lattice = decoder.lattice(blocks, None, LatticeLimits(beam))[0]
            row += (
                time.thread_time() - started,
                np.count_nonzero(lattice.links["word"]),
                oracle_errors(lattice, example.reference),
            )
    words = sum(len(each.reference) for each in examples)
    return [
        {
            "lattice_beam": beam,
            "links_a_word": round(links / words, 1),
            "oracle_errors": round(100 * errors / words, 1),
            "time_over_plain_search": round(seconds / plain, 2),
        }
        for beam, (seconds, links, errors) in zip(beams, totals.tolist(), strict=True)
    ]


def language_costs(
    experiments: Experiments, model: Path, lm: Path, lexicon: Path | None
) -> dict[str, Any]:
    graph, heard, second = (
        experiments.folder / f"{lm.name}.{kind}" for kind in ("graph", "txt", "wav")
    )
    first, dev = experiments.task.dev[0], experiments.manifest("dev")
    audio, row = read_audio(first.path, first.start, first.start + 1), {"lm": lm.name}
    soundfile.write(second, audio.samples, audio.rate)
    recognize = ["recognize", "--graph", graph, "--jobs", "1"]
    for name, command in {
        "compiling": [
            "graph",
            "--lm",
            lm,
            "-o",
            graph,
            *(["--lexicon", lexicon] if lexicon else []),
        ],
        "dev": [*recognize, dev, "-o", heard],
        "ready": [*recognize, second],
    }.items():
        row |= {
            f"{name}_{key}": value
            for key, value in measure([*HSMMASR, *command, "-m", model]).columns.items()
        }
    return row | {"errors": round(hsmmasr.score(dev, heard).error_rate, 1)} | machine()


def main() -> None:
    parser = make_parser(__doc__)
    corpora.add_arguments(parser)
    parser.add_argument("--larger-lm", type=Path, required=True)
    parser.add_argument("--larger-lexicon", type=Path)
    parser.add_argument("--beams", type=float, nargs="+", default=[50, 100, 150])
    parser.add_argument("--every", type=int, default=2, metavar="N", help="time each Nth utterance")
    arguments = parser.parse_args()
    task = corpora.tasks_of(parser, arguments)[-1]
    experiments = Experiments(task, arguments.output, arguments.jobs)
    model = experiments.model(System("accurate", "accurate"))
    hsmmasr.save_model(model, path := experiments.folder / "lattices.model")
    languages = (task.lm, None), (arguments.larger_lm, arguments.larger_lexicon)
    publish(
        [language_costs(experiments, path, *each) for each in languages],
        arguments.output / "large-lm.csv",
    )
    graph = hsmmasr.load_graph(experiments.folder / f"{task.lm.name}.graph")
    examples = read_examples(
        Pipeline(model, graph, model.settings.search), task.dev[:: arguments.every], 1
    )
    publish(densities(model, graph, examples, arguments.beams), arguments.output / "lattices.csv")


if __name__ == "__main__":
    main()

"""Measure what the look-ahead and the skipped frames save the English model, and what they cost.

    python -m recipes.speed.pruning SOURCES -o work

All the speech is dev data. `recipes.english.sources` says what the folder SOURCES holds.
"""

from __future__ import annotations

import time
from pathlib import Path

import hsmmasr
from hsmmasr.inference.pipeline import Pipeline
from hsmmasr.search.decoder import Decoder
from recipes.english.sources import Sources
from recipes.experiment import count_text_errors, make_parser, publish, transcript_of

_WAYS = ("every frame, no look-ahead", "as shipped")


class _PlainDecoder(Decoder):
    """Scores every frame, and searches without a look-ahead."""

    _is_neural_dictation = False


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    arguments = parser.parse_args()

    sources = Sources(arguments.sources)
    corpora = sources.held_out("dev") | {"meetings": sources.meetings}

    model = hsmmasr.load_model("english")
    graph = hsmmasr.build_graph(model)
    pipelines = {way: Pipeline(model, graph, model.settings.search) for way in _WAYS}
    pipelines[_WAYS[0]].decoder = _PlainDecoder(model, graph, model.settings.search)
    reader = pipelines[_WAYS[0]].reader

    # Each recording is recognized in both ways in turn, so that both meet the same load.
    counts = {(way, name): hsmmasr.ErrorCounts() for way in _WAYS for name in [*corpora, "all"]}
    cpu_seconds = dict.fromkeys(counts, 0.0)
    audio_seconds = dict.fromkeys(counts, 0.0)
    for name, corpus in corpora.items():
        for utterance in corpus:
            features = reader.read_alone(utterance)
            for way, pipeline in pipelines.items():
                started = time.thread_time()
                result = pipeline.recognize(features)
                seconds = time.thread_time() - started

                for key in ((way, name), (way, "all")):
                    counts[key] += count_text_errors(transcript_of(utterance), result.text)
                    cpu_seconds[key] += seconds
                    audio_seconds[key] += features.analysis.seconds

    rows = [
        {
            "way": way,
            "source": name,
            "words": errors.reference_length,
            "errors": errors.error_rate,
            "cpu": cpu_seconds[way, name] / audio_seconds[way, name],
        }
        for (way, name), errors in counts.items()
    ]
    publish(rows, arguments.output / "pruning.csv")


if __name__ == "__main__":
    main()

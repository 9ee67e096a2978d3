"""Measure what adding words to the language model gains, and what adding needless ones costs.

    python -m recipes.english.names SOURCES -o work [--dev]

The *spoken* list has the transcripts' words that the language model lacks, most of which are names.
The *absent* list has 200 words of the lexicon that both the language model and the transcripts
lack, most of which are surnames.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import hsmmasr
from hsmmasr import Model
from recipes.english.sources import Sources
from recipes.english.utterances import even_sample, recognize_texts, transcript_of
from recipes.experiment import Row, error_rate_columns, make_parser, publish

# The absent list has this many words.
_ABSENT_COUNT = 200


def word_lists(model: Model, transcripts: Iterable[str]) -> dict[str, list[str]]:
    """Return the lists of words to add, by their names `none`, `spoken` and `absent`."""
    vocabulary = set(model.language.vocabulary)
    transcript_words = {word for transcript in transcripts for word in transcript.split()}
    spoken = sorted(transcript_words - vocabulary)

    used_words = vocabulary | transcript_words
    unused = [word for word in model.lexicon.words if word.isalpha() and word not in used_words]
    stride = len(unused) // _ABSENT_COUNT
    absent = unused[::stride][:_ABSENT_COUNT]

    return {"none": [], "spoken": spoken, "absent": absent}


def recall_columns(
    words: Collection[str], references: Mapping[str, str], hypotheses: Mapping[str, str]
) -> Row:
    """Return how often these words occur in the references, and their recall in percent."""
    spoken_count = 0
    hit_count = 0
    for utterance_id, reference in references.items():
        hypothesis = hypotheses.get(utterance_id, "")
        spoken = Counter(word for word in reference.split() if word in words)
        hits = spoken & Counter(hypothesis.split())
        spoken_count += spoken.total()
        hit_count += hits.total()

    recall = 100 * hit_count / spoken_count
    return {"spoken": spoken_count, "written": round(recall, 1)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--system", default="english", help="a model's name or file")
    parser.add_argument("--most", type=int, help="recordings of each source, evenly spread")
    parser.add_argument("--dev", action="store_true", help="use the dev split instead of test")
    arguments = parser.parse_args()

    split = "dev" if arguments.dev else "test"
    corpus = []
    for utterances in Sources(arguments.sources).held_out(split).values():
        corpus += even_sample(utterances, arguments.most)
    references = {utterance.id: transcript_of(utterance) for utterance in corpus}

    model = hsmmasr.load_model(arguments.system)
    lists = word_lists(model, references.values())
    spoken_words = set(lists["spoken"])

    rows = []
    for name, words in lists.items():
        graph = hsmmasr.build_graph(model, add_words=words)
        hypotheses = recognize_texts(hsmmasr.Recognizer(model, graph), corpus)

        row = {"system": arguments.system, "list": name, "added": len(words)}
        row |= error_rate_columns(references, hypotheses)
        row |= recall_columns(spoken_words, references, hypotheses)
        rows.append(row)

    publish(rows, arguments.output / "names.csv", keys=["system", "list"])


if __name__ == "__main__":
    main()

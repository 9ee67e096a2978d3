"""Measure what adding words to the language model gains, and what adding needless ones costs.

    python -m recipes.english.names SOURCES -o work [--dev]

The *spoken* list has the transcripts' words that the language model lacks, most of which are names.
The *absent* list has 200 words of the lexicon that both the language model and the transcripts
lack, most of which are surnames.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import hsmmasr
from recipes.english.dictation import even_sample
from recipes.english.sources import Sources
from recipes.english.utterances import recognize_texts, transcript_of
from recipes.experiment import Row, error_rate_columns, make_parser, publish

ABSENT_COUNT = 200


def recall_columns(
    words: Collection[str], references: Mapping[str, str], hypotheses: Mapping[str, str]
) -> Row:
    """Return how often these words were spoken, and the percentage of that which was written."""
    spoken_count = 0
    written_count = 0
    for name, reference in references.items():
        spoken = Counter(word for word in reference.split() if word in words)
        spoken_count += spoken.total()
        written_count += (spoken & Counter(hypotheses.get(name, "").split())).total()
    return {"spoken": spoken_count, "written": round(100 * written_count / spoken_count, 1)}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("sources", type=Path, help="the folder of corpora")
    parser.add_argument("--system", default="english", help="a model's name or file")
    parser.add_argument("--most", type=int, help="recordings of each source, evenly spread")
    parser.add_argument("--dev", action="store_true", help="use the dev split instead of test")
    arguments = parser.parse_args()

    corpus = []
    for source in Sources(arguments.sources).held_out("dev" if arguments.dev else "test").values():
        corpus += even_sample(source, arguments.most)
    references = {utterance.id: transcript_of(utterance).lower() for utterance in corpus}

    model = hsmmasr.load_model(arguments.system)
    known = set(model.language.vocabulary)
    spoken = sorted(set(" ".join(references.values()).split()) - known)
    unused = [word for word in model.lexicon.words if word.isalpha() and word not in known]
    unused = [word for word in unused if word not in spoken]
    absent = unused[:: len(unused) // ABSENT_COUNT][:ABSENT_COUNT]

    rows = []
    for name, words in {"none": [], "spoken": spoken, "absent": absent}.items():
        recognizer = hsmmasr.Recognizer(model, hsmmasr.build_graph(model, add_words=words))
        hypotheses = recognize_texts(recognizer, corpus)
        row = {"system": arguments.system, "list": name, "added": len(words)}
        row |= error_rate_columns(references, hypotheses)
        rows.append(row | recall_columns(set(spoken), references, hypotheses))
    publish(rows, arguments.output / "names.csv", keys=["system", "list"])


if __name__ == "__main__":
    main()

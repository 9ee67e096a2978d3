"""Error rates."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..evaluation.counts import ErrorCounts, count_errors
from ..evaluation.scoring import paired
from ..formats.corpus import PathLike
from ..formats.results import Result
from ..formats.transcripts import Transcripts, read_transcripts
from ..formats.utterance import split_words

TranscriptsLike = PathLike | Mapping[str, str] | Iterable[object]


def score(reference: TranscriptsLike, hypothesis: TranscriptsLike, *, exact: bool = False) -> ErrorCounts:
    """Each side is a file, a corpus, a mapping from id to text, or what `recognize_all` gives.

    Letter case and punctuation are disregarded, unless they tell phones apart or `exact` is set.
    """
    pairs = paired(as_transcripts(reference).words, as_transcripts(hypothesis).words, exact=exact)
    return sum((count_errors(*pair) for pair in pairs.values()), ErrorCounts())


def as_transcripts(source: TranscriptsLike) -> Transcripts:
    if isinstance(source, str | os.PathLike):
        return read_transcripts(Path(source))
    if isinstance(source, Mapping):
        return Transcripts({name: split_words(text) for name, text in source.items()})
    return Transcripts({each.id: split_words(each.text) for each in source if isinstance(each, Result)})

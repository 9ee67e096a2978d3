"""Forced alignment."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from .adaptation.forced_pass import ForcedPass
from .adaptation.speakers import Observed
from .formats.corpora.corpus import AudioLike, CorpusLike, PathLike, as_corpus, utterance_of
from .formats.corpora.utterance import split_words
from .formats.results.alignment import Alignment
from .formats.results.failure import Failure
from .graph_builder import extended_lexicon
from .model.model import Model
from .runtime.parallel import Workers
from .search.forced import make_alignment
from .storage import as_model


class Aligner:
    """Finds where each word and phone of a transcript lies. Safe to share between threads.

    Without `model`, the English model in the package is used. `lexicon` adds pronunciations to the model's. Words
    that are still unknown are guessed from their letters, or else covered by a filler, and are marked. With
    `strict`, the transcript is trusted: no word is reported missing and no speech unexpected.
    """

    def __init__(
        self, model: Model | PathLike | None = None, *, lexicon: PathLike | None = None, strict: bool = False
    ) -> None:
        loaded = as_model(model)
        self._transcripts = ForcedPass(dataclasses.replace(loaded, lexicon=extended_lexicon(loaded, lexicon)), strict)

    def align(self, audio: AudioLike, text: str | None = None, sample_rate: int | None = None) -> Alignment:
        """An audio file or samples with their `text`, or an `Utterance` that has its words."""
        utterance = utterance_of(audio)
        utterance = utterance if text is None else dataclasses.replace(utterance, words=split_words(text))
        self._transcripts.prepare([utterance])
        return self._align(self._transcripts.reader.read_alone(utterance, audio, sample_rate))

    def align_all(self, corpus: CorpusLike, *, jobs: Workers = None) -> Iterator[Alignment | Failure]:
        """In the corpus's order. A recording that cannot be aligned gives a `Failure`."""
        utterances = as_corpus(corpus)
        self._transcripts.prepare(utterances)
        return self._transcripts.reader.for_each(utterances, self._align, "Aligning", jobs)

    def _align(self, observed: Observed) -> Alignment:
        model, utterance, forced = self._transcripts.model, observed.utterance, self._transcripts.force(observed)
        words = self._transcripts.words(utterance.words or ())
        return make_alignment(utterance.id, model, words, forced, observed.clock(model), observed.analysis.seconds)

"""Forced alignment."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from ..formats.alignments import Alignment
from ..formats.corpus import CorpusLike, PathLike, as_corpus
from ..formats.utterance import split_words
from ..model.model import Model
from ..parallel import Workers
from ..search.forced import make_alignment
from .files import as_model
from .language import extended_lexicon
from .listening import AudioLike, Failure, Heard, utterance_of
from .transcripts import TranscriptFollower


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
        self._transcripts = TranscriptFollower(
            dataclasses.replace(loaded, lexicon=extended_lexicon(loaded, lexicon)), strict
        )

    def align(self, audio: AudioLike, text: str | None = None, sample_rate: int | None = None) -> Alignment:
        """An audio file or samples with their `text`, or an `Utterance` that has its words."""
        utterance = utterance_of(audio)
        utterance = utterance if text is None else dataclasses.replace(utterance, words=split_words(text))
        self._transcripts.prepare([utterance])
        return self._align(self._transcripts.listener.hear(utterance, audio, sample_rate))

    def align_all(self, corpus: CorpusLike, *, jobs: Workers = None) -> Iterator[Alignment | Failure]:
        """In the corpus's order. A recording that cannot be aligned gives a `Failure`."""
        utterances = as_corpus(corpus)
        self._transcripts.prepare(utterances)
        return self._transcripts.listener.for_each(utterances, self._align, "Aligning", jobs)

    def _align(self, heard: Heard) -> Alignment:
        model, utterance, forced = self._transcripts.model, heard.utterance, self._transcripts.force(heard)
        words = self._transcripts.words(utterance.words or ())
        return make_alignment(utterance.id, model, words, forced, heard.clock(model), heard.analysis.seconds)

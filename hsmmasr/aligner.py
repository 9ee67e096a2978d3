"""Forced alignment."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

from .formats.corpora.corpus import AudioLike, CorpusLike, PathLike, as_corpus, utterance_of
from .formats.language.arpabet import check_arpabet, tier_in_ipa
from .graph_builder import extended_lexicon
from .inference.forced_pass import ForcedPass
from .inference.reading import Observed
from .lexicon.phones import FIRST_SPEECH
from .model.model import Model
from .runtime.parallel import Workers
from .search.forced import make_alignment, refined_clock
from .storage import as_model
from .types.alignment import Alignment
from .types.result import Failure
from .types.words import split_words


class Aligner:
    """Finds where each word and phone of a transcript lies. Safe to share between threads.

    Args:
        model: A model or its path; by default, the English model.
        lexicon: Pronunciations to add to the model's. Words that are still unknown are guessed from their letters, or
            else covered by a filler, and are marked.
        strict: Trust the transcript: no word is reported missing, and no speech unexpected.
        language: A code such as `de`, which says how numerals and symbols are spoken; by default, the model's.
        ipa: Write the ARPAbet phones of an English model in IPA.
        refine: Place the boundaries in a second, finer pass; by default yes, except with a model of release 0.1.

    Raises:
        HsmmasrError: The model or the lexicon cannot be read, or either has phones that do not fit.
    """

    def __init__(
        self,
        model: Model | PathLike | None = None,
        *,
        lexicon: PathLike | None = None,
        strict: bool = False,
        language: str | None = None,
        ipa: bool = False,
        refine: bool | None = None,
    ) -> None:
        loaded = as_model(model)
        known = extended_lexicon(loaded, lexicon, language)
        fine = loaded.settings.model.refine_boundaries if refine is None else refine
        self._transcripts = ForcedPass(
            dataclasses.replace(loaded, lexicon=known), strict, fine=fine
        )
        self._ipa = ipa
        if ipa:
            check_arpabet(known.phones[FIRST_SPEECH:])

    def align(
        self, audio: AudioLike, text: str | None = None, sample_rate: int | None = None
    ) -> Alignment:
        """Align one recording.

        Args:
            audio: An audio file, open or by its path, an `Utterance`, bytes, or samples of shape (time,) or
                (time, channels).
            text: What is said; by default, the utterance's words.
            sample_rate: In hertz; for samples only.

        Returns:
            Its words, phones and states, with their times.

        Raises:
            HsmmasrError: The audio cannot be read, or the text is missing or does not fit it.
        """
        utterance = utterance_of(audio)
        utterance = (
            utterance if text is None else dataclasses.replace(utterance, words=split_words(text))
        )
        self._transcripts.prepare([utterance])
        return self._align(self._transcripts.reader.read_alone(utterance, audio, sample_rate))

    def align_all(
        self, corpus: CorpusLike, *, jobs: Workers = None
    ) -> Iterator[Alignment | Failure]:
        """Align many recordings.

        Args:
            corpus: A corpus's path, or utterances.
            jobs: Threads, by default one for each core, or a `Cluster`.

        Returns:
            In the corpus's order, an `Alignment` for each, or a `Failure` where there is none.

        Raises:
            HsmmasrError: The corpus's index cannot be read.
        """
        utterances = as_corpus(corpus)
        self._transcripts.prepare(utterances)
        return self._transcripts.reader.for_each(utterances, self._align, "Aligning", jobs)

    def _align(self, observed: Observed) -> Alignment:
        model, utterance, forced = (
            self._transcripts.model,
            observed.utterance,
            self._transcripts.force(observed),
        )
        words = self._transcripts.words(utterance.words or ())
        clock = (
            refined_clock(forced, observed.clock(model), observed.fine)
            if observed.fine
            else observed.clock(model)
        )
        alignment = make_alignment(
            utterance.id, model, words, forced, clock, observed.analysis.seconds
        )
        return _in_ipa(alignment) if self._ipa else alignment


def _in_ipa(alignment: Alignment) -> Alignment:
    return dataclasses.replace(
        alignment, phones=tier_in_ipa(alignment.phones), states=tier_in_ipa(alignment.states)
    )

"""Forced alignment: finding the times of a transcript's words, phones and states."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from .formats.corpora.corpus import AudioLike, CorpusLike, PathLike, as_corpus, utterance_of
from .formats.language.arpabet import check_arpabet, tier_in_ipa
from .graph_builder import extended_lexicon
from .inference.forced_pass import ForcedPass
from .inference.reading import UtteranceFeatures
from .lexicon.phones import FIRST_SPEECH
from .model.model import Model
from .runtime.parallel import Workers
from .search.forced import make_alignment, refined_clock
from .storage import as_model
from .types.alignment import Alignment
from .types.result import Failure
from .types.words import split_words


class Aligner:
    """Finds where each word and phone of a transcript lies in its recording.

    An aligner is safe to share between threads.

    Args:
        model: A model or its path; by default, the English model.
        lexicon: A file of pronunciations to add to the model's. Words that are still unknown are
            guessed from their letters, or else covered by a filler, and are marked.
        strict: Trust the transcript: no word is reported missing, and no speech unexpected.
        language: A code such as `de`, which says how numerals and symbols are spoken; by default,
            the model's.
        ipa: Write the ARPAbet phones of an English model in IPA.
        refine: Place the boundaries in a second, finer pass. That is the default, except with a
            model of release 0.1.

    Raises:
        HsmmasrError: The model or the lexicon cannot be read, or either has phones that do not fit.

    Examples:
        ```python
        aligner = hsmmasr.Aligner()
        alignment = aligner.align("take.wav", "press star to cancel")
        for phone in alignment.phones:
            print(phone.text, phone.start, phone.end)
        ```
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
        model = as_model(model)
        model = replace(model, lexicon=extended_lexicon(model, lexicon, language))
        if refine is None:
            refine = model.settings.model.refine_boundaries

        self._forced_pass = ForcedPass(model, strict=strict, fine=refine)
        self._ipa = ipa
        if ipa:
            check_arpabet(model.lexicon.phones[FIRST_SPEECH:])

    def align(
        self, audio: AudioLike, text: str | None = None, sample_rate: int | None = None
    ) -> Alignment:
        """Align one recording with its transcript.

        Args:
            audio: An audio file (a path, an open file or its bytes), an `Utterance`, or samples of
                shape (time,) or (time, channels).
            text: The transcript; by default, the utterance's words.
            sample_rate: The rate in hertz, if `audio` is samples.

        Returns:
            The words, phones and states, with their times.

        Raises:
            HsmmasrError: The audio cannot be read, or the text is missing or does not fit it.
        """
        utterance = utterance_of(audio)
        if text is not None:
            utterance = replace(utterance, words=split_words(text))

        self._forced_pass.prepare([utterance])
        features = self._forced_pass.reader.read_alone(utterance, audio, sample_rate)
        return self._align(features)

    def align_all(
        self, corpus: CorpusLike, *, jobs: Workers = None
    ) -> Iterator[Alignment | Failure]:
        """Align many recordings with their transcripts.

        Args:
            corpus: A corpus's path, or utterances.
            jobs: The number of threads, by default one for each core, or a `Cluster`.

        Returns:
            An `Alignment` for each utterance, in the corpus's order, or a `Failure` where it cannot
            be aligned.

        Raises:
            HsmmasrError: The corpus's index cannot be read.
        """
        utterances = as_corpus(corpus)
        self._forced_pass.prepare(utterances)
        return self._forced_pass.reader.for_each(utterances, self._align, "Aligning", jobs)

    def _align(self, features: UtteranceFeatures) -> Alignment:
        model = self._forced_pass.model
        utterance = features.utterance
        forced_path = self._forced_pass.force(features)
        words = self._forced_pass.words(utterance.words or ())

        # The clock turns frame numbers into seconds. Refinement moves the boundaries by bending it.
        clock = features.clock(model)
        if features.fine:
            clock = refined_clock(forced_path, clock, features.fine)

        alignment = make_alignment(
            utterance.id, model, words, forced_path, clock, features.analysis.seconds
        )
        if not self._ipa:
            return alignment
        return replace(
            alignment, phones=tier_in_ipa(alignment.phones), states=tier_in_ipa(alignment.states)
        )

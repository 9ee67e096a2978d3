"""Forced alignment: finding the times of a transcript's words, phones and states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from .errors import HsmmasrError
from .formats.corpora.corpus import AudioLike, CorpusLike, PathLike, as_corpus, utterance_of
from .formats.language.arpabet import check_arpabet, tier_in_ipa
from .graph_builder import extended_lexicon
from .inference.forced_pass import ForcedPass
from .inference.nearest_phones import (
    learn_from_speech,
    read_nearest_phones,
    read_sample,
    with_whole_phones,
)
from .inference.reading import UtteranceFeatures
from .lexicon.lexicon import LackingPhonesError, Lexicon
from .lexicon.phones import FIRST_SPEECH
from .model.model import Model
from .runtime.parallel import Workers
from .storage import as_model
from .types.alignment import Alignment
from .types.result import Failure
from .types.utterance import Utterance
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
        nearest_phones: Align another language through the model's nearest phones. `lexicon` then
            has that language's words or letters in IPA or X-SAMPA; without it, the transcripts are
            in phones. Each call learns from its own recordings, so give `align_all` a whole corpus.
        phone_map: A file of corrections to the nearest phones. It implies `nearest_phones`.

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
        nearest_phones: bool = False,
        phone_map: PathLike | None = None,
    ) -> None:
        model = as_model(model)
        self._strict = strict
        self._refine = model.settings.model.refine_boundaries if refine is None else refine
        self._ipa = ipa

        self._nearest_phones = None
        if nearest_phones or phone_map is not None:
            if ipa:
                raise HsmmasrError("nearest phones keep your own symbols, so leave out --ipa")
            self._nearest_phones = read_nearest_phones(model, lexicon, phone_map)
        elif lexicon is not None or language:
            model = replace(model, lexicon=_lexicon_in_models_phones(model, lexicon, language))

        self._forced_pass = ForcedPass(model, strict=strict, fine=self._refine, windowed=True)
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

        forced_pass = self._prepared_pass([utterance])
        features = forced_pass.reader.read_alone(utterance, audio, sample_rate)
        if self._nearest_phones:
            forced_pass = learn_from_speech(forced_pass, [features], jobs=1)
        return self._align(forced_pass, features)

    def align_all(
        self, corpus: CorpusLike, *, jobs: Workers = None
    ) -> Iterator[Alignment | Failure]:
        """Align many recordings with their transcripts.

        Args:
            corpus: A corpus's path, or utterances.
            jobs: The number of parallel jobs, by default one for each core, or a `Cluster`.

        Returns:
            An `Alignment` for each utterance, in the corpus's order, or a `Failure` where it cannot
            be aligned.

        Raises:
            HsmmasrError: The corpus's index cannot be read.
        """
        utterances = as_corpus(corpus)
        forced_pass = self._prepared_pass(utterances)
        if self._nearest_phones:
            sample = read_sample(forced_pass, utterances, jobs)
            forced_pass = learn_from_speech(forced_pass, sample, jobs)

        align = partial(self._align, forced_pass)
        return forced_pass.reader.for_each(utterances, align, "Aligning", jobs, processes=True)

    def _prepared_pass(self, utterances: Sequence[Utterance]) -> ForcedPass:
        """Return a pass that knows how the words of these utterances sound."""
        forced_pass = self._forced_pass
        if self._nearest_phones:
            model = self._nearest_phones.model_for(utterances)
            forced_pass = ForcedPass(model, strict=self._strict, fine=self._refine, borrowed=True)
        forced_pass.prepare(utterances)
        return forced_pass

    def _align(self, forced_pass: ForcedPass, features: UtteranceFeatures) -> Alignment:
        alignment = forced_pass.align(features)
        if self._nearest_phones:
            return with_whole_phones(alignment)
        if not self._ipa:
            return alignment
        return replace(
            alignment, phones=tier_in_ipa(alignment.phones), states=tier_in_ipa(alignment.states)
        )


def _lexicon_in_models_phones(model: Model, path: PathLike | None, language: str | None) -> Lexicon:
    try:
        return extended_lexicon(model, path, language)
    except LackingPhonesError as error:
        advice = "if they are IPA or X-SAMPA, --nearest-phones aligns them without any training"
        raise HsmmasrError(f"{error}; {advice}") from None

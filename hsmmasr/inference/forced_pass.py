"""Following transcripts through their recordings, for alignment, adaptation and pitch."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..adaptation.supervision import Supervision
from ..errors import HsmmasrError, file_error
from ..features.analysis import check_length
from ..graph.transcript import transcript_graph
from ..lexicon.g2p import alternative_readings, predict_pronunciations
from ..lexicon.lexicon import UNKNOWN_WORD, phones_in_braces
from ..lexicon.pronunciations import Variants
from ..model.model import Model
from ..runtime.progress import abridged_list, log
from ..search.forced import Forced, Word, force
from ..search.result import states_of
from ..text.asides import LABEL, NOTE, OPTIONAL, Token
from ..text.spoken_forms import advise_on_numerals, needs_spoken_form
from ..types.segment import GUESSED, UNKNOWN
from ..types.utterance import Utterance, describe_location
from .reading import FeatureReader, Observed

_RENORMALIZATIONS, _INTERLUDE_SECONDS = 2, 3


class ForcedPass:
    def __init__(self, model: Model, strict: bool, *, fine: bool = False) -> None:
        self.model, self._strict = model.for_alignment, strict
        # A recording may hold several speakers, and adapting to them would hardly move its boundaries.
        self.reader = FeatureReader(self.model, None, fine=fine)
        self._guesses: dict[str, Variants] = {}

    def prepare(self, utterances: Sequence[Utterance]) -> None:
        """Guess the unknown words, and list them and what is set aside before the work starts."""
        lexicon = self.model.lexicon
        tokens = Counter(token for each in utterances for token in lexicon.tokens(each.words or ()))
        if asides := [text for text, kind in tokens if kind in (NOTE, LABEL)]:
            log.info("Set aside as speaker labels, time stamps or notes: %s", abridged_list(asides))
        counts = Counter(text for text, kind in tokens.elements() if kind not in (NOTE, LABEL))
        known = {
            word: lexicon.pronounce(word)
            for word, _ in counts.most_common()
            if word not in self._guesses
        }
        unknown = [
            word
            for word, variants in known.items()
            if variants is None or self._is_initialism(word)
        ]
        guesses = {word: variants for word in unknown if (variants := known[word])}
        self._guesses |= guesses | predict_pronunciations(lexicon, unknown)
        if said := [
            w for w in known if known[w] and needs_spoken_form(w) and lexicon.headword(w) is None
        ]:
            log.info(
                "Read aloud in the language '%s': %s",
                lexicon.orthography.language,
                abridged_list(said),
            )
        for guessed, fate in (
            (True, "their pronunciations are guessed"),
            (False, "a filler stands in for them"),
        ):
            if listed := [
                f"{word} ({counts[word]})" for word in unknown if (word in self._guesses) == guessed
            ]:
                log.warning(
                    "%d words are not in the lexicon, and %s: %s",
                    len(listed),
                    fate,
                    abridged_list(listed),
                )
        advise_on_numerals(
            (word for word in unknown if word not in self._guesses), lexicon.orthography.language
        )

    def _is_initialism(self, word: str) -> bool:
        """Such as R&D or U.N.H.C.R.: its parts are known, but not that they are said one by one."""
        return (
            bool(re.search(r"[^\W\d](&|\.[^\W\d]\.)[^\W\d]", word))
            and self.model.lexicon.headword(word) is None
        )

    def supervise(self, observed: Observed) -> Supervision:
        forced = self.force(observed)
        return Supervision(
            observed.unadapted, states_of(forced.graph, forced.path), forced.graph.labels.senones
        )

    def force(self, observed: Observed) -> Forced:
        utterance = observed.utterance
        if utterance.words is None:
            raise file_error(utterance.path, "has no transcript")
        transcript = transcript_graph([word.variants for word in self.words(utterance.words)])
        check_length(
            utterance, observed.analysis, transcript.fewest_phones * self.model.acoustic.states
        )
        try:
            forced = force(self.model, observed.unadapted, transcript, strict=self._strict)
            return forced if self._strict else self._without_interludes(observed, forced)
        except HsmmasrError as error:
            raise file_error(describe_location(utterance), str(error)) from None

    def _without_interludes(self, observed: Observed, forced: Forced) -> Forced:
        """Loud noise and music pass for speech in the means that are taken off the features, and spoil the speech near
        them. Once the words are roughly placed, the means can be theirs alone.
        """
        front_end = self.model.front_end
        loud = used = front_end.find_speech_frames(observed.analysis)
        for _ in range(_RENORMALIZATIONS):
            own, rate = loud & forced.spoken, front_end.analyzer.frame_rate
            changed = np.convolve(own != used, np.ones(round(_INTERLUDE_SECONDS * rate)))
            if changed.max() < _INTERLUDE_SECONDS * rate / 2 or not own.any():
                break
            features, used = front_end.features(observed.analysis.with_speech(own)), own
            with contextlib.suppress(HsmmasrError):
                forced = force(self.model, features, forced.transcript)
        return forced

    def words(self, written: Sequence[str]) -> list[Word]:
        """What is set aside stays among them, as silent words."""
        capitals_count = any(word.islower() for word in written)
        tokens = self.model.lexicon.tokens(written)
        words = {token: self._word(token, capitals_count) for token in set(tokens)}
        return [words[token] for token in tokens]

    def _word(self, token: Token, capitals_count: bool) -> Word:
        lexicon, (text, kind) = self.model.lexicon, token
        if kind in (NOTE, LABEL):
            return Word(text, {(): 1.0})
        absent: Variants = {(): 1.0} if kind == OPTIONAL else {}
        guess, known = self._guesses.get(text), lexicon.pronounce(text)
        if guess or not known:
            return Word(text, (guess or UNKNOWN_WORD) | absent, GUESSED if guess else UNKNOWN)
        headword = lexicon.headword(text)
        if headword is None:
            symbols = phones_in_braces(text)
            return Word(
                text, known | absent, phone_names=dict.fromkeys(known, symbols) if symbols else {}
            )
        further = {
            k: p
            for k, p in alternative_readings(lexicon, text, capitals_count).items()
            if k not in known
        }
        return Word(
            text, known | further | absent, phone_names=lexicon.phone_names.get(headword, {})
        )

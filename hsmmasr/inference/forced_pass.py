"""Following transcripts through their recordings, for alignment, adaptation and pitch.

This module turns a transcript as people write it into words with pronunciations, and reads the
features. The search itself is in `search/forced.py`.
"""

from __future__ import annotations

import contextlib
import copy
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..adaptation.supervision import Supervision
from ..errors import HsmmasrError, file_error
from ..features.analysis import check_length
from ..features.audibility import audibility
from ..features.windows import LONG_SECONDS
from ..formats.rows_on_disk import Rows
from ..graph.transcript import transcript_graph
from ..lexicon.g2p import alternative_readings, predict_pronunciations
from ..lexicon.lexicon import UNKNOWN_WORD, phones_in_braces
from ..lexicon.pronunciations import Variants
from ..model.model import Model
from ..runtime.progress import abridged_list, log
from ..search.boundaries import OWN_HABITS, BoundaryHabits
from ..search.forced import (
    ForcedPath,
    TranscriptWord,
    averaged_clock,
    force_align,
    make_alignment,
    refined_clock,
)
from ..text.asides import LABEL, NOTE, OPTIONAL, Token
from ..text.spoken_forms import advise_on_numerals, needs_spoken_form
from ..types.alignment import Alignment
from ..types.segment import GUESSED, UNKNOWN
from ..types.utterance import Utterance, describe_location
from .long_reading import DeferredFeatures, WindowedReader
from .reading import FeatureReader, UtteranceFeatures

# The features' means are taken again, and the transcript is aligned again, at most so many times.
_MAX_RENORMALIZATIONS = 2
# That is done only if, in some window of this length, half the frames would enter or leave them.
_INTERLUDE_SECONDS = 3

# In a frame that is clearly audible, a pause pays this share of the filler's penalty. A higher cost
# would pull the breaths of running speech into its words.
_PAUSE_COST = 0.15
# The phones of a model for another language fit worse, and lose more of their frames to pauses. So
# a pause pays more there.
_BORROWED_PAUSE_COST = 0.3
# At that cost, speech no longer spills into pauses. These values were set on word lists that
# phoneticians had segmented.
_BORROWED_HABITS = BoundaryHabits(spill=0.0, lean=0.15)

# The kinds of token that are written in a transcript, but not spoken.
_UNSPOKEN_KINDS = (NOTE, LABEL)
# Letters that are joined by an ampersand or by full stops, as in R&D or U.N.H.C.R.
_INITIALISM = re.compile(r"[^\W\d](&|\.[^\W\d]\.)[^\W\d]")


class ForcedPass:
    """Aligns utterances with their transcripts. Call `prepare` first to guess unknown words.

    With `strict`, a transcript is taken to be exactly what was spoken. With `fine`, the reader also
    gives the fine spectra with which boundaries are refined. A `borrowed` model is one that was
    made for another language, and its scores are trusted less. With `windowed`, the reader does not
    hold a long recording's features, which then serve only `force` and `align`.
    """

    def __init__(
        self,
        model: Model,
        *,
        strict: bool,
        fine: bool = False,
        borrowed: bool = False,
        windowed: bool = False,
    ) -> None:
        self.model = model.for_alignment
        # Nothing is adapted: a recording may hold several speakers, and adapting to them would
        # hardly move its boundaries.
        reader_class = WindowedReader if windowed else FeatureReader
        self.reader = reader_class(self.model, supervise=None, fine=fine)
        self._strict = strict
        self._is_borrowed = borrowed
        self._guesses: dict[str, Variants] = {}

    def with_model(self, model: Model) -> ForcedPass:
        """Return a pass with other acoustics. Its features, its lexicon and its guesses stay."""
        other = copy.copy(self)
        other.model = model
        return other

    def prepare(self, utterances: Sequence[Utterance]) -> None:
        """Guess how unknown words sound, and tell the user about them before the work starts."""
        lexicon = self.model.lexicon
        counts = self._count_words(utterances)
        pronunciations = {
            word: lexicon.pronounce(word)
            for word, _ in counts.most_common()
            if word not in self._guesses
        }

        # An initialism's parts are in the lexicon, but reading them one by one is only a guess.
        unknown_words = []
        for word, variants in pronunciations.items():
            if variants is None or self._is_initialism(word):
                unknown_words.append(word)
                if variants:
                    self._guesses[word] = variants
        self._guesses |= predict_pronunciations(lexicon, unknown_words)

        read_aloud = [
            word
            for word, variants in pronunciations.items()
            if variants and needs_spoken_form(word) and lexicon.headword(word) is None
        ]
        language = lexicon.orthography.language
        if read_aloud:
            log.info("Read aloud in the language '%s': %s", language, abridged_list(read_aloud))

        guessed = [word for word in unknown_words if word in self._guesses]
        not_guessed = [word for word in unknown_words if word not in self._guesses]
        _warn_of_unknown_words(guessed, counts, "their pronunciations are guessed")
        _warn_of_unknown_words(not_guessed, counts, "a filler stands in for them")
        advise_on_numerals(not_guessed, language)

    def force(self, recording: UtteranceFeatures) -> ForcedPath:
        """Return the best path through an utterance's transcript.

        Raises:
            HsmmasrError: If the utterance has no transcript, or one that does not fit it.
        """
        utterance = recording.utterance
        if utterance.words is None:
            raise file_error(utterance.path, "has no transcript")

        transcript = transcript_graph([word.variants for word in self.words(utterance.words)])
        fewest_frames = transcript.fewest_phones * self.model.acoustic.states
        check_length(utterance, recording.analysis, fewest_frames)

        search = partial(
            force_align,
            self.model,
            transcript=transcript,
            strict=self._strict,
            pause_costs=self._pause_costs(recording),
        )
        try:
            forced = search(recording.unadapted)
            if not self._strict:
                forced = self._realign_without_interludes(recording, forced, search)
        except HsmmasrError as error:
            raise file_error(describe_location(utterance), str(error)) from None
        return forced

    def align(self, recording: UtteranceFeatures) -> Alignment:
        """Return an utterance's words, phones and states, refined if it has fine spectra."""
        utterance = recording.utterance
        forced = self.force(recording)
        words = self.words(utterance.words or ())

        # The clock turns frame numbers into seconds. Refinement moves the boundaries by bending it.
        clock = recording.clock(self.model)
        if recording.fine and self._is_borrowed:
            clock = averaged_clock(forced, clock)
            clock = refined_clock(forced, clock, recording.fine, _BORROWED_HABITS)
        elif recording.fine:
            clock = refined_clock(forced, clock, recording.fine, OWN_HABITS)
        seconds = recording.analysis.seconds
        return make_alignment(utterance.id, self.model, words, forced, clock, seconds)

    def supervise(self, recording: UtteranceFeatures) -> Supervision:
        """Return an utterance's aligned states, for adapting to its speaker."""
        forced = self.force(recording)
        return Supervision.from_path(recording.unadapted, forced.graph, forced.path)

    def words(self, written: Sequence[str]) -> list[TranscriptWord]:
        """Return a transcript's words with their pronunciations. Notes and labels are silent."""
        # Capitals suggest an initialism only in a text that is not all capitals.
        has_lower_case = any(word.islower() for word in written)
        tokens = self.model.lexicon.tokens(written)
        words = {token: self._word(token, has_lower_case=has_lower_case) for token in set(tokens)}
        return [words[token] for token in tokens]

    def _pause_costs(self, recording: UtteranceFeatures) -> np.ndarray | None:
        """Return what a pause pays for each frame in which something can be heard."""
        if recording.fine is None:
            return None
        times = self.model.front_end.analyzer.centers(len(recording.unadapted))
        cost = _BORROWED_PAUSE_COST if self._is_borrowed else _PAUSE_COST
        return cost * audibility(recording.fine, times)

    def _count_words(self, utterances: Sequence[Utterance]) -> Counter[str]:
        """Count the transcripts' spoken words, and tell the user what else was set aside."""
        tokens: Counter[Token] = Counter()
        for utterance in utterances:
            tokens.update(self.model.lexicon.tokens(utterance.words or ()))

        asides = [text for text, kind in tokens if kind in _UNSPOKEN_KINDS]
        if asides:
            log.info("Set aside as speaker labels, time stamps or notes: %s", abridged_list(asides))
        return Counter(text for text, kind in tokens.elements() if kind not in _UNSPOKEN_KINDS)

    def _is_initialism(self, word: str) -> bool:
        """Return whether a word is an initialism that the lexicon does not list as a whole."""
        return bool(_INITIALISM.search(word)) and self.model.lexicon.headword(word) is None

    def _word(self, token: Token, *, has_lower_case: bool) -> TranscriptWord:
        """Return a token with all the ways in which it may be pronounced."""
        lexicon = self.model.lexicon
        text, kind = token
        if kind in _UNSPOKEN_KINDS:
            return TranscriptWord(text, variants={(): 1.0})

        # An optional word also has the empty pronunciation.
        absence: Variants = {(): 1.0} if kind == OPTIONAL else {}
        guess = self._guesses.get(text)
        if guess:
            return TranscriptWord(text, variants=guess | absence, mark=GUESSED)
        variants = lexicon.pronounce(text)
        if not variants:
            return TranscriptWord(text, variants=UNKNOWN_WORD | absence, mark=UNKNOWN)

        headword = lexicon.headword(text)
        if headword is None:
            # Phones that the user wrote in braces keep the user's names.
            symbols = phones_in_braces(text)
            phone_names = dict.fromkeys(variants, symbols) if symbols else {}
            return TranscriptWord(text, variants=variants | absence, phone_names=phone_names)

        # A word of the lexicon may still be an abbreviation or an initialism here.
        readings = alternative_readings(lexicon, text, has_lower_case)
        others = {phones: weight for phones, weight in readings.items() if phones not in variants}
        return TranscriptWord(
            text,
            variants=variants | others | absence,
            phone_names=lexicon.phone_names.get(headword, {}),
        )

    def _realign_without_interludes(
        self,
        recording: UtteranceFeatures,
        forced: ForcedPath,
        search: Callable[[Rows], ForcedPath],
    ) -> ForcedPath:
        """Align again, with the features' means taken over the words alone.

        Loud noise and music pass for speech in the means that are subtracted from the features,
        and so spoil the speech near them. A first alignment shows where the words really are.
        """
        front_end = self.model.front_end
        window_frames = _INTERLUDE_SECONDS * front_end.analyzer.frame_rate
        is_loud = front_end.find_speech_frames(recording.analysis)
        is_in_means = is_loud

        for _ in range(_MAX_RENORMALIZATIONS):
            is_speech = is_loud & forced.word_frames
            changes = np.convolve(is_speech != is_in_means, np.ones(round(window_frames)))
            if changes.max() < window_frames / 2 or not is_speech.any():
                break

            is_in_means = is_speech
            analysis = recording.analysis.with_speech(is_speech)
            features: Rows
            if analysis.seconds > LONG_SECONDS:
                features = DeferredFeatures(front_end, analysis)
            else:
                features = front_end.features(analysis)
            with contextlib.suppress(HsmmasrError):  # The earlier alignment then stands.
                forced = search(features)
        return forced


def _warn_of_unknown_words(words: Sequence[str], counts: Counter[str], consequence: str) -> None:
    if words:
        listed = [f"{word} ({counts[word]})" for word in words]
        log.warning(
            "%d words are not in the lexicon, and %s: %s",
            len(listed),
            consequence,
            abridged_list(listed),
        )

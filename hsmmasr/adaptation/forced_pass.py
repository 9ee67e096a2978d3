"""Following transcripts through their recordings, for alignment, adaptation and pitch."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from ..errors import HsmmasrError, file_error
from ..features.pipeline import check_length
from ..formats.corpora.utterance import Utterance
from ..formats.segment import GUESSED, UNKNOWN
from ..graph.transcript import transcript_graph
from ..lexicon.g2p import predict_pronunciations
from ..lexicon.lexicon import UNKNOWN_WORD, Variants
from ..model.model import Model
from ..runtime.progress import log, some
from ..search.forced import Forced, Word, force
from ..search.result import states_of
from .speakers import FeatureReader, Observed
from .supervision import Supervision


class ForcedPass:
    def __init__(self, model: Model, strict: bool) -> None:
        self.model, self._strict = model.for_alignment, strict
        # A recording may hold several speakers, and adapting to them would hardly move its boundaries.
        self.reader = FeatureReader(self.model, None)
        self._guesses: dict[str, Variants] = {}

    def prepare(self, utterances: Sequence[Utterance]) -> None:
        """Guess the unknown words, and list them before the work starts."""
        counts = Counter(word for each in utterances for word in each.words or () if word not in self._guesses)
        unknown = [word for word, _ in counts.most_common() if self.model.lexicon.pronounce(word) is None]
        self._guesses |= predict_pronunciations(self.model.lexicon, unknown)
        for guessed, fate in ((True, "their pronunciations are guessed"), (False, "a filler stands in for them")):
            if listed := [f"{word} ({counts[word]})" for word in unknown if (word in self._guesses) == guessed]:
                log.warning("%d words are not in the lexicon, and %s: %s", len(listed), fate, some(listed))

    def supervise(self, observed: Observed) -> Supervision:
        forced = self.force(observed)
        return Supervision(observed.unadapted, states_of(forced.graph, forced.path), forced.graph.labels.senones)

    def force(self, observed: Observed) -> Forced:
        utterance = observed.utterance
        if utterance.words is None:
            raise file_error(utterance.path, "has no transcript")
        transcript = transcript_graph([word.variants for word in self.words(utterance.words)])
        check_length(utterance, observed.analysis, transcript.fewest_phones * self.model.acoustic.states)
        try:
            return force(self.model, observed.unadapted, transcript, strict=self._strict)
        except HsmmasrError as error:
            raise file_error(utterance.path, str(error)) from None

    def words(self, texts: Iterable[str]) -> list[Word]:
        words = []
        for text in texts:
            known, guess = self.model.lexicon.pronounce(text), self._guesses.get(text)
            words.append(
                Word(text, known) if known else Word(text, guess or UNKNOWN_WORD, GUESSED if guess else UNKNOWN)
            )
        return words

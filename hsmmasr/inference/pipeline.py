"""From an utterance's features to its result.

    scores = pipeline.score(recording)  # Every senone at every frame.
    decoded = pipeline.decode(scores)   # Speaking rate, beam search, lattice rescoring.
    result = pipeline.answer(decoded)   # Choice of words, confidences, rejection.

`Pipeline.recognize` is these three steps. A sweep scores once and decodes many times. Live
recognition hands in the search that it has run while listening. Tuning and keyword indexing work
on the lattice of the second step.

An utterance is searched more than once. In order, the searches are:

1. If the model adapts, quick passes for each speaker's transform, while the features are read.
2. If the model uses the speaking rate, a narrow search for it, with a beam of its own. It is
   repeated if its estimate is far from what it expected, and after frames have been resampled.
3. The main search, which makes the lattice. It is repeated with wider limits if no path survives.
4. If there is speech but no word, a search without durations.
5. Under a grammar, a search of free phones, to decide on rejection.

The speaking rate is expressed as a *stretch*, which is above 1 for slow speech. Playing such speech
at a *tempo* equal to its stretch brings it to the usual rate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..config.settings import SearchSettings
from ..features.normalization import DIGITAL_SILENCE_DB
from ..graph.graph import Graph
from ..model.model import Model
from ..runtime.progress import log
from ..runtime.threads import shared_property
from ..search.decoder import Decoder, ScoreBlocks
from ..search.lattice.assembly import empty_lattice
from ..search.lattice.confidence import ScoredLattice
from ..search.lattice.lattice import WordLattice
from ..search.lattice.results import lattice_result, public_lattice
from ..search.nbest_rescoring import NBestRescoringDecoder
from ..search.path import GraphPath
from ..search.result import Clock
from ..types.result import Result
from .first_pass import FirstPass
from .live_search import LiveSearch
from .rate_search import RateSearch
from .reading import FeatureReader, UtteranceFeatures
from .rejection import acceptance_probability, path_without_unsure_words
from .scores import FrameScores, speech_score_blocks

# The confidence of finding no speech in a steady noise. Only digital silence is sure to hide none.
_STEADY_NOISE_CONFIDENCE = 0.9
# Beyond this log stretch the deltas are off too, and fast phones lack the frames for their states.
# The frames themselves are then resampled, which costs a second scoring. Few ordinary sentences lie
# beyond it.
_RESAMPLING_THRESHOLD = 0.3
# A live search is kept if it ran at a stretch this close to the utterance's own, in log stretch.
_LIVE_TOLERANCE = 0.2
# The phone loop serves only for comparison, so it gets this share of the beams.
_LOOP_BEAM_SHARE = 0.6
# For the same reason, it has at most so many active arcs.
_LOOP_MAX_ACTIVE = 1000
# The weight of its phone bigram, in units of the filler's penalty.
_LOOP_LM_WEIGHT = 0.5
# The extra costs that are tried for each frame of a pause that has swallowed all the speech, in
# units of the filler's penalty. The least that gives words is used.
_PAUSE_COSTS = (0.5, 1.5, 5.0)

_DURATIONS_IGNORED = "no words fit the model's durations, so these were found without them"
_PAUSE_OVERRULED = (
    "the model knows no silence and took all of this for a pause; these are its likeliest words"
)


@dataclass(frozen=True)
class DecodedUtterance:
    """The outcome of searching one utterance.

    Attributes:
        recording: The features that were searched. Very slow or fast speech has been brought to the
            usual tempo.
        scored_lattice: The rescored lattice, under the weights that it was searched with.
        decoder: The decoder that made it, at the utterance's speaking rate.
        blocks: The scores that were searched.
        warning: What had to be relaxed to find a path, if anything.
        phone_loop_path: The best path of the phone loop, if live recognition has found it already.
    """

    recording: UtteranceFeatures
    scored_lattice: ScoredLattice
    decoder: Decoder
    blocks: ScoreBlocks
    warning: str | None = None
    phone_loop_path: GraphPath | None = None

    @property
    def clock(self) -> Clock:
        """The function from this utterance's frames to seconds."""
        return self.recording.clock(self.decoder.model)

    @property
    def has_words(self) -> bool:
        """Whether the best path holds anything but pauses."""
        return len(self.scored_lattice.lattice.without_pauses(self.scored_lattice.best_path)) > 0

    @property
    def is_recovered(self) -> bool:
        """Whether the ordinary search found no words, and these come from a second look."""
        return self.warning in (_DURATIONS_IGNORED, _PAUSE_OVERRULED)


def model_for(model: Model, graph: Graph) -> Model:
    """Return the model with its search settings for this kind of graph, of phones or of words."""
    return model.for_phones if graph.phones else model


class Pipeline:
    """Recognition with one model, graph and search settings. It is safe to share between threads.

    `model` is what `model_for` returns for the graph. A `sibling` with the same model and graph
    lends its scorer and its working memory.
    """

    def __init__(
        self, model: Model, graph: Graph, settings: SearchSettings, sibling: Pipeline | None = None
    ) -> None:
        self.model = model
        self.graph = graph
        self.settings = settings

        decoder_class = NBestRescoringDecoder if settings.rescore else Decoder
        sibling_decoder = sibling.decoder if sibling else None
        self.decoder: Decoder = decoder_class(model, graph, settings, sibling_decoder)

    def with_settings(self, settings: SearchSettings) -> Pipeline:
        """Return a sibling with other search settings."""
        return Pipeline(self.model, self.graph, settings, sibling=self)

    @shared_property
    def reader(self) -> FeatureReader:
        """The reader of recordings, which adapts to the speaker if the model does that."""
        first_pass = FirstPass(self.model, self.graph, self.settings) if self.model.adapts else None
        return FeatureReader(
            self.model, first_pass, speech_only=self.model.settings.model.speech_only
        )

    @shared_property
    def phone_loop(self) -> Decoder:
        """A decoder without words: a phone may follow any other that it followed in training."""
        # Plain recognition needs neither, and starts sooner without them.
        from ..graph.direct.builder import direct_graph
        from ..graph.grammar import phone_pair_grammar

        model = self.model
        grammar = phone_pair_grammar(
            model.phone_pairs, model.lexicon.phones, inside_words=model.lexicon.units != "phones"
        )
        settings = replace(
            self.settings,
            beam=self.settings.beam * _LOOP_BEAM_SHARE,
            lattice_beam=self.settings.lattice_beam * _LOOP_BEAM_SHARE,
            max_active=min(self.settings.max_active, _LOOP_MAX_ACTIVE),
            lm_weight=_LOOP_LM_WEIGHT * model.filler_penalty,
            insertion_penalty=0.0,
            rescore=0,
        )
        return Decoder(replace(model, phone_durations=None), direct_graph(model, grammar), settings)

    def recognize(
        self, recording: UtteranceFeatures, *, nbest: int = 1, lattice: bool = False
    ) -> Result:
        """Return an utterance's result, with `nbest` hypotheses and, if asked for, its lattice."""
        decoded = self.decode(self.score(recording))
        self.log_warning(decoded)

        result = self.answer(decoded)
        if nbest > 1:
            result = replace(result, nbest=(result, *self._runners_up(decoded, result, nbest - 1)))
        if lattice:
            result = replace(result, lattice=public_lattice(decoded.scored_lattice, decoded.clock))
        return result

    def score(self, recording: UtteranceFeatures) -> FrameScores:
        """Score every senone of the graph at every frame."""
        return FrameScores(self.decoder.scorer, self.graph, recording)

    def decode(self, scores: FrameScores, live: LiveSearch | None = None) -> DecodedUtterance:
        """Search an utterance at its own speaking rate. One without speech gets an empty lattice.

        `live` has searched the same frames as they arrived. Its work is used if it ran at about
        that rate.
        """
        if not scores.recording.has_speech:
            return _with_lattice(scores, self.decoder, scores.blocks, empty_lattice(self.graph))

        stretch = 1.0
        if self.model.settings.duration.speaking_rate:
            stretch = self._rate_search(scores)
        if abs(math.log(stretch)) > _RESAMPLING_THRESHOLD:
            scores = self.score(scores.recording.at_tempo(self.model, stretch))
            # The first rate search starts by expecting slow speech. If this one did too, it would
            # compound an estimate that noise has made too high.
            stretch = self._rate_search(scores, expected=1.0)
            live = None

        decoded = self._finish_live(live, scores, stretch) if live else None
        if decoded is None:
            decoded = self._search(self.decoder.at_stretch(stretch), scores)
        if not decoded.has_words:
            decoded = self._recover_words(decoded, scores)
        return decoded

    def answer(self, decoded: DecodedUtterance) -> Result:
        """Choose the words to answer with or, under a grammar, perhaps reject the utterance."""
        name = decoded.recording.utterance.id
        if not decoded.recording.has_speech:
            confidence = self._silence_confidence(decoded.recording)
            return Result(id=name, words=(), phones=(), score=0.0, confidence=confidence)
        if self.graph.rejects:
            return self._accept_or_reject(decoded)
        return lattice_result(name, decoded.scored_lattice, decoded.clock)

    def answer_words(self, decoded: DecodedUtterance) -> list[str]:
        """Return just the words of `answer`, which takes less time."""
        if self.graph.rejects or not decoded.recording.has_speech:
            return [word.text for word in self.answer(decoded).words]
        scored = decoded.scored_lattice
        return scored.lattice.words_of(scored.hypothesis)

    def log_warning(self, decoded: DecodedUtterance) -> None:
        """Tell the user what had to be relaxed. Under a grammar, that is left to the rejection."""
        if decoded.warning and not self.graph.rejects:
            log.warning("%s: %s", decoded.recording.utterance.id, decoded.warning)

    def phone_loop_path(self, decoded: DecodedUtterance) -> GraphPath:
        """Return the phone loop's best path, with which a grammar's sentence is compared."""
        if decoded.phone_loop_path is not None:
            return decoded.phone_loop_path

        phone_loop = self.phone_loop.at_stretch(decoded.decoder.model.stretch)
        path, _ = phone_loop.decode_scores(
            partial(speech_score_blocks, phone_loop, decoded.recording)
        )
        return path

    @shared_property
    def _rate_search(self) -> RateSearch:
        return RateSearch(self.decoder)

    @shared_property
    def _decoder_without_durations(self) -> Decoder:
        acoustic = self.model.acoustic
        hmm = replace(acoustic, durations=acoustic.durations.as_geometric())
        model = replace(self.model, acoustic=hmm, phone_durations=None)
        settings = replace(
            self.settings,
            duration_weight=0.0,
            # A negative penalty pays back the cost of a word's durations. Without that cost, it
            # would only insert words.
            insertion_penalty=max(self.settings.insertion_penalty, 0.0),
            rescore=0,
        )
        return Decoder(model, self.graph, settings, sibling=self.decoder)

    def _search(self, decoder: Decoder, scores: FrameScores) -> DecodedUtterance:
        """Search all the frames with one decoder.

        A grammar's pauses may hold any sound, or a scrap of speech beside a command would become a
        word of it. If one long pause then beats every sentence, the search is repeated with pauses
        that have to be silent.
        """
        if self.graph.rejects:
            decoded = _search_blocks(scores, decoder, scores.lenient_blocks)
            if decoded.scored_lattice.lattice.complete and decoded.has_words:
                return decoded
        return _search_blocks(scores, decoder, scores.blocks)

    def _finish_live(
        self, live: LiveSearch, scores: FrameScores, stretch: float
    ) -> DecodedUtterance | None:
        """Return the live search's outcome, or None if the utterance has to be searched again."""
        if self.settings.rescore:  # N-best rescoring needs a first pass with the HMM.
            return None
        if scores.recording.analysis.non_speech is not None:  # The live search knew nothing of it.
            return None
        if abs(math.log(stretch / live.decoder.model.stretch)) > _LIVE_TOLERANCE:
            return None

        lattice = live.lattice()
        decoded = _with_lattice(scores, live.decoder, scores.blocks, lattice)
        if not lattice.complete or (self.graph.rejects and not decoded.has_words):
            return None
        return replace(decoded, phone_loop_path=live.phone_loop_path())

    def _recover_words(self, empty: DecodedUtterance, scores: FrameScores) -> DecodedUtterance:
        """Look again at speech in which no word was found.

        A word pays for the duration of each of its states, and a pause next to nothing, so a pause
        can swallow a word that is spoken in an unusual way. That is common where the pause was
        never trained on silence, and fits any sound. Such a pause is no evidence against speech,
        and is made dearer until it gives way. Otherwise the words only get a second chance without
        their durations.
        """
        model = self.model
        # Augmentation gives a network silence to learn from, but that of fine-tuning adds none.
        is_augmented = model.settings.augmentation.network and not model.settings.finetuning.epochs
        knows_silence = model.acoustic.knows_silence or is_augmented
        if not knows_silence and not self.graph.rejects:
            for cost in _PAUSE_COSTS:
                blocks = partial(scores.costly_blocks, cost * model.filler_penalty)
                recovered = _search_blocks(scores, empty.decoder, blocks)
                if recovered.has_words:
                    return replace(recovered, warning=_PAUSE_OVERRULED)

        recovered = self._search(self._decoder_without_durations, scores)
        if recovered.has_words:
            return replace(recovered, warning=_DURATIONS_IGNORED)
        return empty

    def _accept_or_reject(self, decoded: DecodedUtterance) -> Result:
        """Return a grammar's nearest sentence, or a rejection if something else is more likely."""
        name = decoded.recording.utterance.id
        scored = decoded.scored_lattice

        if len(scored.lattice.links):
            path = path_without_unsure_words(scored)
            result = lattice_result(name, scored, decoded.clock, path)
            result = self._with_acceptance(result, scored, path, self.phone_loop_path(decoded))
        else:
            result = lattice_result(name, scored, decoded.clock)

        threshold = self.settings.rejection
        if not threshold or (scored.lattice.complete and result.confidence >= threshold):
            return result
        log.info("%s: rejected; the grammar's nearest sentence is '%s'", name, result.text)
        return replace(result, words=(), phones=(), rejected=True)

    def _with_acceptance(
        self, result: Result, scored: ScoredLattice, path: np.ndarray, loop_path: GraphPath
    ) -> Result:
        """Give the result of a grammar's `path` the probability that its sentence was spoken."""
        confidence = acceptance_probability(scored, path, self.phone_loop.graph, loop_path)
        return replace(result, confidence=confidence)

    def _runners_up(self, decoded: DecodedUtterance, best: Result, count: int) -> list[Result]:
        """Return up to `count` results with other words than `best`, from a wider lattice."""
        if best.rejected or not decoded.recording.has_speech:
            return []

        decoder = decoded.decoder
        lattice, paths, _ = decoder.nbest_paths(np.vstack(list(decoded.blocks())), count + 1)
        if not len(lattice.links):
            return []

        scored = ScoredLattice(lattice, decoder.model, decoder.settings)
        results = [lattice_result(best.id, scored, decoded.clock, path) for path in paths]
        if self.graph.rejects:
            loop_path = self.phone_loop_path(decoded)
            results = [
                self._with_acceptance(result, scored, path, loop_path)
                for result, path in zip(results, paths, strict=True)
            ]

        others = [result for result in results if result.text != best.text]
        return others[:count]

    def _silence_confidence(self, recording: UtteranceFeatures) -> float:
        """Return the confidence that a recording without detected speech really has none."""
        levels = recording.analysis.cepstra[:, 0]
        loudest_db = levels.max() * self.model.front_end.analyzer.decibels_per_unit
        return 1.0 if loudest_db <= DIGITAL_SILENCE_DB else _STEADY_NOISE_CONFIDENCE


def _search_blocks(scores: FrameScores, decoder: Decoder, blocks: ScoreBlocks) -> DecodedUtterance:
    """Search `blocks`, which are the utterance's `scores` or a variant of them."""
    lattice, warning = decoder.lattice(blocks)
    return _with_lattice(scores, decoder, blocks, lattice, warning)


def _with_lattice(
    scores: FrameScores,
    decoder: Decoder,
    blocks: ScoreBlocks,
    lattice: WordLattice,
    warning: str | None = None,
) -> DecodedUtterance:
    """Return the outcome in which `decoder` has made `lattice` from `blocks`."""
    return DecodedUtterance(
        recording=scores.recording,
        scored_lattice=ScoredLattice(lattice, decoder.model, decoder.settings),
        decoder=decoder,
        blocks=blocks,
        warning=warning,
    )

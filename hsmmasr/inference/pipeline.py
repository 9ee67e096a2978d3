"""From an utterance's features to its result.

    scores = pipeline.score(observed)     # every tied state at every frame
    decoded = pipeline.decode(scores)     # speaking rate, beam search, lattice rescoring
    result = pipeline.answer(decoded)     # choice of words, confidences, rejection

`Pipeline.recognize` is these three steps. A sweep scores once and decodes many times, live
recognition hands in the search that it has run while listening, and tuning and keyword indexing work
on the lattice of the second step.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..config.settings import SearchSettings
from ..features.normalization import DIGITAL_SILENCE_DB
from ..graph.direct.builder import direct_graph
from ..graph.grammar import phone_pair_grammar
from ..graph.graph import Graph
from ..model.model import Model
from ..runtime.progress import log
from ..runtime.threads import shared_property
from ..search.decoder import Decoder, ScoreBlocks
from ..search.lattice.assembly import empty_lattice
from ..search.lattice.confidence import Judged
from ..search.lattice.lattice import Lattice
from ..search.lattice.results import public_lattice, result_of
from ..search.result import Clock
from ..search.search import Path
from ..types.result import Result
from .first_pass import FirstPass
from .live_search import LiveSearch
from .rate_search import RateSearch
from .reading import FeatureReader, Observed
from .rejection import acceptance, plainest_route
from .scores import FrameScores, with_costly_pauses, with_lenient_pauses

# The confidence of finding no speech in a steady noise. Only digital silence is sure to hide none.
_STEADY_NOISE_CONFIDENCE = 0.9
# Beyond this log stretch the deltas are off too, and fast phones lack the frames for their states. The
# frames themselves are then resampled, which costs a second scoring. Few ordinary sentences lie beyond.
_RESAMPLING_THRESHOLD = 0.3
# A live search is kept if it ran at a stretch this close to the utterance's own, in log stretch.
_LIVE_TOLERANCE = 0.2
# The phone loop only serves for comparison, so it is searched narrowly. Its LM weight is in units of
# the filler's handicap.
_LOOP_BEAM_SHARE = 0.6
_LOOP_MAX_ACTIVE = 1000
_LOOP_LM_WEIGHT = 0.5
_DURATIONS_IGNORED = "no words fit the model's durations, so these were found without them"
_PAUSE_OVERRULED = (
    "the model knows no silence and took all of this for a pause; these are its likeliest words"
)
# For each frame, in units of the filler's handicap. The least that gives words is used.
_PAUSE_COSTS = 0.5, 1.5, 5.0


@dataclass(frozen=True)
class Decoded:
    """The outcome of searching one utterance.

    Attributes:
        observed: The features that were searched. Very slow or fast speech has been brought to the usual tempo.
        judged: The rescored lattice, under the weights that it was searched with.
        decoder: The decoder that made it, at the utterance's speaking rate.
        blocks: The scores that were searched.
        remark: What had to be relaxed to find a path, if anything.
        free_path: The best path of the phone loop, if live recognition has found it already.
    """

    observed: Observed
    judged: Judged
    decoder: Decoder
    blocks: ScoreBlocks
    remark: str | None = None
    free_path: Path | None = None

    @property
    def clock(self) -> Clock:
        return self.observed.clock(self.decoder.model)

    @property
    def has_words(self) -> bool:
        return len(self.judged.lattice.words_on(self.judged.route)) > 0

    @property
    def is_recovered(self) -> bool:
        """Whether the ordinary search found no words, and these come from a second look."""
        return self.remark in (_DURATIONS_IGNORED, _PAUSE_OVERRULED)


def model_for(model: Model, graph: Graph) -> Model:
    """Return the model with the search settings that it has for this kind of graph: for phones or for words."""
    return model.for_phones if graph.phones else model


class Pipeline:
    """A model, a graph and search settings. It is safe to share between threads.

    `model` is what `model_for` returns for the graph.
    """

    def __init__(
        self, model: Model, graph: Graph, settings: SearchSettings, sibling: Pipeline | None = None
    ) -> None:
        self.model = model
        self.graph = graph
        self.settings = settings
        self.decoder: Decoder = Decoder(
            model, graph, settings, sibling.decoder if sibling else None
        )

    def with_settings(self, settings: SearchSettings) -> Pipeline:
        """Return a pipeline with other search settings, which shares this one's scorer and working memory."""
        return Pipeline(self.model, self.graph, settings, sibling=self)

    @shared_property
    def reader(self) -> FeatureReader:
        """Reads recordings, and adapts their features to the speaker if the model does that."""
        first_pass = FirstPass(self.model, self.graph, self.settings) if self.model.adapts else None
        return FeatureReader(self.model, first_pass)

    @shared_property
    def phone_loop(self) -> Decoder:
        """The search that knows no words: any phone may follow any other that it followed in training."""
        model = self.model
        inside_words = model.lexicon.units != "phones"
        grammar = phone_pair_grammar(
            model.phone_pairs, model.lexicon.phones, inside_words=inside_words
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

    def recognize(self, observed: Observed, *, nbest: int = 1, lattice: bool = False) -> Result:
        """Return the result of an utterance, with `nbest` hypotheses and with its lattice if that is asked for."""
        decoded = self.decode(self.score(observed))
        self.warn_of_remark(decoded)

        result = self.answer(decoded)
        if nbest > 1:
            result = replace(result, nbest=(result, *self._runners_up(decoded, result, nbest - 1)))
        if lattice:
            result = replace(result, lattice=public_lattice(decoded.judged, decoded.clock))
        return result

    def score(self, observed: Observed) -> FrameScores:
        """Score every tied state of the graph at every frame."""
        return FrameScores(self.decoder.scorer, observed)

    def decode(self, scores: FrameScores, live: LiveSearch | None = None) -> Decoded:
        """Search an utterance at its own speaking rate. One without speech gets an empty lattice.

        `live` has searched the same frames as they arrived. Its work is used if it ran at about that rate.
        """
        if not scores.observed.has_speech:
            return _decoded(scores, empty_lattice(self.graph), self.decoder, scores.blocks)

        stretch = 1.0
        if self.model.settings.duration.speaking_rate:
            stretch = self._rate_search(scores)
        if abs(math.log(stretch)) > _RESAMPLING_THRESHOLD:
            scores = self.score(scores.observed.at_tempo(self.model, stretch))
            stretch = self._rate_search(scores)
            live = None

        decoded = self._finish_live(live, scores, stretch) if live else None
        if decoded is None:
            decoded = self._search(self.decoder.at_stretch(stretch), scores)
        if not decoded.has_words:
            decoded = self._recover_words(decoded, scores)
        return decoded

    def answer(self, decoded: Decoded) -> Result:
        """Choose the words to answer with, or under a grammar reject the utterance."""
        observed = decoded.observed
        name = observed.utterance.id
        if not observed.has_speech:
            return Result(
                name, words=(), phones=(), score=0.0, confidence=self._silence_confidence(observed)
            )
        if self.graph.rejects:
            return self._accept_or_reject(decoded)
        return result_of(name, decoded.judged, decoded.clock)

    def warn_of_remark(self, decoded: Decoded) -> None:
        """Tell the user what had to be relaxed. Under a grammar, that is for the rejection to judge."""
        if decoded.remark and not self.graph.rejects:
            log.warning("%s: %s", decoded.observed.utterance.id, decoded.remark)

    def free_path(self, decoded: Decoded) -> Path:
        """Return the best path through the phone loop, against which a grammar's sentence is judged."""
        if decoded.free_path is not None:
            return decoded.free_path
        loop = self.phone_loop.at_stretch(decoded.decoder.model.stretch)
        return loop.decode(decoded.observed.features)[0]

    @shared_property
    def _rate_search(self) -> RateSearch:
        return RateSearch(self.decoder)

    @shared_property
    def _decoder_without_durations(self) -> Decoder:
        model = self.model
        acoustic = replace(model.acoustic, durations=model.acoustic.durations.as_geometric())
        settings = replace(
            self.settings,
            duration_weight=0.0,
            # A negative penalty pays back the cost of a word's durations, and would now only insert words.
            insertion_penalty=max(self.settings.insertion_penalty, 0.0),
            rescore=0,
        )
        return self.decoder.changed(
            replace(model, acoustic=acoustic, phone_durations=None), settings
        )

    def _search(self, decoder: Decoder, scores: FrameScores) -> Decoded:
        """Search all the frames with one decoder.

        A grammar's pauses may hold any sound, or a scrap of speech beside a command would become a word
        of it. Where one long pause then beats every sentence, pauses are silent after all.
        """

        def lenient_blocks() -> Iterator[np.ndarray]:
            return with_lenient_pauses(scores.blocks(), self.graph)

        if self.graph.rejects:
            lattice, remark = decoder.lattice(lenient_blocks)
            decoded = _decoded(scores, lattice, decoder, lenient_blocks, remark)
            if lattice.complete and decoded.has_words:
                return decoded

        lattice, remark = decoder.lattice(scores.blocks)
        return _decoded(scores, lattice, decoder, scores.blocks, remark)

    def _finish_live(self, live: LiveSearch, scores: FrameScores, stretch: float) -> Decoded | None:
        """Return the outcome of the live search, or None if the utterance has to be searched again."""
        if (
            self.settings.rescore
            or abs(math.log(stretch / live.decoder.model.stretch)) > _LIVE_TOLERANCE
        ):
            return None

        lattice = live.lattice()
        decoded = _decoded(scores, lattice, live.decoder, scores.blocks)
        if not lattice.complete or (self.graph.rejects and not decoded.has_words):
            return None
        return replace(decoded, free_path=live.free_path())

    def _recover_words(self, empty: Decoded, scores: FrameScores) -> Decoded:
        """Look again at speech in which no word was found.

        A word pays for the duration of each of its states, and a pause next to nothing, so a pause can
        swallow a word that is said in an unusual way. That is common where the pause has never heard
        silence, and fits any sound. Such a pause is no evidence against speech, and is made dearer until
        it gives way. Otherwise the words only get a second chance without their durations.
        """
        model = self.model
        if not (
            model.acoustic.knows_silence
            or model.settings.augmentation.network
            or self.graph.rejects
        ):
            for share in _PAUSE_COSTS:
                blocks = partial(_costly_blocks, scores, self.graph, share * model.filler_penalty)
                recovered = _decoded(
                    scores,
                    empty.decoder.lattice(blocks)[0],
                    empty.decoder,
                    blocks,
                    _PAUSE_OVERRULED,
                )
                if recovered.has_words:
                    return recovered

        recovered = self._search(self._decoder_without_durations, scores)
        if recovered.has_words:
            return replace(recovered, remark=_DURATIONS_IGNORED)
        return empty

    def _accept_or_reject(self, decoded: Decoded) -> Result:
        """Return a grammar's nearest sentence, or a rejection if something else was more likely said."""
        name = decoded.observed.utterance.id
        judged = decoded.judged
        clock = decoded.clock

        if len(judged.lattice.links):
            route = plainest_route(judged)
            confidence = acceptance(judged, route, self.phone_loop.graph, self.free_path(decoded))
            result = replace(result_of(name, judged, clock, route), confidence=confidence)
        else:
            result = result_of(name, judged, clock)

        threshold = self.settings.rejection
        if not threshold or (judged.lattice.complete and result.confidence >= threshold):
            return result
        log.info("%s: rejected; the grammar's nearest sentence is '%s'", name, result.text)
        return replace(result, words=(), phones=(), rejected=True)

    def _runners_up(self, decoded: Decoded, best: Result, count: int) -> list[Result]:
        """Return up to `count` results with other words than `best`, from a lattice as wide as that takes."""
        if best.rejected or not decoded.observed.has_speech:
            return []

        decoder = decoded.decoder
        lattice, routes, _ = decoder.best_routes(np.vstack(list(decoded.blocks())), count + 1)
        if not len(lattice.links):
            return []
        judged = Judged(lattice, decoder.model, decoder.settings)
        results = [result_of(best.id, judged, decoded.clock, route) for route in routes]

        if self.graph.rejects:
            free_path = self.free_path(decoded)
            results = [
                replace(
                    result, confidence=acceptance(judged, route, self.phone_loop.graph, free_path)
                )
                for result, route in zip(results, routes, strict=True)
            ]
        return [result for result in results if result.text != best.text][:count]

    def _silence_confidence(self, observed: Observed) -> float:
        loudest = (
            observed.analysis.cepstra[:, 0].max() * self.model.front_end.analyzer.decibels_per_unit
        )
        return 1.0 if loudest <= DIGITAL_SILENCE_DB else _STEADY_NOISE_CONFIDENCE


def _costly_blocks(scores: FrameScores, graph: Graph, cost: float) -> Iterator[np.ndarray]:
    return with_costly_pauses(scores.blocks(), graph, cost)


def _decoded(
    scores: FrameScores,
    lattice: Lattice,
    decoder: Decoder,
    blocks: ScoreBlocks,
    remark: str | None = None,
) -> Decoded:
    judged = Judged(lattice, decoder.model, decoder.settings)
    return Decoded(
        observed=scores.observed, judged=judged, decoder=decoder, blocks=blocks, remark=remark
    )

"""A quick search whose only purpose is to find an utterance's speaking rate."""

from __future__ import annotations

import math
from dataclasses import replace

from ..adaptation.speaking_rate import estimate_stretch
from ..search.decoder import Decoder
from .scores import FrameScores

# A search that expects too fast a rate fills slow speech with extra words, and then finds the rate
# ordinary. The opposite error is milder, so the first try expects slow speech, within wide bounds.
_FIRST_STRETCH = 1.3
_BOUND = 4.0
# Wrong words hardly move the estimate, so the beam can be narrow. It is a share of the model's own, so
# that a narrower one for the main search does not spoil the rate. That for phones is narrow already.
_WORD_BEAM_SHARE = 0.45
_PHONE_BEAM_SHARE = 0.7
_MAX_ACTIVE = 150
# Within a narrow beam, only paths that start few words would survive the language model's costs. Their
# phones are too long, so those costs are lowered with the beam.
_LANGUAGE_SHARE = 0.55
# An estimate is biased towards the stretch that was searched with. If the two are further apart than
# this, in log stretch, the search is repeated.
_TOLERANCE = 0.45
_MAX_SEARCHES = 3


class RateSearch:
    """Finds the stretch of utterances under one decoder's model and graph. It is safe to share between threads."""

    def __init__(self, decoder: Decoder) -> None:
        model = decoder.model
        bound = max(model.settings.duration.bound, _BOUND)
        loosely_bounded = replace(model, settings=model.settings.updated({"duration.bound": bound}))
        share = _PHONE_BEAM_SHARE if decoder.graph.phones else _WORD_BEAM_SHARE
        penalty = decoder.settings.insertion_penalty
        narrow = replace(
            decoder.settings,
            beam=share * model.settings.search.beam,
            max_active=_MAX_ACTIVE,
            lm_weight=_LANGUAGE_SHARE * decoder.settings.lm_weight,
            insertion_penalty=min(penalty, _LANGUAGE_SHARE * penalty),
        )
        self._decoder = decoder.changed(loosely_bounded, narrow)
        self._mean_durations = model.acoustic.durations.mean_and_deviation()[0]

    def __call__(self, scores: FrameScores) -> float:
        blocks = scores.excerpts()
        stretch = _FIRST_STRETCH

        for _ in range(_MAX_SEARCHES):
            states = self._decoder.at_stretch(stretch).best_states(blocks)
            searched_with = stretch
            stretch = estimate_stretch([states], self._mean_durations)
            if abs(math.log(stretch / searched_with)) < _TOLERANCE:
                break

        return stretch

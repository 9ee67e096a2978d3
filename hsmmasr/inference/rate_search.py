"""A quick search whose only purpose is to find an utterance's speaking rate.

The rate is expressed as a stretch of the durations, which `adaptation/speaking_rate.py` estimates
from the search's best path.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..adaptation.speaking_rate import estimate_stretch
from ..search.decoder import Decoder
from .scores import FrameScores

# A search that expects too fast a rate fills slow speech with extra words, and then finds the rate
# ordinary. The opposite error is milder, so the first try expects slow speech.
_FIRST_STRETCH = 1.3
# The rate is not known yet, so the setting `duration.bound` is at least this wide.
_MIN_DURATION_BOUND = 4.0
# Wrong words hardly move the estimate, so the beam can be narrow. It is a share of the model's own
# beam, so that a narrower one for the main search does not spoil the rate.
_WORD_BEAM_SHARE = 0.45
# The model's beam for phones is narrow already.
_PHONE_BEAM_SHARE = 0.7
# Few active arcs are enough, for the same reason as the narrow beam.
_MAX_ACTIVE = 150
# Within a narrow beam, only paths that start few words would survive the language model's costs.
# Few words mean long phones, and so too high a stretch. Those costs are lowered to this share.
_LANGUAGE_SHARE = 0.55
# An estimate is biased towards the stretch that was searched with. If the two are further apart
# than this, in log stretch, the search is repeated.
_TOLERANCE = 0.45
# After so many searches, the last estimate stands.
_MAX_SEARCHES = 3
# Under a grammar, the prior that the speech has the usual rate is worth this many frames.
_GRAMMAR_PRIOR_FRAMES = 100


class RateSearch:
    """Finds speaking rates with one decoder's model and graph. Threads may share it."""

    def __init__(self, decoder: Decoder) -> None:
        model = decoder.model
        bound = max(model.settings.duration.bound, _MIN_DURATION_BOUND)
        loosely_bounded = replace(model, settings=model.settings.updated({"duration.bound": bound}))

        beam_share = _PHONE_BEAM_SHARE if decoder.graph.phones else _WORD_BEAM_SHARE
        penalty = decoder.settings.insertion_penalty
        narrow_settings = replace(
            decoder.settings,
            beam=beam_share * model.settings.search.beam,
            max_active=_MAX_ACTIVE,
            lm_weight=_LANGUAGE_SHARE * decoder.settings.lm_weight,
            insertion_penalty=min(penalty, _LANGUAGE_SHARE * penalty),  # A bonus stays whole.
        )

        self._decoder = decoder.variant(loosely_bounded, narrow_settings)
        self._mean_durations, _ = model.acoustic.durations.mean_and_deviation()

    def __call__(self, scores: FrameScores, *, expected: float = _FIRST_STRETCH) -> float:
        """Return how many times as long as usual the utterance's phones last.

        The first search runs at the `expected` stretch. Under a grammar there is only one search,
        at the usual rate.
        """
        blocks = scores.excerpts()
        if self._decoder.graph.rejects:
            return self._stretch_of_command(blocks)

        stretch = expected
        for _ in range(_MAX_SEARCHES):
            searched_with = stretch
            states = self._decoder.at_stretch(searched_with).best_states(blocks)
            stretch = estimate_stretch([states], self._mean_durations)
            if abs(math.log(stretch / searched_with)) < _TOLERANCE:
                break

        return stretch

    def _stretch_of_command(self, blocks: Iterable[np.ndarray]) -> float:
        """Return a cautious stretch for a sound that may lie outside the grammar.

        At its own rate, any noise would have the durations of some command, and escape rejection.
        So a short sound stays near the usual rate, and none is taken for fast speech.
        """
        states = self._decoder.best_states(blocks)
        stretch = estimate_stretch(
            [states], self._mean_durations, prior_frames=_GRAMMAR_PRIOR_FRAMES
        )
        return max(stretch, 1.0)

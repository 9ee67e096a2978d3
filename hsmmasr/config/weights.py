"""How the search weights bear on each other."""

from __future__ import annotations

import dataclasses

from .settings import SearchSettings, Settings

# Typical costs, in nats, of a short word in the language model and of a state's duration.
_LM_COST, _STATE_COST = 2.0, 1.3
_SCALED_BY_STRETCH = (
    "beam",
    "lattice_beam",
    "lm_weight",
    "duration_weight",
    "phone_duration_weight",
    "insertion_penalty",
    "new_word_penalty",
)
# The weights for phones, in units of the scale of the acoustic scores. They are what tuning found for
# models of each preset.
_PHONE_LM_WEIGHT = 0.9
_PHONE_DURATION_WEIGHT = 0.25
# A network's scores have about this scale, however many features there are.
_NETWORK_SCALE = 8.0
# No path has to survive the cost of a rare word, so phones need narrower beams than words.
_PHONE_BEAM_SHARE = 0.55
_PHONE_LATTICE_SHARE = 0.4


def rebalanced(
    start: SearchSettings, lm_weight: float, duration_weight: float, states: int
) -> SearchSettings:
    """Other weights, with a penalty that keeps the cost of a short word, and so the rate of insertions, about equal."""
    added = _LM_COST * (lm_weight - start.lm_weight) + _STATE_COST * states * (
        duration_weight - start.duration_weight
    )
    penalty = round(start.insertion_penalty - added, 2)
    return dataclasses.replace(
        start, lm_weight=lm_weight, duration_weight=duration_weight, insertion_penalty=penalty
    )


def for_stretch(settings: SearchSettings, stretch: float) -> SearchSettings:
    """Return the settings for speech that takes `stretch` times as long as the model expects.

    Slow speech has more frames for each word, and so larger acoustic scores. All the other terms and the
    beams grow with them, or the acoustics would outweigh the language model and insert words.
    """
    if stretch <= 1:
        return settings
    return dataclasses.replace(
        settings, **{name: getattr(settings, name) * stretch for name in _SCALED_BY_STRETCH}
    )


def usual_phone_weights(settings: Settings, filler_handicap: float) -> dict[str, float]:
    """Return the weights for phone recognition with a model whose own have not been tuned.

    The filler's handicap stands for the scale of the Gaussians' scores.
    """
    search = settings.search
    network_share = settings.neural.weight if settings.neural.epochs else 0.0
    scale = (1 - network_share) * filler_handicap + network_share * _NETWORK_SCALE

    weights = {
        "lm_weight": _PHONE_LM_WEIGHT * scale,
        "duration_weight": _PHONE_DURATION_WEIGHT * scale
        if settings.weighs_durations
        else search.duration_weight,
        "insertion_penalty": 0.0,
        "beam": search.beam * _PHONE_BEAM_SHARE,
        "lattice_beam": search.lattice_beam * _PHONE_LATTICE_SHARE,
    }
    return {name: round(value, 2) for name, value in weights.items()}

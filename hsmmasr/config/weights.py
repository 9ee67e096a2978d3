"""Search weights that follow from other weights, from the speaking rate or from the model."""

from __future__ import annotations

import dataclasses

from .settings import SearchSettings, Settings

# The typical cost of a short word in the language model, in nats.
_WORD_LM_COST = 2.0
# The typical cost of one state's duration, in nats.
_STATE_DURATION_COST = 1.3

# The search settings that are measured against acoustic scores.
_SCALED_BY_STRETCH = (
    "beam",
    "lattice_beam",
    "lm_weight",
    "duration_weight",
    "phone_duration_weight",
    "insertion_penalty",
    "new_word_penalty",
)

# The weights for phone recognition, in units of the scale of the acoustic scores. They are what
# tuning found for models of each preset.
_PHONE_LM_WEIGHT = 0.9
_PHONE_DURATION_WEIGHT = 0.25
# A network's scores have about this scale, however many features there are.
_NETWORK_SCALE = 8.0
# No path has to survive the cost of a rare word, so phones need only these shares of the beams.
_PHONE_BEAM_SHARE = 0.55
_PHONE_LATTICE_BEAM_SHARE = 0.4


def rebalance_weights(
    start: SearchSettings, lm_weight: float, duration_weight: float, states: int
) -> SearchSettings:
    """Return `start` with new weights, and with an insertion penalty that makes up for them.

    The penalty keeps the cost of a short word about the same, and with it the rate of insertions.
    `states` is the number of states in a phone.
    """
    added_lm_cost = _WORD_LM_COST * (lm_weight - start.lm_weight)
    added_duration_cost = _STATE_DURATION_COST * states * (duration_weight - start.duration_weight)
    penalty = round(start.insertion_penalty - (added_lm_cost + added_duration_cost), 2)
    return dataclasses.replace(
        start, lm_weight=lm_weight, duration_weight=duration_weight, insertion_penalty=penalty
    )


def scale_for_stretch(settings: SearchSettings, stretch: float) -> SearchSettings:
    """Return the settings for speech that takes `stretch` times as long as the model expects.

    Slow speech has more frames for each word, and so larger acoustic scores. All the other terms
    and the beams grow with them, or the acoustics would outweigh the language model and insert
    words. Fast speech keeps the settings as they are.
    """
    if stretch <= 1:
        return settings
    scaled = {name: getattr(settings, name) * stretch for name in _SCALED_BY_STRETCH}
    return dataclasses.replace(settings, **scaled)


def default_phone_weights(settings: Settings, filler_penalty: float) -> dict[str, float]:
    """Return the search settings for phone recognition with a model that has no tuned ones.

    The model's `filler_penalty` stands for the scale of its Gaussians' scores.
    """
    search = settings.search
    network_share = settings.neural.weight if settings.neural.epochs else 0.0
    scale = (1 - network_share) * filler_penalty + network_share * _NETWORK_SCALE

    if settings.weighs_durations:
        duration_weight = _PHONE_DURATION_WEIGHT * scale
    else:
        duration_weight = search.duration_weight

    weights = {
        "lm_weight": _PHONE_LM_WEIGHT * scale,
        "duration_weight": duration_weight,
        "insertion_penalty": 0.0,
        "beam": search.beam * _PHONE_BEAM_SHARE,
        "lattice_beam": search.lattice_beam * _PHONE_LATTICE_BEAM_SHARE,
    }
    return {name: round(value, 2) for name, value in weights.items()}

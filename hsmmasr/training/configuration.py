"""From a preset, a file, single settings and the size of the corpus to the settings of a training run."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..config.fields import flatten
from ..config.presets import AUGMENTED, SMALL_CORPUS, preset_settings
from ..config.settings import Settings
from ..config.weights import rebalance_weights
from ..errors import HsmmasrError
from ..features.augmentation import recorded_noises
from ..formats.config import apply_config
from ..formats.corpora.corpus import PathLike
from ..formats.language.questions import read_questions
from ..runtime.progress import log

# Someone who chooses other trees or another way of training wants that method, not a mix with the small corpus's.
_METHODS = "tree.structures", "annealing.temperatures", "model.context", "duration.tying"
_MOST_EPOCHS = 40


def resolve_settings(
    preset: str, config: PathLike | None, changes: Mapping[str, Any], *, augment: bool = False
) -> tuple[Settings, set[str]]:
    """Return the settings, and the keys that the user named. Nothing in training changes the values of those."""
    settings = preset_settings(preset)
    if augment:
        settings = settings.updated(AUGMENTED)

    given = set(dict(flatten(changes)))
    if config is not None:
        settings, in_file = apply_config(settings, Path(config))
        given |= in_file
    settings = settings.updated(changes)
    if not settings.weighs_durations and "search.duration_weight" not in given:
        plain = rebalance_weights(
            settings.search, settings.search.lm_weight, 1.0, settings.model.states
        )
        penalty = (
            settings.search if "search.insertion_penalty" in given else plain
        ).insertion_penalty
        settings = settings.updated(
            {"search.duration_weight": 1.0, "search.insertion_penalty": penalty}
        )
    if settings.augmentation.copies and settings.features.sidecars:
        raise HsmmasrError(
            "altered copies need their pitch tracked; set features.pitch_source=tracker"
        )
    recorded_noises(
        settings.augmentation.noises, 16000
    )  # a file that cannot be read is told of now
    if settings.tree.questions:
        read_questions(
            Path(settings.tree.questions), announce=True
        )  # now, not after the monophones
    return settings, given


def alters_for_network(settings: Settings) -> bool:
    """Whether each epoch alters the speech anew. An encoder is too slow for that, so its network hears the copies."""
    return bool(settings.augmentation.network) and not settings.encoder.name


def sized_settings(
    settings: Settings, preset: str, seconds: float, named: Collection[str]
) -> Settings:
    """Return the settings for this much speech. Those that the user has `named` keep their values."""
    values = settings.flat()
    preset_values = preset_settings(preset).flat()
    changes: dict[str, Any] = {}

    is_small = seconds < 60 * settings.training.small_minutes
    if is_small and all(values[key] == preset_values[key] for key in _METHODS):
        changes |= SMALL_CORPUS

    neural = settings.neural
    versions = len(settings.training.speeds) if alters_for_network(settings) else settings.versions
    hours = seconds * versions / 3600
    epochs = max(neural.epochs, min(round(neural.min_hours / hours), _MOST_EPOCHS))
    epochs = min(epochs, max(1, round(neural.max_hours / hours)))
    if neural.epochs and epochs != neural.epochs:
        changes["neural.epochs"] = epochs

    changes = {key: value for key, value in changes.items() if key not in named}
    chosen = (
        ", ".join(f"{key}={value}" for key, value in changes.items()) or "the settings as they are"
    )
    method = (
        "mixing several trees, unless training.small_minutes=0: "
        if "tree.structures" in changes
        else ""
    )
    log.info("Chosen for %.1f minutes of speech: %s%s", seconds / 60, method, chosen)
    return settings.updated(changes)

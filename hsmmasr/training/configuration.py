"""From a preset, a file, single settings and the size of the corpus to the settings of a training run."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..config.presets import SMALL_CORPUS, preset_settings
from ..config.settings import Settings, flatten
from ..config.weights import rebalanced
from ..errors import HsmmasrError
from ..features.augmentation import recorded_noises
from ..formats.config import apply_config
from ..formats.corpora.corpus import PathLike
from ..formats.language.questions import read_questions
from ..runtime.progress import log

# Someone who chooses other trees or another way of training wants that method, not a mix with the small corpus's.
_METHODS = "tree.structures", "annealing.temperatures", "model.context", "duration.tying"
_MOST_EPOCHS = 40


def resolve_settings(preset: str, config: PathLike | None, changes: Mapping[str, Any]) -> tuple[Settings, set[str]]:
    """The settings, and the keys that were asked for by name: a weight among those is not tuned."""
    settings, given = preset_settings(preset), set(dict(flatten(changes)))
    if config is not None:
        settings, in_file = apply_config(settings, Path(config))
        given |= in_file
    settings = settings.updated(changes)
    if not settings.weighs_durations and "search.duration_weight" not in given:
        plain = rebalanced(settings.search, settings.search.lm_weight, 1.0, settings.model.states)
        penalty = (settings.search if "search.insertion_penalty" in given else plain).insertion_penalty
        settings = settings.updated({"search.duration_weight": 1.0, "search.insertion_penalty": penalty})
    if settings.augmentation.copies and settings.features.sidecars:
        raise HsmmasrError("altered copies need their pitch tracked; set features.pitch_source=tracker")
    recorded_noises(settings.augmentation.noises, 16000)  # a file that cannot be read is told of now
    if settings.tree.questions:
        read_questions(Path(settings.tree.questions), announce=True)  # now, not after the monophones
    return settings, given


def alters_for_network(settings: Settings) -> bool:
    """Whether each epoch alters the speech anew. An encoder is too slow for that, so its network hears the copies."""
    return bool(settings.augmentation.network) and not settings.encoder.name


def sized_settings(settings: Settings, preset: str, seconds: float) -> Settings:
    """The settings for this much speech. A value that differs from the preset's stays."""
    values, untouched = settings.flat(), preset_settings(preset).flat()
    changes: dict[str, Any] = {}
    if seconds < 60 * settings.training.small_minutes and all(values[key] == untouched[key] for key in _METHODS):
        changes |= {key: value for key, value in SMALL_CORPUS.items() if values[key] == untouched[key]}
    neural = settings.neural
    hours = seconds * (len(settings.training.speeds) if alters_for_network(settings) else settings.versions) / 3600
    epochs = max(neural.epochs, min(round(neural.min_hours / hours), _MOST_EPOCHS))
    epochs = min(epochs, max(1, round(neural.max_hours / hours)))
    if 0 < untouched["neural.epochs"] == neural.epochs != epochs:
        changes["neural.epochs"] = epochs
    chosen = ", ".join(f"{key}={value}" for key, value in changes.items()) or "the settings as they are"
    method = "mixing several trees, unless training.small_minutes=0: " if "tree.structures" in changes else ""
    log.info("Chosen for %.1f minutes of speech: %s%s", seconds / 60, method, chosen)
    return settings.updated(changes)

"""The settings of a training run, from a preset, the user's choices and the size of the corpus."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..config.fields import flatten
from ..config.presets import AUGMENTED, FROM_LABELS, SMALL_CORPUS, preset_settings
from ..config.settings import Settings
from ..config.weights import rebalance_weights
from ..errors import HsmmasrError
from ..features import speech_detector
from ..features.analysis import read_utterance_audio
from ..features.augmentation import recorded_noises
from ..formats.config import apply_config
from ..formats.corpora.corpus import PathLike
from ..formats.language.questions import read_questions
from ..runtime.progress import log, silenced
from ..types.utterance import Utterance
from .finetuning.device import device_is_slow

# These settings choose a method of training. Someone who changes one wants that method, not a mix
# of it with the method for small corpora.
_METHOD_KEYS = ("tree.structures", "annealing.temperatures", "model.context", "duration.tying")
# However little speech there is, epochs are not raised beyond this.
_MAX_RAISED_EPOCHS = 40
# The epochs of fine-tuning add up to so many hours of speech. With fewer, its head has too few
# steps to learn in. More would keep a laptop busy for over a night.
_FINETUNING_HOURS = (5.0, 40.0)
# With so many epochs, an hour of speech should train in about 45 minutes on two slow cores.
_MAX_SLOW_FINETUNING_EPOCHS = 5
# The rate at which recordings of noise are read in order to check them. Any rate would do.
_NOISE_CHECK_RATE = 16000
# The detector of speech is tried on about so many utterances, and may miss this share of them.
_DETECTED_UTTERANCES = 8
_MAX_MISSED_SHARE = 0.3
# It misses an utterance if less than this share of it is clearly speech.
_MIN_CLEAR_SHARE = 0.1


def resolve_settings(
    preset: str, config: PathLike | None, overrides: Mapping[str, Any], *, augment: bool = False
) -> tuple[Settings, set[str]]:
    """Apply a file of settings and then single settings to a preset, and check the result.

    Returns:
        The settings, and the keys that the user chose. Nothing in training changes those.

    Raises:
        HsmmasrError: A setting is wrong, or names a file that cannot be read.
    """
    settings = preset_settings(preset)
    if augment:
        settings = settings.updated(AUGMENTED)

    user_keys = set(dict(flatten(overrides)))
    if config is not None:
        settings, keys_in_file = apply_config(settings, Path(config))
        user_keys |= keys_in_file
    settings = settings.updated(overrides)

    if not settings.weighs_durations and "search.duration_weight" not in user_keys:
        settings = _with_unit_duration_weight(settings, user_keys)
    if settings.augmentation.copies and settings.features.sidecars:
        raise HsmmasrError(
            "altered copies need their pitch tracked; set features.pitch_source=tracker"
        )

    # Read the files that the settings name, so that a bad one is reported before any training.
    recorded_noises(settings.augmentation.noises, _NOISE_CHECK_RATE)
    if settings.tree.questions:
        read_questions(Path(settings.tree.questions), announce=True)
    return settings, user_keys


def _with_unit_duration_weight(settings: Settings, user_keys: Collection[str]) -> Settings:
    """Set the duration weight to 1, and rebalance the insertion penalty unless the user set it."""
    search = settings.search
    penalty = search.insertion_penalty
    if "search.insertion_penalty" not in user_keys:
        penalty = rebalance_weights(
            search, search.lm_weight, 1.0, settings.model.states
        ).insertion_penalty
    return settings.updated({"search.duration_weight": 1.0, "search.insertion_penalty": penalty})


def augments_on_the_fly(settings: Settings) -> bool:
    """Return whether the network's speech is augmented anew in each epoch.

    An encoder is too slow for that, so its network is trained on the Gaussians' fixed copies.
    """
    return bool(settings.augmentation.network) and not settings.encoder.name


def settings_for_corpus_size(
    settings: Settings, preset: str, seconds: float, user_keys: Collection[str]
) -> Settings:
    """Fit the settings to this much speech, and log what changed. The `user_keys` stay as set."""
    changes: dict[str, Any] = {}
    is_small = seconds < 60 * settings.training.small_minutes
    if is_small and _keeps_method_of(preset, settings):
        changes |= SMALL_CORPUS

    epochs = _network_epochs(seconds, settings)
    if settings.neural.epochs and epochs != settings.neural.epochs:
        changes["neural.epochs"] = epochs

    if settings.finetuning.epochs:
        epochs = finetuning_epochs(seconds, settings, is_slow=device_is_slow())
        if epochs != settings.finetuning.epochs:
            changes["finetuning.epochs"] = epochs
    changes = {key: value for key, value in changes.items() if key not in user_keys}

    explanation = ""
    if "tree.structures" in changes:
        explanation = "mixing several trees, unless training.small_minutes=0: "
    listing = ", ".join(f"{key}={value}" for key, value in changes.items())
    log.info(
        "Chosen for %.1f minutes of speech: %s%s",
        seconds / 60,
        explanation,
        listing or "the settings as they are",
    )
    return settings.updated(changes)


def settings_for_first_labels(settings: Settings, user_keys: Collection[str]) -> Settings:
    """Return the settings for a start from another model's labels. The `user_keys` stay as set."""
    changes = {key: value for key, value in FROM_LABELS.items() if key not in user_keys}
    return settings.updated(changes)


def settings_for_kind_of_sound(settings: Settings, corpus: Sequence[Utterance]) -> Settings:
    """Turn the detector of speech off for a corpus, such as one of song, that it would drop."""
    transcribed = [utterance for utterance in corpus if utterance.words]
    stride = max(len(transcribed) // _DETECTED_UTTERANCES, 1)

    is_missed = []
    for utterance in transcribed[::stride]:
        # Any fault of the file has been reported already.
        with suppress(HsmmasrError), silenced():
            audio = read_utterance_audio(utterance, speech_detector.RATE)
            is_clear = speech_detector.detect_sounds(audio).speech > speech_detector.CLEAR_SPEECH
            is_missed.append(is_clear.mean() < _MIN_CLEAR_SHARE)
    if sum(is_missed) <= _MAX_MISSED_SHARE * len(is_missed):
        return settings

    log.info("These recordings do not sound like speech, so the model will search all sounds")
    return settings.updated({"model.speech_only": False})


def _keeps_method_of(preset: str, settings: Settings) -> bool:
    """Return whether the settings train by the same method as the preset that they came from."""
    values = settings.flat()
    preset_values = preset_settings(preset).flat()
    return all(values[key] == preset_values[key] for key in _METHOD_KEYS)


def _network_epochs(seconds: float, settings: Settings) -> int:
    """Return the epochs with which the network hears from `min_hours` to `max_hours` of speech."""
    neural = settings.neural
    versions = len(settings.training.speeds) if augments_on_the_fly(settings) else settings.versions
    return _epochs_within(neural.epochs, seconds * versions, neural.min_hours, neural.max_hours)


def finetuning_epochs(seconds: float, settings: Settings, *, is_slow: bool) -> int:
    """Return the epochs of fine-tuning for so many seconds of speech, on a fast or slow device."""
    epochs = settings.finetuning.epochs
    if is_slow:
        epochs = min(epochs, _MAX_SLOW_FINETUNING_EPOCHS)
    return _epochs_within(epochs, seconds, *_FINETUNING_HOURS)


def _epochs_within(epochs: int, epoch_seconds: float, min_hours: float, max_hours: float) -> int:
    hours_per_epoch = epoch_seconds / 3600
    fewest = min(round(min_hours / hours_per_epoch), _MAX_RAISED_EPOCHS)
    most = max(1, round(max_hours / hours_per_epoch))
    return min(max(epochs, fewest), most)

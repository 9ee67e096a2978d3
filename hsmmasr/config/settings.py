"""Every setting, its default and its limits."""

from __future__ import annotations

import dataclasses
import difflib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import HsmmasrError

_DECIMAL = r"\d+(\.\d+)?"


def _number(default: float, low: float, high: float = math.inf) -> Any:
    return field(default=default, metadata={"range": (low, high)})


def _choice(*choices: str) -> Any:
    return field(default=choices[0], metadata={"choices": choices})


def _pattern(default: str, pattern: str, meaning: str) -> Any:
    return field(default=default, metadata={"pattern": (pattern, meaning)})


@dataclass(frozen=True)
class FeatureSettings:
    kind: str = _choice("mfcc", "mcep")
    sample_rate: int = _number(0, 0, 96000)
    window_ms: float = _number(25.0, 5, 100)
    shift_ms: float = _number(10.0, 1, 50)
    coefficients: int = _number(13, 2, 60)
    filters: int = _number(26, 8, 128)
    delta_window: int = _number(2, 1, 5)
    normalization: str = _choice("utterance", "speaker")
    prior_seconds: float = _number(1.0, 0, 1000)
    pitch: bool = False
    pitch_weight: float = _number(1.0, 0, 100)
    pitch_source: str = _choice("tracker", "files")
    pitch_normalization: str = _choice("speaker", "utterance")
    pitch_min_hz: float = _number(65.0, 30, 200)
    pitch_max_hz: float = _number(600.0, 201, 2000)

    @property
    def sidecars(self) -> tuple[str, ...]:
        """The suffixes of the files that must lie beside each recording."""
        return (".f0",) if self.pitch and self.pitch_source == "files" else ()

    @property
    def uses_speakers(self) -> bool:
        return self.normalization == "speaker" or (
            self.pitch and self.pitch_normalization == "speaker"
        )


@dataclass(frozen=True)
class EncoderSettings:
    name: str = ""
    layers: str = _pattern("", r"([1-9]\d*( +|$)){0,6}", "layers, counted from 1,")
    dimension: int = _number(64, 2, 256)
    network_dimension: int = _number(256, 2, 1024)
    cepstra_weight: float = _number(0.15, 0, 100)
    rounds: int = _number(2, 1, 10)

    @property
    def layer_numbers(self) -> tuple[int, ...]:
        return tuple(sorted(set(map(int, self.layers.split()))))


@dataclass(frozen=True)
class LexiconSettings:
    units: str = _choice("auto", "letters", "phones")
    learn_probabilities: bool = False
    silence: str = "sil SIL sp pau"
    language: str = ""
    letters: str = ""
    vocabulary: str = _choice("auto", "open", "closed")
    joining_rounds: int = _number(1, 0, 3)
    spelling_order: int = _number(5, 2, 8)


@dataclass(frozen=True)
class ModelSettings:
    states: int = _number(3, 1, 10)
    context: str = _choice("triphone", "monophone")
    alignment_components: int = _number(16, 0, 256)
    refine_boundaries: bool = True


@dataclass(frozen=True)
class DurationSettings:
    family: str = _choice("gaussian", "geometric", "lognormal", "gamma", "poisson")
    bound: float = _number(2.0, 0.1, 20)
    training_bound: float = _number(10.0, 3, 50)
    variance_floor: float = _number(0.5, 0.01, 100)
    smoothing: float = _number(2.0, 0)
    normalize: bool = False
    speaking_rate: bool = True
    tying: str = _choice("separate", "monophone", "outputs")
    statistics: str = _choice("hsmm", "hmm")
    phones: bool = True
    monophone_weight: float = _number(0.5, 0, 1)


@dataclass(frozen=True)
class TreeSettings:
    mdl_weight: float = _number(1.0, 0)
    allow_for_repeats: bool = True
    duration_mdl_weight: float = _number(1.0, 0)
    min_frames: float = _number(50.0, 0)
    min_segments: float = _number(20.0, 0)
    criterion: str = _choice("auto", "mdl", "cv")
    folds: int = _number(5, 2, 20)
    word_position: str = _choice("none", "outputs", "durations", "both")
    structures: str = _pattern(
        "", rf"((monophone|random|{_DECIMAL})( +|$)){{0,8}}", "monophone, random or MDL weights"
    )
    questions: str = ""
    streams: str = _choice("separate", "shared")


@dataclass(frozen=True)
class MixtureSettings:
    components: int = _number(0, 0, 256)
    frames_per_gaussian: float = _number(50.0, 5)
    variance_floor: float = _number(0.01, 1e-6, 1)
    smoothing: float = _number(10.0, 0)


@dataclass(frozen=True)
class TrainingSettings:
    criterion: str = _choice("ml", "bayes")
    labels: str = ""
    check_transcripts: bool = True
    speed_perturbation: float = _number(0.0, 0, 0.3)
    small_minutes: float = _number(30.0, 0)
    sample_hours: float = _number(0.0, 0)
    monophone_passes: int = _number(8, 1, 1000)
    tied_passes: int = _number(1, 0, 1000)
    mixture_passes: int = _number(2, 1, 1000)
    final_passes: int = _number(2, 0, 1000)
    beam: float = _number(100.0, 1)
    seed: int = _number(0, 0, 2**31)
    tune: bool = True
    tune_transitions: bool = True

    @property
    def speeds(self) -> tuple[float, ...]:
        change = self.speed_perturbation
        return (1.0, 1 - change, 1 + change) if change else (1.0,)


@dataclass(frozen=True)
class AugmentationSettings:
    copies: int = _number(0, 0, 20)
    network: float = _number(0.0, 0, 1)
    noise: float = _number(0.6, 0, 1)
    lowest_snr: float = _number(0.0, -10, 25)
    noises: str = ""
    reverberation: float = _number(0.35, 0, 1)
    telephone: float = _number(0.25, 0, 1)
    gain: float = _number(0.2, 0, 1)
    speed: float = _number(0.7, 0, 1)
    cuts: float = _number(0.2, 0, 1)


@dataclass(frozen=True)
class AnnealingSettings:
    temperatures: int = _number(0, 0, 1000)
    steps: int = _number(2, 1, 1000)
    exponent: float = _number(1.0, 0.001, 200)
    states: bool = True
    structure_posterior: str = _choice("scheduled", "estimated")
    structure_exponent: float = _number(1.0, 0.001, 200)
    structure_stop: float = _number(1.0, 0, 1)
    decoding: str = _choice("best", "all")


@dataclass(frozen=True)
class BayesSettings:
    mean_frames: float = _number(2.0, 1e-6, 1e6)
    variance_frames: float = _number(15.0, 1e-6, 1e6)
    weight_count: float = _number(1.0, 1, 1e6)
    segments: float = _number(3.0, 1e-6, 1e6)
    decoding: str = _choice("predictive", "expected")


@dataclass(frozen=True)
class TransformSettings:
    splice: int = _number(0, 0, 10)
    speakers: bool = False
    prior_frames: float = _number(200.0, 1, 1e9)
    passes: int = _number(1, 1, 5)


@dataclass(frozen=True)
class NeuralSettings:
    epochs: int = _number(0, 0, 1000)
    min_hours: float = _number(0.0, 0)
    max_hours: float = _number(80.0, 0.01)
    inputs: str = _choice("spectrum", "all")
    blocks: int = _number(5, 1, 20)
    width: int = _number(192, 64, 1024)
    learning_rate: float = _number(0.004, 1e-6, 0.1)
    weight_decay: float = _number(0.15, 0, 5)
    perturbation: float = _number(1.0, 0, 4)
    mmi_share: float = _number(0.4, 0, 1)
    weight: float = _number(0.7, 0, 1)
    replaces: str = _choice("spectrum", "all")


@dataclass(frozen=True)
class SearchSettings:
    beam: float = _number(180.0, 0.001)
    max_active: int = _number(5000, 1, 10**8)
    duration_weight: float = _number(5.0, 0, 1000)
    lm_weight: float = _number(10.0, 0, 1000)
    insertion_penalty: float = _number(0.0, -10000, 10000)
    new_word_penalty: float = _number(0.0, -10000, 10000)
    phone_duration_weight: float = _number(7.0, 0, 1000)
    lattice_beam: float = _number(100.0, 0.01, 1e5)
    minimum_risk: bool = False
    rejection: float = _number(0.5, 0, 1)
    rescore: int = _number(0, 0, 10000)
    first_pass_lm_weight: float = _number(10.0, 0, 1000)
    first_pass_penalty: float = _number(0.0, -10000, 10000)


@dataclass(frozen=True)
class Settings:
    """All settings, addressed as `section.name`. docs/settings.md explains each."""

    features: FeatureSettings = FeatureSettings()
    encoder: EncoderSettings = EncoderSettings()
    lexicon: LexiconSettings = LexiconSettings()
    model: ModelSettings = ModelSettings()
    duration: DurationSettings = DurationSettings()
    tree: TreeSettings = TreeSettings()
    mixture: MixtureSettings = MixtureSettings()
    training: TrainingSettings = TrainingSettings()
    augmentation: AugmentationSettings = AugmentationSettings()
    annealing: AnnealingSettings = AnnealingSettings()
    bayes: BayesSettings = BayesSettings()
    transform: TransformSettings = TransformSettings()
    neural: NeuralSettings = NeuralSettings()
    search: SearchSettings = SearchSettings()

    @property
    def weighs_durations(self) -> bool:
        """False for the textbook HMM, whose transition probabilities keep weight 1."""
        return self.duration.family != "geometric" or self.training.tune_transitions

    @property
    def cross_validates(self) -> bool:
        return self.tree.criterion == "cv"

    @property
    def models_phone_durations(self) -> bool:
        return self.duration.phones and self.duration.family != "geometric"

    @property
    def versions(self) -> int:
        """How many times the Gaussians hear each recording."""
        return len(self.training.speeds) + self.augmentation.copies

    def flat(self) -> dict[str, Any]:
        return dict(flatten(dataclasses.asdict(self)))

    def updated(self, changes: Mapping[str, Any]) -> Settings:
        """A copy with checked changes. Keys are dotted or nested; values are typed or text."""
        settings, known = self, self.flat()
        for key, value in flatten(changes):
            if key not in known:
                close = difflib.get_close_matches(key, known, n=1)
                raise HsmmasrError(
                    f"unknown setting '{key}'" + (f"; did you mean '{close[0]}'?" if close else "")
                )
            section_name, name = key.split(".")
            section = getattr(settings, section_name)
            checked = _checked(key, value, section.__dataclass_fields__[name])
            settings = dataclasses.replace(
                settings, **{section_name: dataclasses.replace(section, **{name: checked})}
            )
        return settings


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _checked(key: str, value: Any, declared: dataclasses.Field[Any]) -> Any:
    text = str(value).strip()
    if declared.type == "bool":
        if text.lower() not in ("true", "false"):
            raise HsmmasrError(f"{key} must be true or false, not '{text}'")
        return text.lower() == "true"
    if "choices" in declared.metadata:
        if text.lower() not in declared.metadata["choices"]:
            raise HsmmasrError(
                f"{key} must be one of {', '.join(declared.metadata['choices'])}, not '{text}'"
            )
        return text.lower()
    if "pattern" in declared.metadata and not re.fullmatch(declared.metadata["pattern"][0], text):
        raise HsmmasrError(
            f"{key} must list {declared.metadata['pattern'][1]} with spaces between, not '{text}'"
        )
    if declared.type == "str":
        return text
    low, high = declared.metadata["range"]
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    whole = declared.type == "int"
    if not low <= number <= high or (whole and not number.is_integer()):
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise HsmmasrError(
            f"{key} must be a {'whole ' if whole else ''}number {limits}, not '{text}'"
        )
    return int(number) if whole else number

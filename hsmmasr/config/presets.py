"""Named sets of changes to the default settings."""

from __future__ import annotations

from typing import Any

from ..errors import HsmmasrError
from .settings import Settings

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "hmm": {"duration.family": "geometric"},
    "accurate": {
        "features.normalization": "speaker",
        "lexicon.learn_probabilities": True,
        "transform.splice": 4,
        "transform.speakers": True,
        "transform.passes": 2,
        "tree.word_position": "both",
        "tree.mdl_weight": 1.4,
        "tree.duration_mdl_weight": 2.0,
        "duration.family": "gamma",
        "duration.bound": 3.0,
        "mixture.frames_per_gaussian": 100.0,
        "neural.epochs": 20,
        "neural.max_hours": 55.0,
        "search.beam": 220.0,
        "search.max_active": 4000,
        "search.minimum_risk": True,
        "search.lm_weight": 12.0,
        "search.duration_weight": 1.5,
        "search.phone_duration_weight": 4.5,
        "search.insertion_penalty": 19.0,
    },
    "pretrained": {
        "encoder.name": "openai/whisper-small",
        "features.pitch": True,
        "features.pitch_weight": 0.2,
        "lexicon.learn_probabilities": True,
        "tree.word_position": "both",
        "tree.streams": "shared",
        "tree.mdl_weight": 2.5,
        "tree.duration_mdl_weight": 2.0,
        "duration.family": "gamma",
        "duration.bound": 3.0,
        "mixture.frames_per_gaussian": 100.0,
        "training.tied_passes": 2,
        "training.mixture_passes": 1,
        "training.beam": 120.0,
        "neural.epochs": 9,
        "neural.perturbation": 1.5,
        "neural.min_hours": 5.0,
        "neural.max_hours": 20.0,
        "neural.inputs": "all",
        "neural.blocks": 2,
        "search.beam": 360.0,
        "search.lattice_beam": 160.0,
        "search.max_active": 3000,
        "search.minimum_risk": True,
        "search.phone_duration_weight": 8.0,
        "search.lm_weight": 20.0,
        "search.new_word_penalty": 20.0,
        "search.duration_weight": 2.5,
        "search.insertion_penalty": 0.0,
    },
    "paper": {
        "features.kind": "mcep",
        "features.shift_ms": 5.0,
        "features.coefficients": 25,
        "duration.family": "gaussian",
        "duration.bound": 2.0,
        "duration.phones": False,
        "duration.speaking_rate": False,
        "tree.mdl_weight": 1.0,
        "tree.allow_for_repeats": False,
        "tree.duration_mdl_weight": 1.0,
        "mixture.components": 1,
        "model.alignment_components": 0,
        "mixture.smoothing": 0.0,
        "training.check_transcripts": False,
        "training.small_minutes": 0.0,
        "training.tied_passes": 3,
        "training.tune_transitions": False,
        # Twice the frames and twice the dimensions make all scores larger.
        "training.beam": 250.0,
        "search.beam": 350.0,
        "search.lattice_beam": 180.0,
        "search.max_active": 2000,
        "search.lm_weight": 22.0,
        "search.duration_weight": 12.0,
        "search.insertion_penalty": -35.0,
        "search.first_pass_penalty": 8.0,
        "search.first_pass_lm_weight": 22.0,
    },
}


AUGMENTED: dict[str, Any] = {"augmentation.copies": 1, "augmentation.network": 0.75}

# With little speech no single tree is reliable, and mixing several costs only seconds.
SMALL_CORPUS: dict[str, Any] = {
    "tree.structures": "monophone 2 0.3",
    "tree.mdl_weight": 0.7,
    "tree.min_frames": 25.0,
    "annealing.structure_stop": 0.0,
    "mixture.frames_per_gaussian": 20.0,
    "mixture.smoothing": 40.0,
    "training.tied_passes": 4,
    "training.mixture_passes": 3,
}


def preset_settings(name: str) -> Settings:
    if name not in PRESETS:
        raise HsmmasrError(f"unknown preset '{name}'; choose from {', '.join(PRESETS)}")
    return Settings().updated(PRESETS[name])

"""Named sets of changes to the default settings.

A preset's search weights are where tuning starts, and its beams suit the scale of its scores.
"""

from __future__ import annotations

from typing import Any

from ..errors import HsmmasrError
from .settings import Settings

# The fewest errors that the corpus alone can give, at the cost of time.
_ACCURATE: dict[str, Any] = {
    # Remove what differs between speakers: their cepstral means, and then, after LDA and MLLT, an
    # fMLLR transform for each.
    "features.normalization": "speaker",
    "transform.splice": 4,
    "transform.speakers": True,
    "transform.passes": 2,
    # Model how words are really spoken: their variants, their pauses and their edges.
    "lexicon.learn_probabilities": True,
    "tree.word_position": "both",
    # Larger MDL weights and more frames for each Gaussian keep the trees and the mixtures small.
    "tree.mdl_weight": 1.4,
    "tree.duration_mdl_weight": 2.0,
    "mixture.frames_per_gaussian": 100.0,
    # Durations are skewed towards long ones, which a gamma can follow and a Gaussian cannot.
    "duration.family": "gamma",
    "duration.bound": 3.0,
    # The limit on hours bounds the time that the network takes on a large corpus.
    "neural.epochs": 20,
    "neural.max_hours": 55.0,
    # On festvox-ru and LibriSpeech, 4,000 active states give the same errors as 10,000.
    "search.beam": 220.0,
    "search.max_active": 4000,
    "search.minimum_risk": True,
    # The network's context already tells roughly how long a state lasts, so durations weigh less.
    "search.lm_weight": 12.0,
    "search.duration_weight": 1.5,
    "search.phone_duration_weight": 4.5,
    "search.insertion_penalty": 19.0,
}

# The HSMM over a frozen encoder, for languages with too little speech to learn acoustics from. The
# values were set on development data.
_PRETRAINED: dict[str, Any] = {
    "encoder.name": "openai/whisper-small",
    # Pitch carries the tones that the encoder passes over. Shared trees keep the graph small.
    "features.pitch": True,
    "features.pitch_weight": 0.2,
    "tree.streams": "shared",
    # Words and durations are modelled as in the accurate preset.
    "lexicon.learn_probabilities": True,
    "tree.word_position": "both",
    "tree.duration_mdl_weight": 2.0,
    "duration.family": "gamma",
    "duration.bound": 3.0,
    # Few tied states and Gaussians are trained over the encoder's features, in few passes.
    "tree.mdl_weight": 2.5,
    "mixture.frames_per_gaussian": 100.0,
    "training.tied_passes": 2,
    "training.mixture_passes": 1,
    "training.beam": 120.0,
    # A small network reads all the features. A corpus of only minutes gets more epochs.
    "neural.epochs": 9,
    "neural.perturbation": 1.5,
    "neural.min_hours": 5.0,
    "neural.max_hours": 20.0,
    "neural.inputs": "all",
    "neural.blocks": 2,
    # The language model's weight is twice the default, and the beam follows it.
    "search.beam": 360.0,
    "search.lattice_beam": 160.0,
    "search.max_active": 3000,
    "search.minimum_risk": True,
    "search.phone_duration_weight": 8.0,
    "search.lm_weight": 20.0,
    "search.new_word_penalty": 20.0,
    "search.duration_weight": 2.5,
    "search.insertion_penalty": 0.0,
}

# The same, with the encoder's upper layers trained on the corpus first.
_FINETUNED: dict[str, Any] = _PRETRAINED | {
    "finetuning.epochs": 8,
    # Half of the excerpts are altered, but by no noise so loud that it would hide their sounds.
    "augmentation.network": 0.5,
    "augmentation.lowest_snr": 5.0,
}

# The set-up of Oura et al., "A fully consistent hidden semi-Markov model-based speech recognition
# system". What it shares with the defaults is repeated, so that a new default does not change it.
_PAPER: dict[str, Any] = {
    # The paper's features and model.
    "features.kind": "mcep",
    "features.shift_ms": 5.0,
    "features.coefficients": 25,
    "duration.family": "gaussian",
    "duration.bound": 2.0,
    "tree.mdl_weight": 1.0,
    "tree.duration_mdl_weight": 1.0,
    "mixture.components": 1,
    # What this package adds to the paper's method is turned off.
    "duration.phones": False,
    "duration.speaking_rate": False,
    "tree.allow_for_repeats": False,
    "model.alignment_components": 0,
    "mixture.smoothing": 0.0,
    "training.check_transcripts": False,
    "training.small_minutes": 0.0,
    "training.tune_transitions": False,
    # No passes over mixtures follow, so the tied states get more of their own.
    "training.tied_passes": 3,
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
}

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    # The baseline that shows what explicit durations gain: it differs in nothing else.
    "hmm": {"duration.family": "geometric"},
    "accurate": _ACCURATE,
    "pretrained": _PRETRAINED,
    "finetuned": _FINETUNED,
    "paper": _PAPER,
}

# What `--augment` adds to any preset.
AUGMENTED: dict[str, Any] = {"augmentation.copies": 1, "augmentation.network": 0.75}

# What training adds to any preset for a corpus under `training.small_minutes`.
SMALL_CORPUS: dict[str, Any] = {
    # With little speech no single tree is reliable, and mixing several costs only seconds. Beside
    # the main tree stand monophones, and trees with 2 and 0.3 times its MDL weight. With
    # `structure_stop` at 0, annealing never favours the main tree, so all four weigh the same.
    "tree.structures": "monophone 2 0.3",
    "tree.mdl_weight": 0.7,
    "tree.min_frames": 25.0,
    "annealing.structure_stop": 0.0,
    # Each Gaussian has fewer frames, so its variance is smoothed more.
    "mixture.frames_per_gaussian": 20.0,
    "mixture.smoothing": 40.0,
    # The tied states and the mixtures get more passes, which are short on so little speech.
    "training.tied_passes": 4,
    "training.mixture_passes": 3,
}

# What training changes where it starts from the alignments of the nearest English phones. Each pass
# lets the boundaries drift further from those.
FROM_LABELS: dict[str, Any] = {"training.monophone_passes": 1}


def preset_settings(name: str) -> Settings:
    """Return the default settings with the changes of the preset of this name."""
    if name not in PRESETS:
        raise HsmmasrError(f"unknown preset '{name}'; choose from {', '.join(PRESETS)}")
    return Settings().updated(PRESETS[name])

"""A model for aligning another language, made of the nearest phones of a model that exists.

The new model's phones are called *units*. Most of the user's phones become one unit, and an
affricate or a diphthong may become several. In the tied-state streams and the network, a unit takes
the place of its nearest candidate, both as a phone and as a context in the decision trees.

Each unit also has a monophone in a further stream, which starts as the mixture of its candidates'
Gaussians, and durations of its own. Only those two are then fitted to the user's recordings.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.streams import FeatureStream, Mixtures
from ..acoustic.tree import Forest
from ..lexicon.lexicon import Lexicon
from ..lexicon.phones import FIRST_SPEECH, INSIDE, NOISE, SILENCE
from ..model.model import Model
from .supervision import Supervision, counts_and_sums

# In a model without monophones, the units' own stream takes this share of the first's weight.
_OWN_WEIGHT = 0.5
# Words that are said one by one are often far longer than any in the model's training. So a state
# may last this many standard deviations above its mean.
_DURATION_BOUND = 12.0

# Fitting is by maximum a posteriori estimation. Each constant below is the strength of a prior, as
# a number of observations: with that many in the user's speech, the estimate moves halfway from the
# prior to the data.
# A state's means are shifted. The prior is the shift that all states of speech share.
_MEAN_PRIOR_FRAMES = 10.0
# That shared shift is due to the voice and the channel. Its prior is no shift.
_VOICE_PRIOR_FRAMES = 100.0
# The prior of a state's mixture weights is the borrowed weights.
_WEIGHT_PRIOR_FRAMES = 20.0
# The prior of a unit's stretch is the tempo of all units, and that tempo's is the model's own.
_DURATION_PRIOR_PHONES = 4.0


@dataclass(frozen=True)
class Unit:
    """A phone of the new model.

    Attributes:
        name: Its name there.
        candidates: The phones of the old model that it is made of, the nearest first.
        length: How many times as long as the first of those it is expected to last.
    """

    name: str
    candidates: tuple[int, ...]
    length: float = 1.0


def borrowed_model(model: Model, units: Sequence[Unit]) -> Model:
    """Return a model for alignment whose phones are the units. Its lexicon has no words yet."""
    has_monophones = model.monophones is not None
    model = model.for_alignment
    names = model.lexicon.phones
    units = [Unit(names[SILENCE], (SILENCE,)), Unit(names[NOISE], (NOISE,)), *units]
    nearest = np.array([unit.candidates[0] for unit in units])

    tied_streams = list(model.acoustic.streams)
    if has_monophones:
        source = tied_streams.pop()
    else:
        source = replace(tied_streams[0], weight=_OWN_WEIGHT * tied_streams[0].weight)
        tied_streams[0] = replace(source, weight=(1 - _OWN_WEIGHT) * tied_streams[0].weight)
    streams = [replace(stream, tree=stream.tree.renamed(nearest)) for stream in tied_streams]

    durations = model.acoustic.durations.copied_for(nearest)
    lengths = np.array([unit.length for unit in units])
    acoustic = AcousticModel(
        streams=(*streams, _own_stream(source, units)),
        durations=durations.stretched_by_phone(lengths),
        pause_probability=model.acoustic.pause_probability,
    )
    return replace(
        model,
        settings=model.settings.updated({"duration.training_bound": _DURATION_BOUND}),
        acoustic=acoustic,
        lexicon=Lexicon(phones=tuple(unit.name for unit in units), words={}),
        phone_durations=None,
    )


def _own_stream(source: FeatureStream, units: Sequence[Unit]) -> FeatureStream:
    """Return monophones in which each state of a unit mixes that state of all its candidates."""
    mixtures = source.mixtures
    components = []
    log_weights = []
    for unit in units:
        contexts = np.array([(SILENCE, phone, SILENCE, INSIDE) for phone in unit.candidates])
        for leaves in source.tree.leaves(contexts).T:
            state_components = np.flatnonzero(np.isin(mixtures.owners, leaves))
            components.append(state_components)
            log_weights.append(mixtures.log_weights[state_components] - np.log(len(leaves)))

    rows = np.concatenate(components)
    own_mixtures = Mixtures(
        first=np.cumsum([0, *map(len, components)]),
        log_weights=np.concatenate(log_weights),
        means=mixtures.means[rows],
        variances=mixtures.variances[rows],
        log_absent=np.full(len(components), mixtures.log_absent[0]),
    )
    tree = Forest.unsplit(len(units), source.tree.roots.shape[1])
    return replace(source, tree=tree, mixtures=own_mixtures)


def fitted_to_speech(borrowed: Model, supervisions: Sequence[Supervision]) -> Model:
    """Return a borrowed model with its units' own stream and durations fitted to aligned speech."""
    acoustic = borrowed.acoustic
    *tied_streams, _ = acoustic.streams
    acoustic = replace(
        acoustic,
        streams=(*tied_streams, _fitted_stream(acoustic, supervisions)),
        durations=acoustic.durations.stretched_by_phone(_unit_stretches(acoustic, supervisions)),
    )
    return replace(borrowed, acoustic=acoustic)


def _fitted_stream(acoustic: AcousticModel, supervisions: Sequence[Supervision]) -> FeatureStream:
    """Return the units' own stream with maximum a posteriori means and weights.

    A few frames cannot place each Gaussian, so all those of a state move together. That shift is
    drawn towards the one that all of speech has. The weights learn which candidates fit.
    """
    stream = acoustic.streams[-1]
    mixtures = stream.mixtures
    counts, sums = counts_and_sums(acoustic, len(acoustic.streams) - 1, supervisions)

    state_counts = mixtures.sum_by_leaf(counts)[:, None]
    residuals = mixtures.sum_by_leaf(sums - counts[:, None] * mixtures.means)

    is_speech = stream.tree.phones_of_leaves >= FIRST_SPEECH
    voice_shift = residuals[is_speech].sum(axis=0)
    voice_shift /= state_counts[is_speech].sum() + _VOICE_PRIOR_FRAMES
    prior_shifts = is_speech[:, None] * voice_shift
    shifts = (residuals + _MEAN_PRIOR_FRAMES * prior_shifts) / (state_counts + _MEAN_PRIOR_FRAMES)

    owners = mixtures.owners
    weights = counts + _WEIGHT_PRIOR_FRAMES * np.exp(mixtures.log_weights)
    weights /= mixtures.sum_by_leaf(weights)[owners]
    fitted = replace(mixtures, means=mixtures.means + shifts[owners], log_weights=np.log(weights))
    return replace(stream, mixtures=fitted)


def _unit_stretches(acoustic: AcousticModel, supervisions: Sequence[Supervision]) -> np.ndarray:
    """Return how many times as long as expected each unit lasts, drawn towards the common tempo."""
    mean_durations, _ = acoustic.durations.mean_and_deviation()
    unit_count = len(acoustic.durations.tree.roots)
    counts = np.zeros(unit_count)
    log_ratios = np.zeros(unit_count)
    for supervision in supervisions:
        labels = supervision.states.labels
        first_states = np.flatnonzero(labels["state"] == 0)
        durations = np.add.reduceat(supervision.states.lengths, first_states)
        expected = np.add.reduceat(mean_durations[labels["duration"]], first_states)

        units = labels["phone"][first_states]
        np.add.at(counts, units, 1)
        np.add.at(log_ratios, units, np.log(durations / expected))

    speech_count = counts[FIRST_SPEECH:].sum()
    log_tempo = log_ratios[FIRST_SPEECH:].sum() / (speech_count + _DURATION_PRIOR_PHONES)
    prior_log_ratio = _DURATION_PRIOR_PHONES * log_tempo
    return np.exp((log_ratios + prior_log_ratio) / (counts + _DURATION_PRIOR_PHONES))

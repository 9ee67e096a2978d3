"""From untied statistics to a model with new trees and one Gaussian in each leaf."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.durations import LOG_SQUARES, Durations, estimate
from ...acoustic.statistics import sum_rows
from ...acoustic.streams import FeatureStream, Mixtures
from ...acoustic.tree import Forest
from ...config.settings import Settings
from ...formats.language.questions import read_questions
from ...lexicon.phones import BEGIN, CENTER, END, FIRST_SPEECH, INSIDE, POSITION, SINGLE
from ..mstep.update import overall_variance, update_durations, update_mixtures
from .clustering import (
    duration_criterion,
    gaussian_log_likelihood,
    grow_phone_trees,
    grow_state_trees,
    output_criterion,
)
from .cross_validation import cross_validated_durations, cross_validated_outputs
from .questions import Questions, derived_questions, named_questions

_POSITION_SETS = [BEGIN], [INSIDE], [END], [SINGLE], [BEGIN, SINGLE], [END, SINGLE]
_RANDOM_SHARE = 0.3
# Prose stays well below this. Spelled names and numbers reach four times as much.
_VARIED_CHANCE = 7.2e-4


def repetition_factor(sentences: Iterable[Sequence[int]]) -> float:
    """A text that says the same things over and over shows less about contexts than its number of frames suggests.

    Two measures count, and more of a varied text raises neither: the chance that two runs of four phones are the
    same, and how often a sentence is said.
    """
    said = Counter(map(tuple, sentences))
    runs = Counter(
        phones[k : k + 4] for phones in said.elements() for k in range(max(len(phones) - 3, 1))
    )
    chance = sum(n * (n - 1) for n in runs.values()) / max(runs.total() * (runs.total() - 1), 1)
    readings = sum(n * len(phones) for phones, n in said.items()) / max(sum(map(len, said)), 1)
    return float(np.clip(max((chance / _VARIED_CHANCE) ** 0.25, readings**0.5), 1, 2))


class Tying:
    """`folds` holds the untied statistics of each part of the corpus; without cross-validation there is one.

    `repetition` multiplies the MDL weight of the output trees.
    """

    def __init__(
        self,
        contexts: np.ndarray,
        folds: Sequence[dict[str, np.ndarray]],
        phones: Sequence[str],
        settings: Settings,
        repetition: float = 1.0,
    ) -> None:
        self._contexts, self._phones, self._settings = contexts, phones, settings
        shape = len(contexts), settings.model.states, -1
        # Each is (contexts, states, folds, n).
        self._folds = {
            name: np.stack([fold[name].reshape(shape) for fold in folds], axis=2)
            for name in folds[0]
        }
        self._sums = {name: values.sum(axis=2) for name, values in self._folds.items()}
        self._repetition = repetition if settings.tree.allow_for_repeats else 1.0
        self._cross_validated = len(folds) > 1
        self._sets = self._phone_sets("untied0")

    def tie(self, model: AcousticModel, structures: Sequence[str] = ()) -> AcousticModel:
        """`structures` are further trees over the spectrum, as in the setting `tree.structures`."""
        spectrum, others = model.streams[0], [stream for stream in model.streams if stream.start]
        trees = [
            self._output_tree(spectrum, kind, seed) for seed, kind in enumerate(("", *structures))
        ]
        pairs = [(dataclasses.replace(spectrum, weight=1 / len(trees)), tree) for tree in trees]
        shared = self._settings.tree.streams == "shared"
        pairs += [(stream, trees[0] if shared else self._output_tree(stream)) for stream in others]
        return self.tie_durations(
            dataclasses.replace(model, streams=tuple(self._refitted(*pair) for pair in pairs))
        )

    def tie_durations(self, model: AcousticModel) -> AcousticModel:
        tree = self._duration_tree(model)
        moments = self._by_leaf("untied_durations", tree)
        durations = update_durations(
            inherited_durations(model.durations, tree), moments, self._settings.duration
        )
        return dataclasses.replace(model, durations=durations)

    def in_family(self, model: AcousticModel, family: str) -> AcousticModel:
        """With durations of another family, tied afresh."""
        old, rows = model.durations, self._sums["untied_durations"]
        speech = old.tree.phones_of_leaves >= FIRST_SPEECH
        pooled = estimate(
            family,
            rows[rows[..., LOG_SQUARES] > 0].sum(axis=0),
            self._settings.duration.variance_floor,
        )
        start = Durations(
            family, old.tree, np.where(speech[:, None], pooled, old.parameters), ~speech
        )
        return self.tie_durations(dataclasses.replace(model, durations=start))

    def _floor(self, name: str) -> np.ndarray:
        return self._settings.mixture.variance_floor * overall_variance(self._sums[name])

    def _phone_sets(self, name: str) -> list[tuple[int, Sequence[int]]]:
        settings = self._settings
        if settings.tree.questions:
            named = read_questions(Path(settings.tree.questions))
            return named_questions(named, self._phones, settings.lexicon.silence.split())
        by_phone = sum_rows(self._sums[name], self._contexts[:, CENTER], len(self._phones))
        return derived_questions(
            by_phone, partial(gaussian_log_likelihood, floor=self._floor(name))
        )

    def _questions(self, sets: list[tuple[int, Sequence[int]]], *, positions: bool) -> Questions:
        return Questions.from_sets(
            [*sets, *((POSITION, each) for each in _POSITION_SETS if positions)], len(self._phones)
        )

    def _output_tree(self, stream: FeatureStream, kind: str = "", seed: int = 0) -> Forest:
        name, limits = f"untied{stream.start}", self._settings.tree
        if kind == "monophone" or self._settings.model.context == "monophone":
            return Forest.unsplit(len(self._phones), self._settings.model.states)
        # Phones that sound alike need not have the same pitch, so those streams add questions of their own.
        sets = self._sets + (self._phone_sets(name) if stream.start else [])
        if kind == "random":
            random = np.random.default_rng(seed)
            sets = [each for each in sets if random.random() < _RANDOM_SHARE]
        questions = self._questions(sets, positions=limits.word_position in ("outputs", "both"))
        if self._cross_validated and kind in ("", "random"):
            statistics, criterion = (
                self._folds[name],
                cross_validated_outputs(self._sums[name], limits.min_frames),
            )
        else:
            weight = limits.mdl_weight if kind in ("", "random") else float(kind)
            statistics, criterion = (
                self._sums[name],
                output_criterion(self._floor(name), weight * self._repetition, limits.min_frames),
            )
        return grow_state_trees(self._contexts, statistics, len(self._phones), questions, criterion)

    def _duration_tree(self, model: AcousticModel) -> Forest:
        settings, limits, family = self._settings, self._settings.tree, model.durations.family
        if settings.duration.tying == "outputs":
            return model.streams[0].tree
        if settings.duration.tying == "monophone" or settings.model.context == "monophone":
            return Forest.unsplit(len(self._phones), model.states)
        moments, floor = self._sums["untied_durations"], settings.duration.variance_floor
        if self._cross_validated:
            criterion = cross_validated_durations(family, moments, floor, limits.min_segments)
            moments = self._folds["untied_durations"].swapaxes(1, 2)
        else:
            criterion = duration_criterion(
                family, model.states, floor, limits.duration_mdl_weight, limits.min_segments
            )
        questions = self._questions(
            self._sets, positions=limits.word_position in ("durations", "both")
        )
        return grow_phone_trees(
            self._contexts, moments, model.states, len(self._phones), questions, criterion
        )

    def _by_leaf(self, name: str, tree: Forest) -> np.ndarray:
        values = self._sums[name]
        return sum_rows(
            values.reshape(-1, values.shape[-1]),
            tree.leaves(self._contexts).reshape(-1),
            tree.leaf_count,
        )

    def _refitted(self, stream: FeatureStream, tree: Forest) -> FeatureStream:
        stream = inherited_stream(stream, tree)
        statistics = self._by_leaf(f"untied{stream.start}", tree)
        return dataclasses.replace(
            stream, mixtures=update_mixtures(stream, statistics, self._settings.mixture)
        )


def _old_leaves(old: Forest, new: Forest) -> np.ndarray:
    """For each new leaf, an old one of the same phone and state. It stands in where a phone has no data."""
    return np.unique(old.roots_of_leaves, return_index=True)[1][new.roots_of_leaves]


def inherited_stream(stream: FeatureStream, tree: Forest) -> FeatureStream:
    old, leaves = stream.mixtures, _old_leaves(stream.tree, tree)
    mixtures = Mixtures.single(
        old.means[old.first[leaves]], old.variances[old.first[leaves]], old.log_absent[leaves]
    )
    return dataclasses.replace(stream, tree=tree, mixtures=mixtures)


def inherited_durations(old: Durations, tree: Forest) -> Durations:
    leaves = _old_leaves(old.tree, tree)
    return Durations(old.family, tree, old.parameters[leaves], old.loops[leaves])

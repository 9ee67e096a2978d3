"""From the statistics of untied states to a model with new trees and one Gaussian in each leaf.

This module chooses the questions and the criterion that the settings ask for, has `clustering.py`
grow the trees, and estimates their leaves.
"""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...acoustic.acoustic_model import AcousticModel
from ...acoustic.durations import Durations
from ...acoustic.statistics import sum_rows
from ...acoustic.streams import FeatureStream, Mixtures
from ...acoustic.tree import Forest
from ...config.settings import Settings
from ...distributions.duration_family import LOG_SQUARES
from ...distributions.durations import FAMILIES
from ...formats.language.questions import read_questions
from ...lexicon.phones import BEGIN, CENTER, END, FIRST_SPEECH, INSIDE, POSITION, SINGLE
from ..mstep.update import overall_variance, update_durations, update_mixtures
from .clustering import grow_phone_trees, grow_state_trees
from .criteria import (
    cross_validated_durations,
    cross_validated_outputs,
    duration_criterion,
    gaussian_log_likelihood,
    output_criterion,
)
from .questions import Question, Questions, derived_questions, named_questions

# Questions about a phone's position: each of the four, and whether it starts or ends its word.
_POSITION_QUESTIONS: list[Question] = [
    (POSITION, [BEGIN]),
    (POSITION, [INSIDE]),
    (POSITION, [END]),
    (POSITION, [SINGLE]),
    (POSITION, [BEGIN, SINGLE]),
    (POSITION, [END, SINGLE]),
]
# The structure of the ordinary trees, beside those that `tree.structures` may name.
_ORDINARY = ""
# A random structure may ask this share of the questions. More would make it more ordinary.
_RANDOM_QUESTION_SHARE = 0.3

# Repetition is measured on runs of so many phones.
_RUN_PHONES = 4
# The chance that two such runs are the same, up to which a text counts as varied. Prose stays well
# below this. Spelled names and numbers reach four times as much.
_VARIED_TEXT_CHANCE = 7.2e-4
# Repetition raises the MDL weight by this factor at most.
_MAX_REPETITION_FACTOR = 2


class StateTying:
    """Grows trees from the statistics of untied states, and fits a model to them.

    Args:
        contexts: The contexts that occur in training, (contexts, 4).
        folds: The untied statistics of each part of the corpus. With more than one part, the trees
            are cross-validated. The entry "untied{start}" belongs to the stream that starts at that
            feature column, and "untied_durations" to the durations. Each has a row for every state
            of every context.
        phones: The names of the phones.
        settings: The settings of training.
        repetition: The `repetition_factor`, which multiplies the MDL weight of the output trees.
    """

    def __init__(
        self,
        contexts: np.ndarray,
        folds: Sequence[dict[str, np.ndarray]],
        phones: Sequence[str],
        settings: Settings,
        repetition: float = 1.0,
    ) -> None:
        self._contexts = contexts
        self._phones = phones
        self._settings = settings
        self._repetition = repetition if settings.tree.allow_for_repeats else 1.0
        self._cross_validates = len(folds) > 1

        # These are of shape (contexts, states, folds, columns) and (contexts, states, columns).
        self._fold_statistics = {}
        self._statistics = {}
        for name in folds[0]:
            parts = [fold[name].reshape(len(contexts), settings.model.states, -1) for fold in folds]
            self._fold_statistics[name] = np.stack(parts, axis=2)
            self._statistics[name] = self._fold_statistics[name].sum(axis=2)

        self._spectral_questions = self._phone_questions("untied0")

    def tie(self, model: AcousticModel, structures: Sequence[str] = ()) -> AcousticModel:
        """Return the model with new output trees and duration trees, and one Gaussian in a leaf.

        Each of `structures` adds a further stream over the spectrum, with trees of its own. It is
        "monophone", "random" or an MDL weight, as in the setting `tree.structures`.
        """
        spectrum = dataclasses.replace(model.streams[0], weight=1 / (1 + len(structures)))
        streams = []
        for seed, structure in enumerate((_ORDINARY, *structures)):
            tree = self._grow_output_trees(spectrum, structure, seed)
            streams.append(self._fit_stream(spectrum, tree))

        other_streams = [stream for stream in model.streams if stream.start > 0]
        for stream in other_streams:
            if self._settings.tree.streams == "shared":
                tree = streams[0].tree
            else:
                tree = self._grow_output_trees(stream)
            streams.append(self._fit_stream(stream, tree))

        return self._tie_durations(dataclasses.replace(model, streams=tuple(streams)))

    def with_duration_family(self, model: AcousticModel, family: str) -> AcousticModel:
        """Return the model with durations of another family, under newly grown trees."""
        # Speech states start from one estimate for them all, which those without data will keep.
        moments = self._statistics["untied_durations"]
        pooled_moments = moments[moments[..., LOG_SQUARES] > 0].sum(axis=0)
        pooled = FAMILIES[family].estimate(pooled_moments, self._settings.duration.variance_floor)

        old = model.durations
        is_speech = old.tree.phones_of_leaves >= FIRST_SPEECH
        initial = Durations(
            family=family,
            tree=old.tree,
            parameters=np.where(is_speech[:, None], pooled, old.parameters),
            loops=~is_speech,
        )
        return self._tie_durations(dataclasses.replace(model, durations=initial))

    def _grow_output_trees(
        self, stream: FeatureStream, structure: str = _ORDINARY, seed: int = 0
    ) -> Forest:
        """Grow a stream's trees. `seed` picks the questions of a random structure."""
        if structure == "monophone" or self._settings.model.context == "monophone":
            return Forest.unsplit(len(self._phones), self._settings.model.states)
        settings = self._settings.tree
        name = f"untied{stream.start}"

        phone_questions = self._spectral_questions
        if stream.start > 0:
            # Phones that sound alike need not have the same pitch, so this stream adds its own.
            phone_questions = phone_questions + self._phone_questions(name)
        if structure == "random":
            random = np.random.default_rng(seed)
            phone_questions = [
                question for question in phone_questions if random.random() < _RANDOM_QUESTION_SHARE
            ]
        questions = self._all_questions(phone_questions, "outputs")

        names_weight = structure not in (_ORDINARY, "random")
        if self._cross_validates and not names_weight:
            statistics = self._fold_statistics[name]
            criterion = cross_validated_outputs(self._statistics[name], settings.min_frames)
        else:
            statistics = self._statistics[name]
            mdl_weight = float(structure) if names_weight else settings.mdl_weight
            criterion = output_criterion(
                floor=self._variance_floor(name),
                weight=mdl_weight * self._repetition,
                min_frames=settings.min_frames,
            )
        return grow_state_trees(self._contexts, statistics, len(self._phones), questions, criterion)

    def _grow_duration_trees(self, model: AcousticModel) -> Forest:
        """Grow the duration trees, or return what `duration.tying` asks for in their place."""
        settings = self._settings
        if settings.duration.tying == "outputs":
            return model.streams[0].tree
        if settings.duration.tying == "monophone" or settings.model.context == "monophone":
            return Forest.unsplit(len(self._phones), model.states)

        if self._cross_validates:
            # The criterion takes the folds before the states.
            moments = self._fold_statistics["untied_durations"].swapaxes(1, 2)
            criterion = cross_validated_durations(
                family=model.durations.family,
                moments=self._statistics["untied_durations"],
                variance_floor=settings.duration.variance_floor,
                min_segments=settings.tree.min_segments,
            )
        else:
            moments = self._statistics["untied_durations"]
            criterion = duration_criterion(
                family=model.durations.family,
                states=model.states,
                floor=settings.duration.variance_floor,
                weight=settings.tree.duration_mdl_weight,
                min_segments=settings.tree.min_segments,
            )

        questions = self._all_questions(self._spectral_questions, "durations")
        return grow_phone_trees(
            self._contexts, moments, model.states, len(self._phones), questions, criterion
        )

    def _phone_questions(self, name: str) -> list[Question]:
        """Return the user's questions about neighbours, or else derive some from the statistics."""
        settings = self._settings
        if settings.tree.questions:
            named = read_questions(Path(settings.tree.questions))
            return named_questions(named, self._phones, settings.lexicon.silence.split())

        by_phone = sum_rows(self._statistics[name], self._contexts[:, CENTER], len(self._phones))
        log_likelihood = partial(gaussian_log_likelihood, floor=self._variance_floor(name))
        return derived_questions(by_phone, log_likelihood)

    def _all_questions(self, phone_questions: list[Question], kind: str) -> Questions:
        """Add questions about the word position, if trees of "outputs" or "durations" ask them."""
        if self._settings.tree.word_position in (kind, "both"):
            return Questions.from_sets(phone_questions + _POSITION_QUESTIONS, len(self._phones))
        return Questions.from_sets(phone_questions, len(self._phones))

    def _variance_floor(self, name: str) -> np.ndarray:
        return self._settings.mixture.variance_floor * overall_variance(self._statistics[name])

    def _fit_stream(self, stream: FeatureStream, tree: Forest) -> FeatureStream:
        """Return the stream under new trees, with one Gaussian estimated for each leaf."""
        stream = inherited_stream(stream, tree)
        statistics = self._leaf_statistics(f"untied{stream.start}", tree)
        mixtures = update_mixtures(stream, statistics, self._settings.mixture)
        return dataclasses.replace(stream, mixtures=mixtures)

    def _tie_durations(self, model: AcousticModel) -> AcousticModel:
        """Return the model with new duration trees, and their leaves estimated."""
        tree = self._grow_duration_trees(model)
        durations = inherited_durations(model.durations, tree)
        moments = self._leaf_statistics("untied_durations", tree)
        durations = update_durations(durations, moments, self._settings.duration)
        return dataclasses.replace(model, durations=durations)

    def _leaf_statistics(self, name: str, tree: Forest) -> np.ndarray:
        """Sum the statistics of the untied states in each leaf, giving (leaves, columns)."""
        statistics = self._statistics[name]
        leaves = tree.leaves(self._contexts).reshape(-1)
        return sum_rows(statistics.reshape(-1, statistics.shape[-1]), leaves, tree.leaf_count)


def inherited_stream(stream: FeatureStream, tree: Forest) -> FeatureStream:
    """Return the stream under other trees, each leaf with an old Gaussian of its phone and state.

    That Gaussian stands in where a phone has no data to estimate a new one from.
    """
    old = stream.mixtures
    leaves = _matching_leaves(stream.tree, tree)
    components = old.first[leaves]
    mixtures = Mixtures.single(
        old.means[components], old.variances[components], old.log_absent[leaves]
    )
    return dataclasses.replace(stream, tree=tree, mixtures=mixtures)


def inherited_durations(old: Durations, tree: Forest) -> Durations:
    """Return the durations under other trees, each leaf like an old one of its phone and state."""
    leaves = _matching_leaves(old.tree, tree)
    return Durations(
        family=old.family, tree=tree, parameters=old.parameters[leaves], loops=old.loops[leaves]
    )


def _matching_leaves(old: Forest, new: Forest) -> np.ndarray:
    """Return, for each new leaf, the first old leaf of the same phone and state."""
    _, first_leaves = np.unique(old.roots_of_leaves, return_index=True)
    return first_leaves[new.roots_of_leaves]


def repetition_factor(sentences: Iterable[Sequence[int]]) -> float:
    """Return a factor from 1 to 2 for the MDL weight, from the phones of each transcript.

    A text that says the same things over and over shows less about contexts than its number of
    frames suggests. Two measures count, and more of a varied text raises neither: the chance that
    two runs of four phones are the same, and how often a sentence is read.
    """
    sentence_counts = Counter(tuple(phones) for phones in sentences)

    run_counts: Counter[tuple[int, ...]] = Counter()
    for phones, readings in sentence_counts.items():
        for first in range(max(len(phones) - _RUN_PHONES + 1, 1)):
            run_counts[phones[first : first + _RUN_PHONES]] += readings
    runs = run_counts.total()
    equal_pairs = sum(count * (count - 1) for count in run_counts.values())
    chance = equal_pairs / max(runs * (runs - 1), 1)

    phones_read = sum(readings * len(phones) for phones, readings in sentence_counts.items())
    phones_written = sum(len(phones) for phones in sentence_counts)
    mean_readings = phones_read / max(phones_written, 1)

    factor = max((chance / _VARIED_TEXT_CHANCE) ** 0.25, mean_readings**0.5)
    return float(np.clip(factor, 1, _MAX_REPETITION_FACTOR))

"""From untied statistics to a model with new trees and one Gaussian in each leaf."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..formats.questions import read_questions
from ..model.acoustic import AcousticModel
from ..model.durations import LOG_SQUARES, Durations, estimate
from ..model.phones import CENTER
from ..model.streams import Mixtures, Stream
from ..model.tree import Forest
from ..settings import Settings
from .accumulate import sum_rows
from .clustering import (
    duration_criterion,
    gaussian_log_likelihood,
    grow_phone_trees,
    grow_state_trees,
    output_criterion,
)
from .questions import Questions, derived_questions, named_questions
from .update import overall_variance, update_durations, update_mixtures


def make_questions(
    contexts: np.ndarray, sums: dict[str, np.ndarray], phones: Sequence[str], settings: Settings
) -> Questions:
    spectrum = sums["untied0"].reshape(len(contexts), settings.model.states, -1)
    if settings.tree.questions:
        sets = named_questions(read_questions(Path(settings.tree.questions)), phones, settings.lexicon.silence.split())
    else:
        floor = settings.mixture.variance_floor * overall_variance(spectrum)
        by_phone = sum_rows(spectrum, contexts[:, CENTER], len(phones))
        sets = derived_questions(by_phone, partial(gaussian_log_likelihood, floor=floor))
    return Questions.from_sets(sets, len(phones))


def tie_states(
    model: AcousticModel, contexts: np.ndarray, sums: dict[str, np.ndarray], phones: Sequence[str], settings: Settings
) -> AcousticModel:
    questions, limits = make_questions(contexts, sums, phones, settings), settings.tree
    streams = []
    for index, stream in enumerate(model.streams):
        statistics = sums[f"untied{index}"].reshape(len(contexts), model.states, -1)
        floor = settings.mixture.variance_floor * overall_variance(statistics)
        criterion = output_criterion(floor, limits.mdl_weight, limits.min_frames)
        tree = grow_state_trees(contexts, statistics, len(phones), questions, criterion)
        streams.append(retied_stream(stream, tree, contexts, sums[f"untied{index}"], settings))
    tied = dataclasses.replace(model, streams=tuple(streams))
    return tie_durations(tied, contexts, sums["untied_durations"], questions, settings)


def tie_durations(
    model: AcousticModel, contexts: np.ndarray, untied: np.ndarray, questions: Questions, settings: Settings
) -> AcousticModel:
    phones, limits = len(model.durations.tree.roots), settings.tree
    if settings.duration.tying == "outputs":
        tree = model.streams[0].tree
    elif settings.duration.tying == "monophone" or settings.model.context == "monophone":
        tree = Forest.unsplit(phones, model.states)
    else:
        family, floor = model.durations.family, settings.duration.variance_floor
        criterion = duration_criterion(family, model.states, floor, limits.duration_mdl_weight, limits.min_segments)
        tree = grow_phone_trees(contexts, untied.reshape(len(contexts), model.states, -1), phones, questions, criterion)
    return dataclasses.replace(model, durations=retied_durations(model.durations, tree, contexts, untied, settings))


def _old_leaves(old: Forest, new: Forest) -> np.ndarray:
    """For each new leaf, an old one of the same phone and state. It stands in where a phone has no data."""
    return np.unique(old.root_of_leaves(), return_index=True)[1][new.root_of_leaves()]


def retied_stream(stream: Stream, tree: Forest, contexts: np.ndarray, untied: np.ndarray, settings: Settings) -> Stream:
    old, leaves = stream.mixtures, _old_leaves(stream.tree, tree)
    inherited = Mixtures.single(old.means[old.first[leaves]], old.variances[old.first[leaves]])
    stream = dataclasses.replace(
        stream, tree=tree, mixtures=dataclasses.replace(inherited, log_absent=old.log_absent[leaves])
    )
    statistics = sum_rows(untied, tree.leaves(contexts).reshape(-1), tree.leaf_count)
    return dataclasses.replace(stream, mixtures=update_mixtures(stream, statistics, settings.mixture))


def retied_durations(
    old: Durations, tree: Forest, contexts: np.ndarray, untied: np.ndarray, settings: Settings
) -> Durations:
    leaves = _old_leaves(old.tree, tree)
    moments = sum_rows(untied, tree.leaves(contexts).reshape(-1), tree.leaf_count)
    return update_durations(
        Durations(old.family, tree, old.parameters[leaves], old.loops[leaves]), moments, settings.duration
    )


def pooled_durations(
    like: Durations, family: str, untied: np.ndarray, speech: np.ndarray, settings: Settings
) -> Durations:
    """`like` in another family, with the same parameters in every leaf that `speech` marks."""
    pooled = estimate(family, untied[untied[:, LOG_SQUARES] > 0].sum(axis=0), settings.duration.variance_floor)
    return Durations(family, like.tree, np.where(speech[:, None], pooled, like.parameters), ~speech)

"""Initialisation from time labels by segmental k-means, the baseline that annealing is meant to replace.

Each labelled phone is cut evenly into states. Then states are estimated and the cuts moved, in turn, while the
phones' own boundaries stay where the labels put them.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..acoustic.acoustic_model import AcousticModel
from ..acoustic.gaussians import GaussianScorer
from ..acoustic.statistics import OCCUPANCY, single_statistics, sum_rows
from ..config.settings import Settings
from ..distributions.duration_family import moments_of
from ..errors import HsmmasrError, file_error
from ..formats.text import read_text
from ..formats.transcripts.labels import parse_timed_labels
from ..formats.transcripts.textgrid import find_tier, read_textgrid
from ..kernels.jit import kernel
from ..lexicon.phones import FIRST_SPEECH, SILENCE, SINGLE
from ..runtime.progress import log
from ..types.segment import Segment
from ..types.utterance import Utterance
from .data.preparation import TrainingData
from .data.shards import Shard
from .mstep.update import update_model

_ROUNDS = 4
_SUFFIXES = (".lab", ".TextGrid", ".textgrid")


def label_file(folder: Path, utterance: Utterance) -> Path | None:
    names = (
        f"{name}{suffix}" for name in (utterance.id, utterance.path.stem) for suffix in _SUFFIXES
    )
    return next((folder / name for name in names if (folder / name).is_file()), None)


def read_phone_labels(path: Path) -> list[Segment]:
    if path.suffix == ".lab":
        labels = parse_timed_labels(read_text(path))
    else:
        tiers = read_textgrid(path)
        labels = find_tier(tiers, "phon", "seg") or (
            next(iter(tiers.values())) if len(tiers) == 1 else None
        )
    if labels is None:
        raise file_error(
            path,
            "holds no phones with times: expected HTK or Festival labels, or a tier named phones",
        )
    return labels


def initialize_from_labels(
    model: AcousticModel, data: TrainingData, phones: Sequence[str], settings: Settings
) -> AcousticModel:
    """`model` has monophone trees. Recordings without a label file are left out here, and trained on later."""
    ids = dict.fromkeys(("", "<sil>", *settings.lexicon.silence.split()), SILENCE)
    ids |= {name: index for index, name in enumerate(phones) if index >= FIRST_SPEECH}
    shards = [shard for shard in data.shards if not shard.held_out and shard.original]
    labelled = [(shard, _segments(shard, data, ids, settings)) for shard in shards]
    if not any(len(segments) for _, segments in labelled):
        raise HsmmasrError(
            f"{settings.training.labels}: holds no label file named after a recording of the corpus"
        )
    monophones = np.array([(SILENCE, phone, SILENCE, SINGLE) for phone in range(len(phones))])
    for round_number in range(_ROUNDS):
        scorer = (
            GaussianScorer(model.streams, model.bank, model.senones(monophones))
            if round_number
            else None
        )
        parts = [
            _statistics(model, shard.load("features"), segments, scorer)
            for shard, segments in labelled
        ]
        model = update_model(
            model,
            {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]},
            settings,
        )
    return model


def _segments(
    shard: Shard, data: TrainingData, ids: dict[str, int], settings: Settings
) -> np.ndarray:
    """Rows of first frame, end frame and phone, for the labels long enough to hold every state."""
    rows, offset = [], 0
    for utterance, frames in zip(shard.utterances, shard.frames, strict=True):
        path = label_file(Path(settings.training.labels), utterance)
        if path is None:
            log.debug("%s: has no label file", utterance.path)
        centers = data.front_end.analyzer.centers(frames) + (
            utterance.start if path and path.stem != utterance.id else 0
        )
        for label in read_phone_labels(path) if path else ():
            if label.text.strip() not in ids:
                raise file_error(str(path), f"'{label.text}' is not a phone of the lexicon")
            first, end = np.searchsorted(centers, [label.start, label.end])
            if end - first >= settings.model.states:
                rows.append((offset + first, offset + end, ids[label.text.strip()]))
        offset += frames
    return np.array(rows, np.int64).reshape(-1, 3)


def _statistics(
    model: AcousticModel, features: np.ndarray, segments: np.ndarray, scorer: GaussianScorer | None
) -> dict[str, np.ndarray]:
    states, leaves = model.states, len(model.durations.loops)
    cuts = segments[:, :1] + (segments[:, 1:2] - segments[:, :1]) * np.arange(states + 1) // states
    if scorer and len(segments):
        longest = int((segments[:, 1] - segments[:, 0]).max())
        move_cuts(scorer(features), segments[:, 2] * states, cuts, np.empty((longest, states)))
    lengths, units = (
        np.diff(cuts).reshape(-1),
        (segments[:, 2:] * states + np.arange(states)).reshape(-1),
    )
    occupancies = np.ones(lengths.sum(), OCCUPANCY)
    occupancies["node"] = np.repeat(units, lengths)
    occupancies["frame"] = np.arange(lengths.sum()) + np.repeat(
        cuts[:, :-1].reshape(-1) - np.cumsum(lengths) + lengths, lengths
    )
    sums = {
        "durations": sum_rows(moments_of(lengths.astype(np.float64)), units, leaves),
        "pauses": np.zeros(3),
    }
    for index, stream in enumerate(model.streams):
        sums[f"stream{index}"] = single_statistics(
            features, occupancies, np.arange(leaves), leaves, stream.columns, stream.gate
        )
    return sums


@kernel
def move_cuts(scores: np.ndarray, columns: np.ndarray, cuts: np.ndarray, best: np.ndarray) -> None:
    """Viterbi within each segment k: maximise Σ_s Σ_(t in cuts[k, s] .. cuts[k, s + 1]) scores[t, columns[k] + s].

    scores: (frames, senones); cuts: (segments, states + 1), whose ends stay; best: (longest segment, states) scratch.
    """
    states = cuts.shape[1] - 1
    for k in range(len(cuts)):
        first, length = cuts[k, 0], cuts[k, states] - cuts[k, 0]
        for t in range(length):
            for state in range(states):
                stay = best[t - 1, state] if t else (-np.inf if state else 0.0)
                enter = best[t - 1, state - 1] if t and state else -np.inf
                best[t, state] = max(stay, enter) + scores[first + t, columns[k] + state]
        state = states - 1
        for t in range(length - 1, 0, -1):
            if state and best[t - 1, state - 1] >= best[t - 1, state]:
                cuts[k, state] = first + t
                state -= 1

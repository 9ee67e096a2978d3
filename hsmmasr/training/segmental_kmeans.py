"""Initialisation from time labels by segmental k-means, the baseline that annealing is to replace.

Each labelled phone is cut evenly into states. Then the states are estimated and the cuts are moved,
in turn, while the phones' own boundaries stay where the labels put them.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import chain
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
from .data.trellis import EDGE_KINDS
from .mstep.update import update_model

# The states are estimated this many times, first from even cuts and then from moved ones.
_ROUNDS = 4
_LABEL_SUFFIXES = (".lab", ".TextGrid", ".textgrid")


def find_label_file(folder: Path, utterance: Utterance) -> Path | None:
    """Return the label file that is named after the utterance, or else after its recording."""
    for name in (utterance.id, utterance.path.stem):
        for suffix in _LABEL_SUFFIXES:
            path = folder / f"{name}{suffix}"
            if path.is_file():
                return path
    return None


def read_phone_labels(path: Path) -> list[Segment]:
    """Read phones with their times from HTK or Festival labels, or from a TextGrid."""
    if path.suffix == ".lab":
        labels = parse_timed_labels(read_text(path))
    else:
        tiers = read_textgrid(path)
        labels = find_tier(tiers, "phon", "seg")
        if not labels:
            labels = next(iter(tiers.values())) if len(tiers) == 1 else None

    if labels is None:
        raise file_error(
            path,
            "holds no phones with times: expected HTK or Festival labels, or a tier named phones",
        )
    return labels


def labels_in_folder(
    folder: Path, data: TrainingData, phones: Collection[str]
) -> dict[str, list[Segment]]:
    """Return the labels of each utterance that has a file, by its id and on its own clock."""
    labels_by_id = {}
    shards = [shard for shard in data.shards if not shard.held_out and shard.is_original]
    for utterance in chain.from_iterable(shard.utterances for shard in shards):
        path = find_label_file(folder, utterance)
        if path is None:
            log.debug("%s: has no label file", utterance.path)
            continue

        # A file that is named after the whole recording counts time from the recording's start.
        offset = 0.0 if path.stem == utterance.id else utterance.start
        labels = []
        for label in read_phone_labels(path):
            if label.text.strip() not in phones:
                raise file_error(str(path), f"'{label.text}' is not a phone of the lexicon")
            labels.append(Segment(label.text.strip(), label.start - offset, label.end - offset))
        labels_by_id[utterance.id] = labels

    if not any(labels_by_id.values()):
        raise HsmmasrError(f"{folder}: holds no label file named after a recording of the corpus")
    return labels_by_id


def label_ids(phones: Sequence[str], settings: Settings) -> dict[str, int]:
    """Return the phone that each label stands for. Pauses have several labels."""
    phone_ids = dict.fromkeys(("", "<sil>", *settings.lexicon.silence.split()), SILENCE)
    return phone_ids | {name: index for index, name in enumerate(phones) if index >= FIRST_SPEECH}


def initialize_from_labels(
    model: AcousticModel,
    data: TrainingData,
    phones: Sequence[str],
    labels: Mapping[str, Sequence[Segment]],
    settings: Settings,
) -> AcousticModel:
    """Estimate a monophone model from time labels, which are given by the utterances' ids.

    Recordings without labels are left out here, and are trained on later.
    """
    phone_ids = label_ids(phones, settings)
    shards = [shard for shard in data.shards if not shard.held_out and shard.is_original]
    shard_segments = [_segments(shard, data, labels, phone_ids, settings) for shard in shards]
    if settings.training.labels and not any(len(segments) for segments in shard_segments):
        raise HsmmasrError(
            f"{settings.training.labels}: holds no label that covers enough of a recording's frames"
        )

    contexts = np.array([(SILENCE, phone, SILENCE, SINGLE) for phone in range(len(phones))])
    for round_number in range(_ROUNDS):
        scorer = None
        if round_number > 0:
            scorer = GaussianScorer(model.streams, model.bank, model.senones(contexts))

        shard_sums = []
        for shard, segments in zip(shards, shard_segments, strict=True):
            shard_sums.append(_shard_statistics(model, shard, segments, scorer))
        sums = {name: np.sum([part[name] for part in shard_sums], axis=0) for name in shard_sums[0]}
        model = update_model(model, sums, settings)
    return model


def _segments(
    shard: Shard,
    data: TrainingData,
    labels: Mapping[str, Sequence[Segment]],
    phone_ids: Mapping[str, int],
    settings: Settings,
) -> np.ndarray:
    """Return the shard's labelled phones, as rows of a first frame, an end frame and a phone.

    Labels that are too short to give every state a frame are left out.
    """
    rows = []
    offsets = np.cumsum([0, *shard.frames[:-1]])
    for utterance, frames, offset in zip(shard.utterances, shard.frames, offsets, strict=True):
        frame_times = data.front_end.analyzer.centers(frames)
        for label in labels.get(utterance.id, ()):
            first, end = np.searchsorted(frame_times, [label.start, label.end])
            if end - first >= settings.model.states:
                rows.append((offset + first, offset + end, phone_ids[label.text]))
    return np.array(rows, np.int64).reshape(-1, 3)


def _shard_statistics(
    model: AcousticModel, shard: Shard, segments: np.ndarray, scorer: GaussianScorer | None
) -> dict[str, np.ndarray]:
    """Cut each segment into states, and return the statistics that `tied_statistics` would.

    The cuts are even without a `scorer`, and the best under its scores with one.
    """
    features = shard.load("features")
    states = model.states
    first_frames, end_frames, phones = segments.T
    phone_lengths = end_frames - first_frames
    first_leaves = phones * states

    cuts = first_frames[:, None] + phone_lengths[:, None] * np.arange(states + 1) // states
    if scorer is not None and len(segments):
        scratch = np.empty((int(phone_lengths.max()), states))
        move_cuts(scorer(features), first_leaves, cuts, scratch)

    # Each frame belongs wholly to one state.
    starts = cuts[:, :-1].reshape(-1)
    lengths = np.diff(cuts).reshape(-1)
    leaves = (first_leaves[:, None] + np.arange(states)).reshape(-1)
    first_records = np.cumsum(lengths) - lengths
    occupancies = np.ones(lengths.sum(), OCCUPANCY)
    occupancies["node"] = np.repeat(leaves, lengths)
    occupancies["frame"] = np.arange(lengths.sum()) + np.repeat(starts - first_records, lengths)

    leaf_count = len(model.durations.loops)
    sums = {
        "durations": sum_rows(moments_of(lengths.astype(np.float64)), leaves, leaf_count),
        "pauses": np.zeros(EDGE_KINDS),
    }
    for index, stream in enumerate(model.streams):
        sums[f"stream{index}"] = single_statistics(
            features, occupancies, np.arange(leaf_count), leaf_count, stream.columns, stream.gate
        )
    return sums


@kernel
def move_cuts(scores: np.ndarray, columns: np.ndarray, cuts: np.ndarray, best: np.ndarray) -> None:
    """Move the cuts between the states of each segment k, by Viterbi, to maximise

        Σ_s Σ_(cuts[k, s] ≤ t < cuts[k, s + 1]) scores[t, columns[k] + s]

    Args:
        scores: (frames, senones), the log output densities.
        columns: (segments,), the senone of each segment's first state.
        cuts: (segments, states + 1), changed in place. The first and the last of a row stay.
        best: (longest segment, states), scratch space.
    """
    states = cuts.shape[1] - 1
    for k in range(len(cuts)):
        first = cuts[k, 0]
        length = cuts[k, states] - first

        # Every path starts in the first state.
        best[0, 0] = scores[first, columns[k]]
        for state in range(1, states):
            best[0, state] = -np.inf

        # best[t, s] is the score of the best path that is in state s at the segment's frame t.
        for t in range(1, length):
            for state in range(states):
                stay = best[t - 1, state]
                enter = best[t - 1, state - 1] if state > 0 else -np.inf
                best[t, state] = max(stay, enter) + scores[first + t, columns[k] + state]

        # Trace back from the last state, and cut wherever the best path entered one.
        state = states - 1
        for t in range(length - 1, 0, -1):
            if state > 0 and best[t - 1, state - 1] >= best[t - 1, state]:
                cuts[k, state] = first + t
                state -= 1

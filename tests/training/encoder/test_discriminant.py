"""The linear discriminants that reduce an encoder's outputs to features."""

import numpy as np
import pytest

from hsmmasr.training.encoder.discriminant import ClassSums, classify_frames, estimate_lda


@pytest.fixture(scope="module")
def labelled_frames():
    """Frames of three classes and their labels. The classes differ along the quietest axis only."""
    random = np.random.default_rng(0)
    labels = random.integers(3, size=3000)
    rotation, _ = np.linalg.qr(random.normal(size=(6, 6)))

    sources = random.normal(size=(3000, 6)) * [0.3, 1, 1, 3, 3, 3]
    sources[:, 0] += 2 * labels
    frames = sources @ rotation + 5
    return frames.astype(np.float32), labels


@pytest.fixture(scope="module")
def class_sums(labelled_frames):
    sums = ClassSums.empty(3, 6)
    sums.add_frames(*labelled_frames)
    return sums


@pytest.fixture(scope="module")
def projected_frames(labelled_frames, class_sums):
    frames, _ = labelled_frames
    matrix, offset = estimate_lda(class_sums, columns=2)
    return frames @ matrix + offset


def test_the_first_discriminant_tells_the_classes_apart(labelled_frames, projected_frames):
    _, labels = labelled_frames

    correlation = np.corrcoef(projected_frames[:, 0], labels)[0, 1]

    assert abs(correlation) > 0.97


def test_projected_frames_have_zero_mean(projected_frames):
    assert np.abs(projected_frames.mean(axis=0)).max() < 1e-3


def test_frames_are_assigned_to_their_classes(labelled_frames, class_sums):
    frames, labels = labelled_frames

    assert np.mean(classify_frames(class_sums, frames) == labels) > 0.98

"""LDA and MLLT together undo a mixing of independent sources."""

import numpy as np

from hsmmasr.training.mstep.projection import lda_projection, mllt_projection

CLASS_COUNT = 8
CLASS_FRAMES = 4000


def test_lda_keeps_what_tells_classes_apart_and_mllt_makes_them_diagonal():
    # Three of five sources have means that differ between classes. The other two are loud noise.
    random = np.random.default_rng(3)
    sources = random.normal(size=(CLASS_COUNT, CLASS_FRAMES, 5))
    sources *= random.uniform(0.3, 2, (CLASS_COUNT, 1, 5))
    sources[..., 3:] *= 9
    sources[..., :3] += 4 * random.normal(size=(CLASS_COUNT, 1, 3))
    mixing = random.normal(size=(5, 5))
    frames = sources @ mixing.T

    # LDA reads only each class's count and sum. One coefficient asks for three dimensions.
    counts = np.full(CLASS_COUNT, CLASS_FRAMES)
    class_sums = np.column_stack([counts, frames.sum(axis=1), np.zeros((CLASS_COUNT, 6))])
    scatter = np.einsum("cti,ctj->ij", frames, frames)
    lda = lda_projection({"classes": class_sums, "scatter": scatter}, coefficients=1)

    # MLLT reads each class's scatter of the projected frames, with a 1 appended to each frame.
    ones = np.ones((CLASS_COUNT, CLASS_FRAMES, 1))
    extended = np.concatenate([frames @ lda.matrix.T, ones], axis=2)
    mllt = mllt_projection(lda, np.einsum("cti,ctj->cij", extended, extended))

    # Each output is one of the three useful sources, with little of any other.
    gains = np.abs(mllt.matrix @ mixing)
    second_largest_gains = np.sort(gains, axis=1)[:, -2]
    assert sorted(gains.argmax(axis=1)) == [0, 1, 2]
    np.testing.assert_array_less(second_largest_gains, 0.06 * gains.max(axis=1))

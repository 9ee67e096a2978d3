import numpy as np

from hsmmasr.training.mstep import projection


def test_lda_keeps_what_tells_classes_apart_and_mllt_makes_them_diagonal():
    random = np.random.default_rng(3)
    sources = random.normal(size=(8, 4000, 5)) * random.uniform(0.3, 2, (8, 1, 5)) * [1, 1, 1, 9, 9]
    sources[..., :3] += 4 * random.normal(size=(8, 1, 3))
    mixing = random.normal(size=(5, 5))
    x = sources @ mixing.T
    classes = np.column_stack([np.full(8, 4000), x.sum(axis=1), np.zeros((8, 6))])
    lda = projection.lda_projection(
        {"classes": classes, "scatter": np.einsum("cti,ctj->ij", x, x)}, 1
    )
    extended = np.concatenate([x @ lda.matrix.T, np.ones((8, 4000, 1))], axis=2)
    recovered = np.abs(
        projection.mllt_projection(lda, np.einsum("cti,ctj->cij", extended, extended)).matrix
        @ mixing
    )
    assert sorted(recovered.argmax(axis=1)) == [0, 1, 2]
    assert (np.sort(recovered, axis=1)[:, -2] < 0.06 * recovered.max(axis=1)).all()

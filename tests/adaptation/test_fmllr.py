import numpy as np
from scipy.special import softmax

from hsmmasr.acoustic.statistics import OCCUPANCY
from hsmmasr.adaptation import fmllr
from hsmmasr.features.transforms import apply_affine
from tests.synthetic import component_scores, random_model


def targets_of(means, variances):
    return np.hstack([np.ones((len(means), 1)), 1 / variances, means / variances])


def test_transform_statistics_equal_their_formula():
    random = np.random.default_rng(0)
    x, means, variances = (
        random.normal(size=(700, 3)),
        random.normal(size=(700, 3)),
        random.uniform(0.5, 2, (700, 3)),
    )
    statistics, extended = (
        fmllr.transform_statistics(x, targets_of(means, variances)),
        np.column_stack([x, np.ones(700)]),
    )
    np.testing.assert_allclose(
        statistics[:, :-2], np.einsum("ti,tj,tk->ijk", 1 / variances, extended, extended), atol=1e-2
    )
    np.testing.assert_allclose(statistics[:, -2], (means / variances).T @ extended, atol=1e-2)


def test_fmllr_undoes_a_known_distortion():
    random = np.random.default_rng(1)
    means, variances = random.normal(size=(20000, 4)) * 2, random.uniform(0.5, 2, (20000, 4))
    clean, distortion = (
        random.normal(means, np.sqrt(variances)),
        np.eye(4, 5) + 0.3 * random.normal(size=(4, 5)),
    )
    heard = apply_affine(distortion, clean)
    transform = fmllr.estimate_transform(
        fmllr.transform_statistics(heard, targets_of(means, variances))
    )
    assert np.abs(apply_affine(transform, heard) - clean).mean() < 0.04


def test_without_speech_the_transform_is_the_identity():
    prior = fmllr.identity_statistics(random_model(np.random.default_rng(2)))
    np.testing.assert_allclose(fmllr.estimate_transform(200 * prior), np.eye(3, 4), atol=1e-6)


def test_frame_targets_equal_their_formula():
    random = np.random.default_rng(3)
    model, features, records = (
        random_model(random),
        random.normal(size=(9, 3)).astype(np.float32),
        np.ones(9, OCCUPANCY),
    )
    stream, leaves = model.streams[0], model.streams[0].tree.leaf_count
    records["frame"], records["node"] = range(9), random.integers(leaves, size=9)
    own = stream.mixtures.owners == records["node"][:, None]
    shares = softmax(np.where(own, component_scores(stream, features), -np.inf), axis=1)
    expected = np.where(shares > 1e-3, shares, 0) @ targets_of(
        stream.mixtures.means, stream.mixtures.variances
    )
    np.testing.assert_allclose(
        fmllr.frame_targets(model, features, records, np.arange(leaves)[:, None]),
        expected,
        atol=1e-4,
    )

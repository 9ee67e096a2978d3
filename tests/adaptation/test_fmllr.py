import numpy as np

from hsmmasr.adaptation import fmllr
from hsmmasr.features.transforms import apply_affine
from tests.synthetic import random_model


def targets_of(means, variances):
    return np.hstack([np.ones((len(means), 1)), 1 / variances, means / variances])


def test_transform_statistics_equal_their_formula():
    random = np.random.default_rng(0)
    x, means, variances = random.normal(size=(700, 3)), random.normal(size=(700, 3)), random.uniform(0.5, 2, (700, 3))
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
    clean, distortion = random.normal(means, np.sqrt(variances)), np.eye(4, 5) + 0.3 * random.normal(size=(4, 5))
    heard = apply_affine(distortion, clean)
    transform = fmllr.estimate_transform(fmllr.transform_statistics(heard, targets_of(means, variances)))
    assert np.abs(apply_affine(transform, heard) - clean).mean() < 0.04


def test_without_speech_the_transform_is_the_identity():
    prior = fmllr.identity_statistics(random_model(np.random.default_rng(2)))
    np.testing.assert_allclose(fmllr.estimate_transform(200 * prior), np.eye(3, 4), atol=1e-6)

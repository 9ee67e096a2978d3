"""Feature-space maximum likelihood linear regression (fMLLR), against its formulas."""

import numpy as np
from scipy.special import softmax

from hsmmasr.acoustic.statistics import OCCUPANCY
from hsmmasr.adaptation import fmllr
from hsmmasr.features.transforms import apply_affine
from tests.support.synthetic import component_scores, random_model


def targets_of(means, variances):
    """Return the row [1, 1/σ², μ/σ²] for each Gaussian."""
    return np.hstack([np.ones((len(means), 1)), 1 / variances, means / variances])


def test_transform_statistics_equal_their_formula():
    """With ξ = [x, 1], dimension i has G = Σ_t ξ ξᵀ / σ²_i and k = Σ_t ξ μ_i / σ²_i."""
    random = np.random.default_rng(0)
    features = random.normal(size=(700, 3))
    means = random.normal(size=(700, 3))
    variances = random.uniform(0.5, 2, (700, 3))

    extended = np.column_stack([features, np.ones(700)])
    expected_g = np.einsum("ti,tj,tk->ijk", 1 / variances, extended, extended)
    expected_k = (means / variances).T @ extended

    statistics = fmllr.transform_statistics(features, targets_of(means, variances))

    np.testing.assert_allclose(statistics[:, :-2], expected_g, atol=1e-2)
    np.testing.assert_allclose(statistics[:, -2], expected_k, atol=1e-2)


def test_fmllr_undoes_an_affine_distortion():
    random = np.random.default_rng(1)
    means = 2 * random.normal(size=(20000, 4))
    variances = random.uniform(0.5, 2, (20000, 4))
    clean = random.normal(means, np.sqrt(variances))
    distortion = np.eye(4, 5) + 0.3 * random.normal(size=(4, 5))
    distorted = apply_affine(distortion, clean)

    statistics = fmllr.transform_statistics(distorted, targets_of(means, variances))
    restored = apply_affine(fmllr.estimate_transform(statistics), distorted)

    assert np.abs(restored - clean).mean() < 0.04


def test_without_speech_the_transform_is_the_identity():
    prior = fmllr.identity_statistics(random_model(np.random.default_rng(2)))

    transform = fmllr.estimate_transform(200 * prior)

    np.testing.assert_allclose(transform, np.eye(3, 4), atol=1e-6)


def test_a_frames_target_is_the_mean_of_its_gaussians_targets_by_posterior():
    random = np.random.default_rng(3)
    model = random_model(random)
    stream = model.streams[0]
    mixtures = stream.mixtures
    features = random.normal(size=(9, 3)).astype(np.float32)

    # Each frame is wholly in one node, and node n has the mixture of leaf n.
    occupancies = np.ones(9, OCCUPANCY)
    occupancies["frame"] = np.arange(9)
    occupancies["node"] = random.integers(stream.tree.leaf_count, size=9)
    node_leaves = np.arange(stream.tree.leaf_count)[:, None]

    is_in_mixture = mixtures.owners == occupancies["node"][:, None]
    scores = np.where(is_in_mixture, component_scores(stream, features), -np.inf)
    posteriors = softmax(scores, axis=1)
    posteriors[posteriors <= 1e-3] = 0
    expected = posteriors @ targets_of(mixtures.means, mixtures.variances)

    targets = fmllr.frame_targets(model, features, occupancies, node_leaves)

    np.testing.assert_allclose(targets, expected, atol=1e-4)

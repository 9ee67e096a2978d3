"""`MultiSpaceHMM` equals hmmlearn in its special cases, and recovers the model behind its data."""

import numpy as np
import pytest
from hmmlearn import hmm

from hsmmasr import HsmmasrError, MultiSpaceHMM

# The comparisons with hmmlearn cut their 120 frames into sequences of these lengths.
LENGTHS = [40, 1, 79]
# The dimensions of the pond's spaces: red fish, blue fish, tortoises and junk.
POND_SPACES = [2, 2, 1, 0]


def set_same_random_chain(model, reference, random):
    model.startprob_ = reference.startprob_ = random.dirichlet(np.ones(3))
    model.transmat_ = reference.transmat_ = random.dirichlet(np.ones(3), 3)


def assert_same_chain(model, reference):
    np.testing.assert_allclose(model.startprob_, reference.startprob_, atol=1e-5)
    np.testing.assert_allclose(model.transmat_, reference.transmat_, atol=1e-5)


@pytest.fixture
def categorical():
    """Return a model whose spaces have no dimensions, its equal in hmmlearn, and some symbols."""
    random = np.random.default_rng(0)
    symbols = random.integers(4, size=120)

    model = MultiSpaceHMM(3, [0] * 4, n_iter=1, warm_start=True)
    reference = hmm.CategoricalHMM(3, n_iter=1, init_params="")
    set_same_random_chain(model, reference, random)
    model.weights_ = reference.emissionprob_ = random.dirichlet(np.ones(4), 3)
    model.means_ = model.covars_ = [np.empty((3, 0))] * 4
    return model, reference, symbols


def test_spaces_without_dimensions_decode_as_the_categorical_hmm(categorical):
    model, reference, symbols = categorical
    no_values = np.empty((len(symbols), 0))

    log_likelihood = model.score(no_values, LENGTHS, spaces=symbols)
    path = model.predict(no_values, LENGTHS, spaces=symbols)

    assert log_likelihood == pytest.approx(reference.score(symbols[:, None], LENGTHS))
    np.testing.assert_array_equal(path, reference.predict(symbols[:, None], LENGTHS))


def test_spaces_without_dimensions_train_as_the_categorical_hmm(categorical):
    model, reference, symbols = categorical
    no_values = np.empty((len(symbols), 0))

    model.fit(no_values, LENGTHS, spaces=symbols)
    reference.fit(symbols[:, None], LENGTHS)

    assert_same_chain(model, reference)
    np.testing.assert_allclose(model.weights_, reference.emissionprob_, atol=1e-5)


@pytest.fixture(params=["diag", "full"])
def gaussian_mixture(request):
    """Return a model with two spaces of equal dimension, its equal in hmmlearn, and values."""
    covariance_type = request.param
    random = np.random.default_rng(1)
    values = random.normal(size=(120, 2)) @ [[1, 0.5], [0, 1]]

    model = MultiSpaceHMM(3, [2, 2], covariance_type=covariance_type, n_iter=1, warm_start=True)
    reference = hmm.GMMHMM(3, n_mix=2, covariance_type=covariance_type, n_iter=1, init_params="")
    set_same_random_chain(model, reference, random)
    model.weights_ = reference.weights_ = random.dirichlet(np.ones(2), 3)

    means = random.normal(size=(3, 2, 2))
    covariances = random.uniform(0.5, 2, (3, 2, 2))
    if covariance_type == "full":
        covariances = covariances[..., None] * np.eye(2) + 0.2

    # hmmlearn indexes by state and then by component. The model has an array for each space.
    reference.means_ = means.copy()
    reference.covars_ = covariances.copy()
    model.means_ = list(means.swapaxes(0, 1))
    model.covars_ = list(covariances.swapaxes(0, 1))
    return model, reference, values


def test_equal_spaces_give_the_posteriors_of_the_gaussian_mixture_hmm(gaussian_mixture):
    model, reference, values = gaussian_mixture

    posteriors = model.predict_proba(values, LENGTHS)

    np.testing.assert_allclose(posteriors, reference.predict_proba(values, LENGTHS), atol=1e-5)


def test_equal_spaces_train_as_the_gaussian_mixture_hmm(gaussian_mixture):
    model, reference, values = gaussian_mixture
    old_means = reference.means_.copy()

    model.fit(values, LENGTHS)
    reference.fit(values, LENGTHS)

    assert_same_chain(model, reference)
    np.testing.assert_allclose(model.weights_, reference.weights_, atol=1e-5)
    np.testing.assert_allclose(np.stack(model.means_, axis=1), reference.means_, atol=1e-5)

    # hmmlearn measures the scatter around the old means, and the paper's Eq. 33 around the new
    # ones. The two differ by the square of the means' shift.
    shift = reference.means_ - old_means
    if reference.covariance_type == "diag":
        covariances = reference.covars_ - shift**2
    else:
        covariances = reference.covars_ - shift[..., :, None] * shift[..., None, :]
    np.testing.assert_allclose(np.stack(model.covars_, axis=1), covariances, atol=1e-4)


def pond(**options):
    """Return a model of what is caught in a pond, whose two states are two fishing spots.

    Red fish and blue fish have a length and a height, tortoises a diameter, and junk nothing.
    """
    model = MultiSpaceHMM(2, POND_SPACES, covariance_type="full", **options)
    model.startprob_ = np.array([0.5, 0.5])
    model.transmat_ = np.array([[0.95, 0.05], [0.1, 0.9]])
    model.weights_ = np.array([[0.5, 0.2, 0.2, 0.1], [0.15, 0.35, 0.1, 0.4]])
    model.means_ = [
        np.array([[20.0, 6], [30, 12]]),
        np.array([[22.0, 5], [33, 11]]),
        np.array([[10.0], [16]]),
        np.empty((2, 0)),
    ]

    fish_covariances = np.array([[[4, 1], [1, 1]], [[3, -1], [-1, 2]]], float)
    model.covars_ = [
        fish_covariances,
        fish_covariances[::-1],
        np.array([[[2.0]], [[1.0]]]),
        np.empty((2, 0, 0)),
    ]
    return model


def sample_catches(model, count):
    """Return the catches' values, a mask of the spaces that each may be from, and the true states.

    Day and night take turns every fifty catches. At night a fish's colour cannot be seen.
    """
    values, true_spaces, states = model.sample(count, random_state=0)
    is_night = np.arange(len(true_spaces)) // 50 % 2 == 1
    is_fish = true_spaces < 2

    possible_spaces = true_spaces[:, None] == np.arange(4)
    possible_spaces[is_night & is_fish, :2] = True
    return values, possible_spaces, states


def states_by_fish_length(model):
    """Return a trained model's states in the order of the pond's, which training cannot know."""
    return np.argsort(model.means_[0][:, 0])


def test_the_pond_is_recovered_night_catches_included():
    truth = pond()
    values, spaces, true_states = sample_catches(truth, 20000)
    has_unknown_colour = spaces[:, :2].all(axis=1)
    assert has_unknown_colour.mean() > 0.25

    model = MultiSpaceHMM(2, POND_SPACES, covariance_type="full", random_state=0)
    model.fit(values, spaces=spaces)

    order = states_by_fish_length(model)
    np.testing.assert_allclose(model.transmat_[order][:, order], truth.transmat_, atol=0.015)
    np.testing.assert_allclose(model.weights_[order], truth.weights_, atol=0.02)
    for space in range(3):
        np.testing.assert_allclose(model.means_[space][order], truth.means_[space], atol=0.2)
        np.testing.assert_allclose(model.covars_[space][order], truth.covars_[space], atol=0.35)
    assert np.mean(model.predict(values, spaces=spaces) == order[true_states]) > 0.95


# These are the families whose estimates are exact maxima, which EM needs in order to be monotonic.
@pytest.mark.parametrize("duration", ["geometric", "gaussian", "gamma", "lognormal", "poisson"])
@pytest.mark.parametrize("topology", ["ergodic", "left-to-right"])
def test_the_likelihood_never_falls(duration, topology):
    values, spaces, _ = sample_catches(pond(), 600)
    model = MultiSpaceHMM(
        3, POND_SPACES, duration=duration, topology=topology, n_iter=25, tol=-np.inf, random_state=1
    )

    history = model.fit(values, [30] * 20, spaces=spaces).history_

    assert np.diff(history).min() > -1e-3
    assert history[-1] > history[0] + 1
    if topology == "left-to-right":
        path = model.predict(values[:30], spaces=spaces[:30])
        assert np.diff(path).min() >= 0


def test_an_hsmm_recovers_its_durations():
    truth = pond(duration="gaussian")
    truth.transmat_ = 1 - np.eye(2)
    truth.durations_ = np.array([[12.0, 4], [6, 1]])
    values, spaces, _ = sample_catches(truth, 6000)

    model = MultiSpaceHMM(2, POND_SPACES, duration="gaussian", random_state=0)
    model.fit(values, spaces=spaces)

    durations = model.durations_[states_by_fish_length(model)]
    np.testing.assert_allclose(durations, truth.durations_, rtol=0.2)


def test_a_state_that_saw_no_voiced_frame_stays_finite():
    unvoiced = np.full(10, np.nan)
    voiced = np.linspace(100, 120, 10)
    f0 = np.tile(np.concatenate([unvoiced, voiced]), 5)
    model = MultiSpaceHMM(2, [1, 0], topology="left-to-right", n_iter=60, tol=-np.inf, min_covar=30)

    model.fit(f0, [20] * 5)

    assert model.weights_[0, 0] < 1e-6
    for parameters in (model.weights_, *model.means_, *model.covars_):
        assert np.isfinite(parameters).all()
    assert np.isfinite(model.score([110.0] * 5))


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([[np.nan, 1.0]], {}, "value after a NaN"),
        ([[1.0, 2.0]], {"spaces": [2]}, "row 0 of X has 2 values"),
        ([[1.0, 2.0]], {"lengths": [2]}, "lengths"),
        ([[np.inf, 2.0]], {}, "finite"),
    ],
)
def test_bad_observations_are_refused(values, options, message):
    with pytest.raises(HsmmasrError, match=message):
        pond().score(values, **options)

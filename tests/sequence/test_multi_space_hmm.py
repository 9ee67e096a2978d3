import numpy as np
import pytest
from hmmlearn import hmm

from hsmmasr import HsmmasrError, MultiSpaceHMM

LENGTHS = [40, 1, 79]


def with_chain(model, reference, random, states=3):
    model.startprob_ = reference.startprob_ = random.dirichlet(np.ones(states))
    model.transmat_ = reference.transmat_ = random.dirichlet(np.ones(states), states)


def assert_same_chain(model, reference):
    np.testing.assert_allclose(model.startprob_, reference.startprob_, atol=1e-5)
    np.testing.assert_allclose(model.transmat_, reference.transmat_, atol=1e-5)


def test_spaces_without_dimensions_give_the_categorical_hmm():
    random = np.random.default_rng(0)
    symbols, nothing = random.integers(4, size=120), np.empty((120, 0))
    model = MultiSpaceHMM(3, [0] * 4, n_iter=1, warm_start=True)
    reference = hmm.CategoricalHMM(3, n_iter=1, init_params="")
    with_chain(model, reference, random)
    model.weights_ = reference.emissionprob_ = random.dirichlet(np.ones(4), 3)
    model.means_ = model.covars_ = [np.empty((3, 0))] * 4

    assert model.score(nothing, LENGTHS, spaces=symbols) == pytest.approx(
        reference.score(symbols[:, None], LENGTHS)
    )
    assert (
        model.predict(nothing, LENGTHS, spaces=symbols)
        == reference.predict(symbols[:, None], LENGTHS)
    ).all()
    model.fit(nothing, LENGTHS, spaces=symbols)
    reference.fit(symbols[:, None], LENGTHS)
    assert_same_chain(model, reference)
    np.testing.assert_allclose(model.weights_, reference.emissionprob_, atol=1e-5)


@pytest.mark.parametrize("kind", ["diag", "full"])
def test_equal_spaces_give_the_gaussian_mixture_hmm(kind):
    random = np.random.default_rng(1)
    values = random.normal(size=(120, 2)) @ [[1, 0.5], [0, 1]]
    model = MultiSpaceHMM(3, [2, 2], covariance_type=kind, n_iter=1, warm_start=True)
    reference = hmm.GMMHMM(3, n_mix=2, covariance_type=kind, n_iter=1, init_params="")
    with_chain(model, reference, random)
    model.weights_ = reference.weights_ = random.dirichlet(np.ones(2), 3)
    old_means, variances = random.normal(size=(3, 2, 2)), random.uniform(0.5, 2, (3, 2, 2))
    reference.means_ = old_means.copy()
    reference.covars_ = variances if kind == "diag" else variances[..., None] * np.eye(2) + 0.2
    model.means_, model.covars_ = (
        list(old_means.swapaxes(0, 1)),
        list(reference.covars_.swapaxes(0, 1)),
    )

    np.testing.assert_allclose(
        model.predict_proba(values, LENGTHS), reference.predict_proba(values, LENGTHS), atol=1e-5
    )
    model.fit(values, LENGTHS)
    reference.fit(values, LENGTHS)
    assert_same_chain(model, reference)
    np.testing.assert_allclose(model.weights_, reference.weights_, atol=1e-5)
    np.testing.assert_allclose(np.stack(model.means_, axis=1), reference.means_, atol=1e-5)
    # hmmlearn measures scatter around the means of the step before; the paper's Eq. 33 uses the new ones.
    moved = reference.means_ - old_means
    excess = moved**2 if kind == "diag" else moved[..., None] * moved[..., None, :]
    np.testing.assert_allclose(
        np.stack(model.covars_, axis=1), reference.covars_ - excess, atol=1e-4
    )


def pond(**options):
    """Red fish and blue fish have a length and a height, tortoises a diameter, and junk nothing. Two spots."""
    model = MultiSpaceHMM(2, [2, 2, 1, 0], covariance_type="full", **options)
    model.startprob_, model.transmat_ = np.array([0.5, 0.5]), np.array([[0.95, 0.05], [0.1, 0.9]])
    model.weights_ = np.array([[0.5, 0.2, 0.2, 0.1], [0.15, 0.35, 0.1, 0.4]])
    model.means_ = [
        np.array([[20.0, 6], [30, 12]]),
        np.array([[22.0, 5], [33, 11]]),
        np.array([[10.0], [16]]),
        np.empty((2, 0)),
    ]
    fish = np.array([[[4, 1], [1, 1]], [[3, -1], [-1, 2]]], float)
    model.covars_ = [fish, fish[::-1], np.array([[[2.0]], [[1.0]]]), np.empty((2, 0, 0))]
    return model


def catches(model, count):
    """At night, every other fifty catches, a fish's colour cannot be seen."""
    values, spaces, states = model.sample(count, random_state=0)
    named = spaces[:, None] == np.arange(4)
    named[(np.arange(len(spaces)) // 50 % 2 == 1) & (spaces < 2), :2] = True
    return values, named, states


def test_the_pond_is_recovered_night_catches_included():
    truth = pond()
    values, spaces, states = catches(truth, 20000)
    found = MultiSpaceHMM(2, [2, 2, 1, 0], covariance_type="full", random_state=0).fit(
        values, spaces=spaces
    )
    order = np.argsort(found.means_[0][:, 0])

    assert spaces[:, :2].all(axis=1).mean() > 0.25
    np.testing.assert_allclose(found.transmat_[order][:, order], truth.transmat_, atol=0.015)
    np.testing.assert_allclose(found.weights_[order], truth.weights_, atol=0.02)
    for space in range(3):
        np.testing.assert_allclose(found.means_[space][order], truth.means_[space], atol=0.2)
        np.testing.assert_allclose(found.covars_[space][order], truth.covars_[space], atol=0.35)
    assert (order[states] == found.predict(values, spaces=spaces)).mean() > 0.95


@pytest.mark.parametrize("topology", ["ergodic", "left-to-right"])
@pytest.mark.parametrize("duration", ["geometric", "gaussian", "gamma", "lognormal", "poisson"])
def test_the_likelihood_never_falls(duration, topology):
    values, spaces, _ = catches(pond(), 600)
    model = MultiSpaceHMM(
        3,
        [2, 2, 1, 0],
        duration=duration,
        topology=topology,
        n_iter=25,
        tol=-np.inf,
        random_state=1,
    )
    history = model.fit(values, [30] * 20, spaces=spaces).history_
    assert np.diff(history).min() > -1e-3 and history[-1] > history[0] + 1
    if topology == "left-to-right":
        assert (np.diff(model.predict(values[:30], spaces=spaces[:30])) >= 0).all()


def test_an_hsmm_recovers_its_durations():
    truth = pond(duration="gaussian")
    truth.transmat_, truth.durations_ = 1 - np.eye(2), np.array([[12.0, 4], [6, 1]])
    values, spaces, _ = catches(truth, 6000)
    found = MultiSpaceHMM(2, [2, 2, 1, 0], duration="gaussian", random_state=0).fit(
        values, spaces=spaces
    )
    np.testing.assert_allclose(
        found.durations_[np.argsort(found.means_[0][:, 0])], truth.durations_, rtol=0.2
    )


def test_a_state_that_saw_no_voiced_frame_stays_finite():
    f0 = np.tile([*[np.nan] * 10, *np.linspace(100, 120, 10)], 5)
    model = MultiSpaceHMM(
        2, [1, 0], topology="left-to-right", n_iter=60, tol=-np.inf, min_covar=30
    ).fit(f0, [20] * 5)
    assert model.weights_[0, 0] < 1e-6
    assert all(np.isfinite(each).all() for each in (model.weights_, *model.means_, *model.covars_))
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

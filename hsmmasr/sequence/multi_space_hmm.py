"""The estimator, in the manner of hmmlearn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..acoustic import durations
from ..acoustic.durations import COUNT
from ..errors import HsmmasrError
from .inference import Chain, Expected, best_states, expectations, log_likelihoods
from .spaces import Observations, as_matrices, fit_gaussian, log_components

_CHOICES = {
    "duration": ("geometric", "gaussian", "lognormal", "gamma", "poisson"),
    "topology": ("ergodic", "left-to-right"),
    "covariance_type": ("diag", "full"),
}
_MIN_COUNT = 1e-8
_MIN_WEIGHT = 1e-10
_DURATION_VARIANCE_FLOOR = 0.25
_WINDOW_SIGMAS = 10
_FIRST_MEAN_DURATION = 5.0


class MultiSpaceHMM:
    """An HMM or, with a `duration` other than geometric, an HSMM, whose outputs are multi-space distributions.

    Space g has `dimensions[g]` dimensions, perhaps none. `X` has a row for each observation, padded with NaN after
    its values. `spaces` says which spaces each row may have come from, as booleans (T, G) or one index a row; by
    default, all that have as many dimensions as the row has values. `lengths` cuts the rows into sequences.

    An HSMM has no transition from a state to itself, and its sequences end where a duration does; if it is
    left-to-right, in the last state. No duration exceeds the largest of the states' mean + 10σ.

    Args:
        n_states: N.
        dimensions: Of each space.
        duration: `geometric`, `gaussian`, `lognormal`, `gamma` or `poisson`.
        topology: `ergodic` or `left-to-right`.
        covariance_type: `diag` or `full`.
        n_iter, tol: EM takes so many steps, or stops at one that gains less log likelihood than `tol`.
        min_covar: The least variance along any direction.
        warm_start: Go on from the present parameters.
        random_state: The seed for starting and for sampling.

    Raises:
        HsmmasrError: An argument is out of range.

    Attributes, set by `fit`, or by hand together with `warm_start`:
        startprob_ (N,), transmat_ (N, N), weights_ (N, G); means_ and covars_, lists with an array for each space,
        (N, n) and (N, n) or (N, n, n); durations_ (N, 2), the family's parameters, for an HSMM only;
        history_, the log likelihood before each EM step.
    """

    startprob_: np.ndarray
    transmat_: np.ndarray
    weights_: np.ndarray
    means_: list[np.ndarray]
    covars_: list[np.ndarray]
    durations_: np.ndarray

    def __init__(
        self,
        n_states: int,
        dimensions: Sequence[int],
        *,
        duration: str = "geometric",
        topology: str = "ergodic",
        covariance_type: str = "diag",
        n_iter: int = 50,
        tol: float = 1e-3,
        min_covar: float = 1e-6,
        warm_start: bool = False,
        random_state: int | None = None,
    ) -> None:
        self.n_states, self.dimensions, self.duration, self.topology = (
            n_states,
            tuple(dimensions),
            duration,
            topology,
        )
        self.covariance_type, self.n_iter, self.tol, self.min_covar = (
            covariance_type,
            n_iter,
            tol,
            min_covar,
        )
        self.warm_start, self.random_state = warm_start, random_state
        self.history_: list[float] = []
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise HsmmasrError(
                    f"{name} must be one of {', '.join(choices)}, not '{getattr(self, name)}'"
                )
        if n_states < 1 or not self.dimensions or min(self.dimensions) < 0 or not min_covar > 0:
            raise HsmmasrError(
                "a model needs a state, a space, no negative dimension and a positive min_covar"
            )

    def fit(
        self, X: ArrayLike, lengths: ArrayLike | None = None, *, spaces: ArrayLike | None = None
    ) -> MultiSpaceHMM:
        """Estimate the parameters by EM.

        Args:
            X, lengths, spaces: As the class describes them.

        Returns:
            The model itself.

        Raises:
            HsmmasrError: The observations do not suit the spaces, or a sequence is impossible.
        """
        observations, sizes = self._checked(X, lengths, spaces)
        if not (self.warm_start and hasattr(self, "weights_")):
            self._initialize(observations, sizes)
        self.history_ = []
        for _ in range(self.n_iter):
            components, scores = self._scores(observations)
            expected = expectations(self._chain(), scores, sizes)
            if (impossible := np.isinf(expected.log_likelihoods)).any():
                raise HsmmasrError(
                    f"sequence {impossible.argmax()} is impossible under the model; is it too short?"
                )
            self.history_.append(float(expected.log_likelihoods.sum()))
            self._update_chain(expected)
            shares = np.exp(components - np.maximum(scores, -1e300)[..., None])
            self._update_outputs(observations, expected.occupancy[..., None] * shares)
            if len(self.history_) > 1 and self.history_[-1] - self.history_[-2] < self.tol:
                break
        return self

    def score(
        self, X: ArrayLike, lengths: ArrayLike | None = None, *, spaces: ArrayLike | None = None
    ) -> float:
        """Sum over all paths.

        Args:
            X, lengths, spaces: As the class describes them.

        Returns:
            The log likelihood of all the sequences.

        Raises:
            HsmmasrError: The model has no parameters yet, or the observations do not suit its spaces.
        """
        observations, sizes = self._checked(X, lengths, spaces)
        return float(log_likelihoods(self._chain(), self._scores(observations)[1], sizes).sum())

    def predict(
        self, X: ArrayLike, lengths: ArrayLike | None = None, *, spaces: ArrayLike | None = None
    ) -> np.ndarray:
        """Find the likeliest path.

        Args:
            X, lengths, spaces: As the class describes them.

        Returns:
            Each row's state, (T,).

        Raises:
            HsmmasrError: The model has no parameters yet, or the observations are unsuited or impossible.
        """
        observations, sizes = self._checked(X, lengths, spaces)
        return best_states(self._chain(), self._scores(observations)[1], sizes)

    def predict_proba(
        self, X: ArrayLike, lengths: ArrayLike | None = None, *, spaces: ArrayLike | None = None
    ) -> np.ndarray:
        """Find the states' posteriors.

        Args:
            X, lengths, spaces: As the class describes them.

        Returns:
            Each state's for each row, (T, N).

        Raises:
            HsmmasrError: The model has no parameters yet, or the observations do not suit its spaces.
        """
        observations, sizes = self._checked(X, lengths, spaces)
        return expectations(self._chain(), self._scores(observations)[1], sizes).occupancy

    def sample(
        self, n_samples: int, random_state: int | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw one sequence.

        Args:
            n_samples: Its length. A left-to-right HSMM may end sooner.
            random_state: The seed; by default, the model's.

        Returns:
            X, the index of each row's space, and the states.

        Raises:
            HsmmasrError: The model has no parameters yet.
        """
        random = np.random.default_rng(self.random_state if random_state is None else random_state)
        chain = self._chain()
        visited: list[int] = []
        lengths, following = (
            np.exp(chain.log_durations - chain.log_durations.max(axis=1)[:, None]),
            chain.initial,
        )
        while len(visited) < n_samples and following.any():
            state = random.choice(self.n_states, p=following / following.sum())
            visited += [state] * (
                1 + random.choice(lengths.shape[1], p=lengths[state] / lengths[state].sum())
            )
            following = chain.transitions[state]
        states = np.array(visited[:n_samples], np.int64)
        cumulative = np.cumsum(self.weights_, axis=1)[states]
        spaces = (random.random(len(states))[:, None] * cumulative[:, -1:] >= cumulative).sum(
            axis=1
        )
        values = np.full((len(states), max(*self.dimensions, 1)), np.nan)
        for space, dimension in enumerate(self.dimensions):
            own = states[spaces == space]
            noise = np.linalg.cholesky(as_matrices(self.covars_[space]))[own] @ random.normal(
                size=(len(own), dimension, 1)
            )
            values[spaces == space, :dimension] = self.means_[space][own] + noise[..., 0]
        return values, spaces, states

    @property
    def _explicit(self) -> bool:
        return self.duration != "geometric"

    def _checked(
        self, X: ArrayLike, lengths: ArrayLike | None, spaces: ArrayLike | None
    ) -> tuple[Observations, np.ndarray]:
        observations = Observations.checked(X, spaces, self.dimensions)
        sizes = np.asarray(
            [len(observations.values)] if lengths is None else lengths, np.int64
        ).reshape(-1)
        if sizes.sum() != len(observations.values) or sizes.min() < 1:
            raise HsmmasrError(
                f"lengths must be positive and add up to the {len(observations.values)} rows of X"
            )
        return observations, sizes

    def _scores(self, observations: Observations) -> tuple[np.ndarray, np.ndarray]:
        self._check_parameters()
        components = log_components(observations, self.weights_, self.means_, self.covars_)
        return components, np.logaddexp.reduce(components, axis=2)

    def _check_parameters(self) -> None:
        states = self.n_states
        shapes = {
            "startprob_": (states,),
            "transmat_": (states, states),
            "weights_": (states, len(self.dimensions)),
        }
        for name, shape in (
            shapes | ({"durations_": (states, 2)} if self._explicit else {})
        ).items():
            if not hasattr(self, name):
                raise HsmmasrError(f"the model has no {name} yet; call fit first")
            setattr(self, name, value := np.asarray(getattr(self, name), np.float64))
            if (
                value.shape != shape
                or not np.isfinite(value).all()
                or (name in shapes and value.min() < 0)
            ):
                raise HsmmasrError(
                    f"{name} must hold {'probabilities' if name in shapes else 'numbers'} of shape {shape}"
                )

    def _chain(self) -> Chain:
        """An HMM is an HSMM whose states last one frame and may follow themselves."""
        self._check_parameters()
        states, log_p = self.n_states, np.zeros((self.n_states, 1))
        final = np.ones(states)
        if self._explicit:
            mean, deviation = durations.mean_and_deviation(self.duration, self.durations_)
            longest = min(
                int((mean + _WINDOW_SIGMAS * deviation).max()) + 1, 10 * durations.MAX_FRAMES
            )
            log_p = durations.log_density(self.duration, self.durations_, longest)
            final[:-1] = self.topology == "ergodic"
        return Chain(self.startprob_, self.transmat_, final, log_p)

    def _initialize(self, observations: Observations, sizes: np.ndarray) -> None:
        """Left-to-right models start from equal parts of each sequence; ergodic ones from rows drawn far apart."""
        states, spaces, random = (
            self.n_states,
            len(self.dimensions),
            np.random.default_rng(self.random_state),
        )
        ergodic, full = self.topology == "ergodic", self.covariance_type == "full"
        self.startprob_ = np.full(states, 1 / states) if ergodic else np.eye(states)[0]
        moves = np.ones((states, states)) if ergodic else np.eye(states) + np.eye(states, k=1)
        moves *= 1 - np.eye(states) if self._explicit else 1 + 3 * np.eye(states)
        self.transmat_ = moves / np.maximum(moves.sum(axis=1, keepdims=True), 1)
        if self._explicit:
            mean = _FIRST_MEAN_DURATION if ergodic and states > 1 else sizes.mean() / states
            moments = durations.moments_of(np.maximum(mean * np.array([0.3, 0.7, 2]), 1)).sum(
                axis=0
            )
            self.durations_ = np.tile(
                durations.estimate(self.duration, moments, _DURATION_VARIANCE_FLOOR), (states, 1)
            )
        parts = np.concatenate([np.arange(size) * states // size for size in sizes])
        if ergodic:
            parts = _clusters(observations, states, random)
        membership = np.eye(states)[parts] + 0.01
        self.weights_, self.means_, self.covars_ = np.full((states, spaces), 1 / spaces), [], []
        for dimension in self.dimensions:
            self.means_.append(np.zeros((states, dimension)))
            self.covars_.append(
                np.tile(np.eye(dimension), (states, 1, 1)) if full else np.ones((states, dimension))
            )
        # A row that names several spaces leans on the one whose turn its first value suggests, so that they part.
        ranks = np.nan_to_num(observations.values[:, :1].sum(axis=1)).argsort().argsort() / len(
            parts
        )
        turn = (
            np.cumsum(observations.spaces, axis=1) - 1
            == (ranks * observations.spaces.sum(axis=1)).astype(int)[:, None]
        )
        shares = observations.spaces * (turn + 0.3)
        self._update_outputs(
            observations,
            membership[..., None] * (shares / shares.sum(axis=1, keepdims=True))[:, None],
        )

    def _update_chain(self, expected: Expected) -> None:
        self.startprob_ = expected.initial / expected.initial.sum()
        leaving = expected.transitions.sum(axis=1, keepdims=True)
        self.transmat_ = np.where(
            leaving > _MIN_COUNT,
            expected.transitions / np.maximum(leaving, _MIN_COUNT),
            self.transmat_,
        )
        if self._explicit:
            seen, self.durations_ = (
                expected.duration_moments[:, COUNT] > _MIN_COUNT,
                self.durations_.copy(),
            )
            self.durations_[seen] = durations.estimate(
                self.duration, expected.duration_moments[seen], _DURATION_VARIANCE_FLOOR
            )

    def _update_outputs(self, observations: Observations, posteriors: np.ndarray) -> None:
        """posteriors: (T, N, G). A space that a state never saw keeps its Gaussian, and a weight just above zero."""
        counts, full = posteriors.sum(axis=0), self.covariance_type == "full"
        totals = counts.sum(axis=1, keepdims=True)
        self.weights_ = np.where(
            totals > _MIN_COUNT,
            np.maximum(counts / np.maximum(totals, _MIN_COUNT), _MIN_WEIGHT),
            self.weights_,
        )
        self.means_, self.covars_ = (
            [np.array(each, np.float64) for each in own] for own in (self.means_, self.covars_)
        )
        for space, dimension in enumerate(self.dimensions):
            rows, values = observations.of_space(space, dimension)
            for state in np.flatnonzero(counts[:, space] > _MIN_COUNT):
                fitted = fit_gaussian(
                    values, posteriors[rows, state, space], full=full, floor=self.min_covar
                )
                self.means_[space][state], self.covars_[space][state] = fitted


def _clusters(observations: Observations, count: int, random: np.random.Generator) -> np.ndarray:
    """k-means of the rows, as their standardised values and their spaces, from centres drawn far apart."""
    present = ~np.isnan(observations.values)
    values, seen = np.nan_to_num(observations.values), np.maximum(present.sum(axis=0), 1)
    values = (values - values.sum(axis=0) / seen) * present
    points = np.hstack(
        [values / np.sqrt(np.square(values).sum(axis=0) / seen + 1e-12), observations.spaces]
    )
    centers = points[[random.integers(len(points))]]
    for _ in range(count + 10):
        distances = np.stack([np.square(points - center).sum(axis=1) for center in centers], axis=1)
        nearest, far = distances.argmin(axis=1), distances.min(axis=1) + 1e-12
        if len(centers) < count:
            centers = np.vstack([centers, points[random.choice(len(points), p=far / far.sum())]])
        else:
            centers = np.array(
                [
                    points[nearest == k].mean(axis=0) if k in nearest else centers[k]
                    for k in range(count)
                ]
            )
    return nearest

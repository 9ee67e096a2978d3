"""An estimator of multi-space HMMs and HSMMs, with an interface in the manner of hmmlearn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..distributions.duration_family import COUNT, MAX_FRAMES, moments_of
from ..distributions.durations import FAMILIES
from ..errors import HsmmasrError
from .inference import (
    ChainPosteriors,
    SemiMarkovChain,
    best_states,
    forward_backward,
    log_likelihoods,
)
from .spaces import (
    MultiSpaceObservations,
    cholesky_factors,
    cluster_observations,
    fit_gaussian,
    initial_space_shares,
    space_log_densities,
)

# Parameters whose expected count is no larger than this are not re-estimated.
_MIN_COUNT = 1e-8
# A space that a state never saw keeps this weight, so that its rows stay possible there.
_MIN_SPACE_WEIGHT = 1e-10
# Stands in for the score of an impossible state, since -inf less -inf would be NaN.
_MIN_LOG_DENSITY = -1e300

# The least variance of a duration. Without it, a density could collapse onto one whole number.
_DURATION_VARIANCE_FLOOR = 0.25
# Durations are tabled up to so many standard deviations above the mean, and at most to this length.
_DURATION_SIGMAS = 10
_MAX_DURATION = 10 * MAX_FRAMES

# The mean duration that the states of an ergodic HSMM start with.
_INITIAL_MEAN_DURATION = 5.0
# Durations start as if fitted to segments of these multiples of their mean, and so start wide.
_INITIAL_DURATION_MULTIPLES = (0.3, 0.7, 2)
# At the start, an HMM's state is this many times as likely to stay as to move to a given other.
_INITIAL_SELF_LOOP_WEIGHT = 4
# At the start, each state sees all rows with this weight besides its own, so none is without data.
_INITIAL_BACKGROUND_WEIGHT = 0.01


class MultiSpaceHMM:
    """A hidden Markov or semi-Markov model whose outputs are multi-space distributions.

    It is an HMM if `duration` is geometric, and otherwise an HSMM. An HSMM has no transition from a
    state to itself. Its sequences end where a duration does, and in the last state if it is
    left-to-right. No duration exceeds the largest of the states' mean + 10σ.

    There are G spaces, and space g has `dimensions[g]` dimensions, perhaps none. The methods take
    T observations in three arguments:

    - `X` has a row for each observation, padded with NaN after its values.
    - `lengths` cuts the rows into sequences. By default they are one sequence.
    - `spaces` says which spaces each row may have come from, as booleans of shape (T, G) or as one
      index for each row. By default, these are all spaces with as many dimensions as it has values.

    Args:
        n_states: The number of states, N.
        dimensions: The number of dimensions of each space.
        duration: The family of the duration distributions, such as `geometric`, `gaussian`,
            `lognormal`, `gamma` or `poisson`. The choices are those of the setting
            `duration.family`.
        topology: Either `ergodic` or `left-to-right`.
        covariance_type: Either `diag` or `full`.
        n_iter: The most steps that EM takes.
        tol: EM stops at a step that gains less log likelihood than this.
        min_covar: The least variance along any direction.
        warm_start: Whether `fit` goes on from the present parameters.
        random_state: The seed for initialisation and for sampling.

    Raises:
        HsmmasrError: An argument is out of range.

    `fit` sets the attributes below. The parameters may also be set by hand, with `warm_start`.

    Attributes:
        startprob_: The probability of starting in each state, (N,).
        transmat_: The transition probabilities, (N, N).
        weights_: Each state's weight of each space, (N, G).
        means_: For each space of n dimensions, the states' means, (N, n).
        covars_: For each space, the states' covariances, (N, n) or (N, n, n).
        durations_: The parameters of the duration family, (N, 2). Only an HSMM has them.
        history_: The log likelihood before each EM step.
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
        self.n_states = n_states
        self.dimensions = tuple(dimensions)
        self.duration = duration
        self.topology = topology
        self.covariance_type = covariance_type
        self.n_iter = n_iter
        self.tol = tol
        self.min_covar = min_covar
        self.warm_start = warm_start
        self.random_state = random_state
        self.history_: list[float] = []

        explicit_families = [name for name in FAMILIES if name != "geometric"]
        _check_choice("duration", duration, ["geometric", *explicit_families])
        _check_choice("topology", topology, ["ergodic", "left-to-right"])
        _check_choice("covariance_type", covariance_type, ["diag", "full"])
        if n_states < 1 or not self.dimensions or min(self.dimensions) < 0 or not min_covar > 0:
            raise HsmmasrError(
                "a model needs a state, a space, no negative dimension and a positive min_covar"
            )

    def fit(
        self, X: ArrayLike, lengths: ArrayLike | None = None, *, spaces: ArrayLike | None = None
    ) -> MultiSpaceHMM:
        """Estimate the parameters by EM.

        Args:
            X, lengths, spaces: The observations, as the class describes them.

        Returns:
            The model itself.

        Raises:
            HsmmasrError: The observations do not suit the spaces, or a sequence is impossible.
        """
        observations, sizes = self._check_observations(X, lengths, spaces)
        if not (self.warm_start and hasattr(self, "weights_")):
            self._initialize_chain(sizes)
            self._initialize_outputs(observations, sizes)

        self.history_ = []
        for _ in range(self.n_iter):
            self._take_em_step(observations, sizes)
            if len(self.history_) > 1 and self.history_[-1] - self.history_[-2] < self.tol:
                break
        return self

    def score(
        self, X: ArrayLike, lengths: ArrayLike | None = None, *, spaces: ArrayLike | None = None
    ) -> float:
        """Compute the log likelihood, summed over all paths.

        Args:
            X, lengths, spaces: The observations, as the class describes them.

        Returns:
            The log likelihood of all the sequences together.

        Raises:
            HsmmasrError: The model has no parameters yet, or the observations do not suit its
                spaces.
        """
        observations, sizes = self._check_observations(X, lengths, spaces)
        return float(log_likelihoods(self._chain(), self._state_scores(observations), sizes).sum())

    def predict(
        self, X: ArrayLike, lengths: ArrayLike | None = None, *, spaces: ArrayLike | None = None
    ) -> np.ndarray:
        """Find the likeliest path.

        Args:
            X, lengths, spaces: The observations, as the class describes them.

        Returns:
            Each row's state, of shape (T,).

        Raises:
            HsmmasrError: The model has no parameters yet, the observations do not suit its spaces,
                or a sequence is impossible.
        """
        observations, sizes = self._check_observations(X, lengths, spaces)
        return best_states(self._chain(), self._state_scores(observations), sizes)

    def predict_proba(
        self, X: ArrayLike, lengths: ArrayLike | None = None, *, spaces: ArrayLike | None = None
    ) -> np.ndarray:
        """Compute the posterior probabilities of the states.

        Args:
            X, lengths, spaces: The observations, as the class describes them.

        Returns:
            The posterior of each state at each row, of shape (T, N).

        Raises:
            HsmmasrError: The model has no parameters yet, or the observations do not suit its
                spaces.
        """
        observations, sizes = self._check_observations(X, lengths, spaces)
        return forward_backward(self._chain(), self._state_scores(observations), sizes).occupancy

    def sample(
        self, n_samples: int, random_state: int | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw one sequence from the model.

        Args:
            n_samples: Its length. A left-to-right HSMM may end sooner.
            random_state: The seed, which by default is the model's.

        Returns:
            The observations X, the index of each row's space, and each row's state.

        Raises:
            HsmmasrError: The model has no parameters yet.
        """
        random = np.random.default_rng(self.random_state if random_state is None else random_state)
        states = _sample_states(self._chain(), n_samples, random)

        # Draw each row's space, by where a uniform number falls among the cumulative weights.
        cumulative = np.cumsum(self.weights_, axis=1)[states]
        draws = random.random(len(states))[:, None] * cumulative[:, -1:]
        spaces = np.count_nonzero(draws >= cumulative, axis=1)

        values = np.full((len(states), max(*self.dimensions, 1)), np.nan)
        for space, dimension in enumerate(self.dimensions):
            in_space = spaces == space
            row_states = states[in_space]
            factors = cholesky_factors(self.covars_[space])[row_states]
            noise = factors @ random.normal(size=(len(row_states), dimension, 1))
            values[in_space, :dimension] = self.means_[space][row_states] + noise[..., 0]
        return values, spaces, states

    @property
    def _is_semi_markov(self) -> bool:
        return self.duration != "geometric"

    def _check_observations(
        self, X: ArrayLike, lengths: ArrayLike | None, spaces: ArrayLike | None
    ) -> tuple[MultiSpaceObservations, np.ndarray]:
        """Return a user's observations in checked form, and the length of each sequence."""
        observations = MultiSpaceObservations.from_arguments(X, spaces, self.dimensions)
        rows = len(observations.values)

        sizes = np.asarray([rows] if lengths is None else lengths, np.int64).reshape(-1)
        if sizes.sum() != rows or sizes.min() < 1:
            raise HsmmasrError(f"lengths must be positive and add up to the {rows} rows of X")
        return observations, sizes

    def _check_parameters(self) -> None:
        """Check the parameters and make them arrays, since a user may have set them by hand."""
        states = self.n_states
        self._check_parameter("startprob_", (states,))
        self._check_parameter("transmat_", (states, states))
        self._check_parameter("weights_", (states, len(self.dimensions)))
        if self._is_semi_markov:
            self._check_parameter("durations_", (states, 2), probabilities=False)

    def _check_parameter(
        self, name: str, shape: tuple[int, ...], *, probabilities: bool = True
    ) -> None:
        if not hasattr(self, name):
            raise HsmmasrError(f"the model has no {name} yet; call fit first")
        value = np.asarray(getattr(self, name), np.float64)
        setattr(self, name, value)

        is_valid = value.shape == shape and np.isfinite(value).all()
        if not is_valid or (probabilities and value.min() < 0):
            contents = "probabilities" if probabilities else "numbers"
            raise HsmmasrError(f"{name} must hold {contents} of shape {shape}")

    def _space_scores(self, observations: MultiSpaceObservations) -> np.ndarray:
        """Return the log density of each row in each state and space, of shape (T, N, G)."""
        self._check_parameters()
        return space_log_densities(observations, self.weights_, self.means_, self.covars_)

    def _state_scores(self, observations: MultiSpaceObservations) -> np.ndarray:
        """Return the log density of each row in each state, of shape (T, N)."""
        return np.logaddexp.reduce(self._space_scores(observations), axis=2)

    def _chain(self) -> SemiMarkovChain:
        """Return the model's hidden chain."""
        self._check_parameters()
        final = np.ones(self.n_states)

        if self._is_semi_markov:
            family = FAMILIES[self.duration]
            mean, deviation = family.mean_and_deviation(self.durations_)
            longest = int((mean + _DURATION_SIGMAS * deviation).max()) + 1
            log_durations = family.log_density(self.durations_, min(longest, _MAX_DURATION))
            if self.topology != "ergodic":
                final[:-1] = 0
        else:
            # An HMM is an HSMM whose states last one frame and may follow themselves.
            log_durations = np.zeros((self.n_states, 1))

        return SemiMarkovChain(
            initial=self.startprob_,
            transitions=self.transmat_,
            final=final,
            log_durations=log_durations,
        )

    def _initialize_chain(self, sizes: np.ndarray) -> None:
        """Set the first initial, transition and duration probabilities."""
        states = self.n_states
        is_ergodic = self.topology == "ergodic"
        if is_ergodic:
            self.startprob_ = np.full(states, 1 / states)
            weights = np.ones((states, states))
        else:
            self.startprob_ = np.eye(states)[0]
            weights = np.eye(states, k=1)
        np.fill_diagonal(weights, 0 if self._is_semi_markov else _INITIAL_SELF_LOOP_WEIGHT)
        self.transmat_ = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)

        if self._is_semi_markov:
            mean = _INITIAL_MEAN_DURATION if is_ergodic and states > 1 else sizes.mean() / states
            lengths = np.maximum(mean * np.array(_INITIAL_DURATION_MULTIPLES), 1)
            moments = moments_of(lengths).sum(axis=0)
            parameters = FAMILIES[self.duration].estimate(moments, _DURATION_VARIANCE_FLOOR)
            self.durations_ = np.tile(parameters, (states, 1))

    def _initialize_outputs(self, observations: MultiSpaceObservations, sizes: np.ndarray) -> None:
        """Fit the first output distributions to a rough assignment of rows to states.

        An ergodic model clusters the rows. A left-to-right one cuts each sequence into equal parts.
        """
        states = self.n_states
        random = np.random.default_rng(self.random_state)
        if self.topology == "ergodic":
            assignment = cluster_observations(observations, states, random)
        else:
            assignment = np.concatenate([np.arange(size) * states // size for size in sizes])

        # A space that no row names will keep these standard Gaussians.
        self.weights_ = np.full((states, len(self.dimensions)), 1 / len(self.dimensions))
        self.means_ = [np.zeros((states, dimension)) for dimension in self.dimensions]
        if self.covariance_type == "full":
            self.covars_ = [np.tile(np.eye(n), (states, 1, 1)) for n in self.dimensions]
        else:
            self.covars_ = [np.ones((states, dimension)) for dimension in self.dimensions]

        state_shares = np.eye(states)[assignment] + _INITIAL_BACKGROUND_WEIGHT
        space_shares = initial_space_shares(observations)
        self._update_outputs(observations, state_shares[:, :, None] * space_shares[:, None, :])

    def _take_em_step(self, observations: MultiSpaceObservations, sizes: np.ndarray) -> None:
        """Re-estimate all parameters once, and record the log likelihood before that."""
        space_scores = self._space_scores(observations)
        state_scores = np.logaddexp.reduce(space_scores, axis=2)
        posteriors = forward_backward(self._chain(), state_scores, sizes)

        impossible = np.isinf(posteriors.log_likelihoods)
        if impossible.any():
            raise HsmmasrError(
                f"sequence {impossible.argmax()} is impossible under the model; is it too short?"
            )
        self.history_.append(float(posteriors.log_likelihoods.sum()))

        self._update_chain(posteriors)
        space_shares = np.exp(space_scores - np.maximum(state_scores, _MIN_LOG_DENSITY)[..., None])
        self._update_outputs(observations, posteriors.occupancy[..., None] * space_shares)

    def _update_chain(self, posteriors: ChainPosteriors) -> None:
        """Re-estimate the initial, transition and duration probabilities, where there are data."""
        self.startprob_ = posteriors.initial / posteriors.initial.sum()

        departures = posteriors.transitions.sum(axis=1, keepdims=True)
        transitions = posteriors.transitions / np.maximum(departures, _MIN_COUNT)
        self.transmat_ = np.where(departures > _MIN_COUNT, transitions, self.transmat_)

        if self._is_semi_markov:
            family = FAMILIES[self.duration]
            moments = posteriors.duration_moments
            has_data = moments[:, COUNT] > _MIN_COUNT
            self.durations_ = self.durations_.copy()
            self.durations_[has_data] = family.estimate(moments[has_data], _DURATION_VARIANCE_FLOOR)

    def _update_outputs(self, observations: MultiSpaceObservations, posteriors: np.ndarray) -> None:
        """Re-estimate the outputs from each row's posterior of each state and space, (T, N, G).

        A space that a state never saw keeps its Gaussian, and a weight just above zero.
        """
        counts = posteriors.sum(axis=0)
        state_counts = counts.sum(axis=1, keepdims=True)
        weights = np.maximum(counts / np.maximum(state_counts, _MIN_COUNT), _MIN_SPACE_WEIGHT)
        self.weights_ = np.where(state_counts > _MIN_COUNT, weights, self.weights_)

        # Work on copies, since the present arrays may be the user's.
        self.means_ = [np.array(means, np.float64) for means in self.means_]
        self.covars_ = [np.array(covariances, np.float64) for covariances in self.covars_]
        for space, dimension in enumerate(self.dimensions):
            rows, values = observations.in_space(space, dimension)
            for state in np.flatnonzero(counts[:, space] > _MIN_COUNT):
                self.means_[space][state], self.covars_[space][state] = fit_gaussian(
                    values,
                    posteriors[rows, state, space],
                    full=self.covariance_type == "full",
                    floor=self.min_covar,
                )


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise HsmmasrError(f"{name} must be one of {', '.join(choices)}, not '{value}'")


def _sample_states(chain: SemiMarkovChain, frames: int, random: np.random.Generator) -> np.ndarray:
    """Draw the state of each of so many frames, or of fewer if the chain reaches a dead end."""
    duration_weights = np.exp(chain.log_durations - chain.log_durations.max(axis=1)[:, None])

    def draw(weights: np.ndarray) -> int:
        return random.choice(len(weights), p=weights / weights.sum())

    states: list[int] = []
    next_state_weights = chain.initial
    while len(states) < frames and next_state_weights.any():
        state = draw(next_state_weights)
        duration = 1 + draw(duration_weights[state])
        states += [state] * duration
        next_state_weights = chain.transitions[state]
    return np.array(states[:frames], np.int64)

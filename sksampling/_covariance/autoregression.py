"""A vector autoregression of r components, and its Kalman filter and smoother.

    state_t = T state_{t-1} + (e_t, 0),    e_t ~ N(0, innovation)
    readings_t = Z_t components_t + unit noise

The state is the components, and then their earlier values. See Durbin and Koopman,
"Time Series Analysis by State Space Methods", 2nd edition, sections 4.3 and 4.4. Their
smoother inverts no covariance of the state.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from .._gaussian import Gaussian
from .._selection.ridge import fit_ridge
from .._selection.splitter import block_folds
from .._utils.arrays import eigenpairs_of
from .._utils.records import record
from .._utils.typing import Array

# A step costs the square of the state's size, so later lags keep fewer components.
_STATE_SIZE = 160
# The smoother holds this many values of the filter's steps, and repeats the others.
_WORKING_VALUES = 2**24
# The eigenvalues of T are held below this, so that a stationary distribution exists.
_LARGEST_ROOT = 0.9995

#: For a step with m readings, the (m, r) design Z and the (count, m) readings. These
#: have a row for each of several series that share their gaps.
Observe = Callable[[int], tuple[Array, Array]]


class _Step(NamedTuple):
    """The filter after one step's m readings, whose innovations have the covariance F.

    mean, covariance : (count, size) and (size, size), of the state
    design : (m, r), ``F^-1/2 Z``
    gain : (m, size), the covariance of the whitened innovations with the state
    innovations : (count, m), whitened
    """

    mean: Array
    covariance: Array
    design: Array
    gain: Array
    innovations: Array


@record("autoregression")
@dataclass(frozen=True, eq=False)
class Autoregression:
    """The next components are ``coefficients @ state``, plus an innovation.

    Attributes
    ----------
    coefficients : (r, size), the first rows of T
    kept : (size - r,), the positions in one state of the values that end the next
    innovation : (r, r), its covariance
    """

    coefficients: Array
    kept: Array
    innovation: Array

    @classmethod
    def learn(
        cls, series: Array, n_lags: int, state_size: int = _STATE_SIZE
    ) -> "Autoregression":
        """Fit (n, r) centred components, strongest first. A row of NaN is an outage.

        Each is regressed on its past, and the residuals on everything, with a ridge
        that is harder on weak components and on late lags (as in Litterman's prior).
        """
        rank = series.shape[1]
        widths = _widths(rank, n_lags, state_size)
        # What each position of the state holds; the first lag is zero.
        lag = np.repeat(np.arange(n_lags), widths)
        component = np.concatenate([np.arange(width) for width in widths])
        steps = usable_steps(~np.isnan(series[:, 0]), n_lags)
        n_steps = len(steps)
        inputs = series[steps[:, None] - 1 - lag, component]  # (n_steps, size)
        targets = series[steps]
        std = np.nanstd(series, axis=0) + 1e-9

        weights = np.zeros((len(lag), rank))
        for j in range(rank):
            past = inputs[:, component == j]
            ridge = std[j] ** 2 * np.arange(past.shape[1]).clip(1e-3) / 4
            gram = Gaussian.of(past.T @ past, ridge)
            weights[component == j, j] = gram.solve(targets[:, j] @ past)

        residuals = targets - inputs @ weights
        residual_std = np.sqrt(np.square(residuals).mean(axis=0)) + 1e-9
        prior_std = 1 / np.sqrt((1 + lag) * std[component] * std.mean())
        fit = fit_ridge(
            inputs * prior_std,
            residuals / residual_std,
            block_folds(n_steps, 5),
            n_steps * np.logspace(-5, 2, 15),
        )
        weights += prior_std[:, None] * fit.weights * residual_std

        # The correlations are shrunk, so that a short series gives a regular matrix.
        errors = residuals - fit.held_out * residual_std
        innovation = errors.T @ errors / (n_steps + rank)
        innovation[np.diag_indices(rank)] = np.square(errors).mean(axis=0) + 1e-12

        lag_starts = np.cumsum([0, *widths])
        kept = lag_starts[lag[rank:] - 1] + component[rank:]
        model = cls(weights.T, kept, innovation)
        # Scaling the coefficients of lag l by c**l scales every eigenvalue by c.
        radius = np.abs(np.linalg.eigvals(model._transition)).max()
        damping = (_LARGEST_ROOT / max(radius, _LARGEST_ROOT)) ** (1 + lag)
        return replace(model, coefficients=weights.T * damping)

    @cached_property
    def stationary(self) -> Array:
        """(size, size), the covariance of the state before any reading."""
        innovation = np.pad(self.innovation, (0, len(self.kept)))
        covariance = solve_discrete_lyapunov(self._transition, innovation)
        values, axes = eigenpairs_of((covariance + covariance.T) / 2)
        return axes.T * values @ axes

    @cached_property
    def stationary_precision(self) -> Array:
        """The inverse of `stationary`."""
        jitter = 1e-10 * self.stationary.diagonal().max()
        return Gaussian.of(self.stationary, jitter).precision

    @cached_property
    def n_lags(self) -> int:
        """The number of earlier steps that the next one depends on."""
        rank, size = self.coefficients.shape
        lags = np.ones(size, dtype=int)
        for position, source in enumerate(self.kept, rank):
            lags[position] = lags[source] + 1
        return int(lags.max())

    def simulate(self, n_steps: int, count: int, rng: np.random.Generator) -> Array:
        """Return (n_steps, count, r) draws of the components."""
        rank = len(self.innovation)
        # The series holds its innovations first, and each step overwrites one.
        series = rng.standard_normal((n_steps, count, rank))
        series = series @ Gaussian.of(self.innovation).root.T
        values, axes = eigenpairs_of(self.stationary)
        state = rng.standard_normal((count, len(values))) * np.sqrt(values) @ axes
        for components in series:
            state = self._advance(state)
            state[:, :rank] += components
            components[:] = state[:, :rank]
        return series

    def filter(
        self, observe: Observe, n_steps: int
    ) -> Iterator[tuple[int, Array, Array | None]]:
        """Yield each step's number, and the components' posterior given those so far.

        Its mean is (count, r), and its covariance (r, r).
        """
        rank = len(self.innovation)
        for number, step in enumerate(self._steps(observe, range(n_steps), None)):
            yield number, step.mean[:, :rank], step.covariance[:rank, :rank]

    def forecasts(self, observe: Observe, n_steps: int) -> Iterator[Array]:
        """Yield one series' (n_steps, r) means 0, 1, 2, ... steps after each step."""
        steps = self._steps(observe, range(n_steps), None)
        states = np.vstack([step.mean for step in steps])
        while True:
            yield states[:, : len(self.innovation)]
            states = self._advance(states)

    def innovations(self, observe: Observe, n_steps: int) -> Iterator[Array]:
        """Yield what each step's (count, m) readings add to the earlier, whitened."""
        return (step.innovations for step in self._steps(observe, range(n_steps), None))

    def smooth(
        self, observe: Observe, n_steps: int, with_covariance: bool
    ) -> Iterator[tuple[int, Array, Array | None]]:
        """Yield what `filter` does, but given all steps, from the last to the first.

        The covariance is None unless it is asked for.
        """
        rank, size = self.coefficients.shape
        # These are T' r and T' N T of Durbin and Koopman: the gradient and curvature
        # of the later readings' log likelihood, in the filtered state.
        score = np.zeros((1, size))
        information = np.zeros((size, size))
        for number, step in self._steps_backwards(observe, n_steps):
            cross = step.covariance[:rank]
            mean = step.mean[:, :rank] + score @ cross.T
            smoothing_errors = step.innovations - score @ step.gain.T
            score = np.broadcast_to(score, step.mean.shape).copy()
            score[:, :rank] += smoothing_errors @ step.design
            score = self._retreat(score)

            covariance = None
            if with_covariance:
                covariance = cross[:, :rank] - cross @ information @ cross.T
                information[:, :rank] -= information @ step.gain.T @ step.design
                information[:rank] -= step.design.T @ (step.gain @ information)
                information[:rank, :rank] += step.design.T @ step.design
                information = self._retreat(self._retreat(information).T)
            yield number, mean, covariance

    def _steps_backwards(
        self, observe: Observe, n_steps: int
    ) -> Iterator[tuple[int, _Step]]:
        """Yield the filter's steps and their numbers, from the last to the first.

        To bound the memory, a first pass keeps only the last step of each span. Each
        span is then filtered again from the step before it.
        """
        rank, size = self.coefficients.shape
        length = max(_WORKING_VALUES // (size + rank) ** 2, 16)
        starts = range(0, n_steps, length)
        spans = [range(start, min(start + length, n_steps)) for start in starts]
        checkpoints: list[_Step | None] = [None]
        for span in spans[:-1]:
            *_, last = self._steps(observe, span, checkpoints[-1])
            checkpoints.append(last)
        for span, before in zip(spans[::-1], checkpoints[::-1]):
            yield from zip(span[::-1], list(self._steps(observe, span, before))[::-1])

    def _steps(
        self, observe: Observe, span: range, before: _Step | None
    ) -> Iterator[_Step]:
        """Run the Kalman filter over some steps, from the one `before` them if any."""
        rank, size = self.coefficients.shape
        for number in span:
            # Predict.
            if before is None:
                mean = np.zeros((1, size))
                covariance = self.stationary
            else:
                mean = self._advance(before.mean)
                covariance = self._advance(self._advance(before.covariance).T)
                covariance[:rank, :rank] += self.innovation
                covariance = (covariance + covariance.T) / 2

            # Update.
            design, readings = observe(number)
            innovations = readings - mean[:, :rank] @ design.T
            if len(design):
                signal_covariance = design @ covariance[:rank, :rank] @ design.T
                predictive = Gaussian.of(signal_covariance, 1.0)
                innovations = predictive.innovations(innovations)
                design = predictive.whitener @ design
            gain = design @ covariance[:rank]
            mean = mean + innovations @ gain
            covariance = covariance - gain.T @ gain
            before = _Step(mean, covariance, design, gain, innovations)
            yield before

    @cached_property
    def _transition(self) -> Array:
        """(size, size), the matrix T."""
        return self._advance(np.eye(self.coefficients.shape[1])).T

    def _advance(self, states: Array) -> Array:
        """Return ``states @ T.T``, without forming T."""
        components = states @ self.coefficients.T
        return np.concatenate([components, states[:, self.kept]], axis=1)

    def _retreat(self, scores: Array) -> Array:
        """Return ``scores @ T``, without forming T."""
        rank = len(self.innovation)
        result = scores[:, :rank] @ self.coefficients
        result[:, self.kept] += scores[:, rank:]
        return result


def usable_steps(present: Array, n_lags: int) -> Array:
    """Return the steps that an (n,) mask has, as it has the `n_lags` before each."""
    steps = np.arange(len(present))
    latest_absent = np.maximum.accumulate(np.where(present, -1, steps))
    return steps[steps - latest_absent > n_lags]


def _widths(rank: int, n_lags: int, state_size: int) -> Array:
    """Return how many components each lag keeps: all at the first, then ever fewer."""
    if rank * n_lags <= state_size:
        return np.full(n_lags, rank)
    shares = 1 / np.arange(2, n_lags + 1)
    later = (state_size - rank) * shares / shares.sum()
    return np.append(rank, later.clip(1, rank)).astype(int)

"""A vector autoregression, and its Kalman filter and smoother.

See Durbin and Koopman, "Time Series Analysis by State Space Methods", 2nd edition,
sections 4.3 and 4.4. Their smoother inverts no covariance of the state.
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
_LARGEST_ROOT = 0.9995

#: For a step, a design H and the readings ``components @ H.T`` plus unit noise. The
#: readings have a row for each of several series that share their gaps.
Observe = Callable[[int], tuple[Array, Array]]


class _Step(NamedTuple):
    """The state after a step's readings, and those readings whitened."""

    mean: Array
    covariance: Array
    design: Array
    gain: Array
    innovations: Array


@record("autoregression")
@dataclass(frozen=True, eq=False)
class Autoregression:
    """The next r components are ``coefficients @ state``, plus an innovation.

    The state is the components, and then the earlier values that still count, which
    are the last state's at the positions `kept`.
    """

    coefficients: Array
    kept: Array
    innovation: Array

    @classmethod
    def learn(
        cls, series: Array, n_lags: int, state_size: int = _STATE_SIZE
    ) -> "Autoregression":
        """Fit centred components, strongest first. A row of NaN is an outage.

        Each is regressed on its own past, and what is left on everything, with a ridge
        that is harder on weak components and on late lags (as in Litterman's prior).
        """
        rank = series.shape[1]
        widths = _widths(rank, n_lags, state_size)
        lag = np.repeat(np.arange(n_lags), widths)
        component = np.concatenate([np.arange(width) for width in widths])
        ends = usable_steps(~np.isnan(series[:, 0]), n_lags)
        inputs, targets = series[ends[:, None] - 1 - lag, component], series[ends]
        spread = np.nanstd(series, axis=0) + 1e-9
        weights = np.zeros((len(lag), rank))
        for j in range(rank):
            own = inputs[:, component == j]
            ridge = spread[j] ** 2 * np.arange(own.shape[1]).clip(1e-3) / 4
            gaussian = Gaussian.of(own.T @ own, ridge)
            weights[component == j, j] = gaussian.solve(targets[:, j] @ own)
        left = targets - inputs @ weights
        size = np.sqrt(np.square(left).mean(axis=0)) + 1e-9
        trust = 1 / np.sqrt((1 + lag) * spread[component] * spread.mean())
        folds, ridges = block_folds(len(ends), 5), len(ends) * np.logspace(-5, 2, 15)
        fit = fit_ridge(inputs * trust, left / size, folds, ridges)
        weights += trust[:, None] * fit.weights * size
        errors = left - fit.held_out * size
        innovation = errors.T @ errors / (len(ends) + rank)
        innovation[np.diag_indices(rank)] = np.square(errors).mean(axis=0) + 1e-12
        starts = np.cumsum([0, *widths])
        kept = starts[lag[rank:] - 1] + component[rank:]
        model = cls(weights.T, kept, innovation)
        radius = np.abs(np.linalg.eigvals(model._transition)).max()
        damping = (_LARGEST_ROOT / max(radius, _LARGEST_ROOT)) ** (1 + lag)
        return replace(model, coefficients=weights.T * damping)

    @cached_property
    def _transition(self) -> Array:
        return self._advance(np.eye(self.coefficients.shape[1])).T

    @cached_property
    def stationary(self) -> Array:
        """The covariance of the state before any reading."""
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
        """Draw components of shape (n_steps, count, r)."""
        rank = len(self.innovation)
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
    ) -> Iterator[tuple[int, Array, Array]]:
        """Yield each step, and the components' mean and covariance up to it."""
        rank = len(self.innovation)
        for at, step in enumerate(self._steps(observe, range(n_steps), None)):
            yield at, step.mean[:, :rank], step.covariance[:rank, :rank]

    def forecasts(self, observe: Observe, n_steps: int) -> Iterator[Array]:
        """Yield the components' means 0, 1, 2, ... steps after each filtered step."""
        steps = self._steps(observe, range(n_steps), None)
        states = np.vstack([step.mean for step in steps])
        while True:
            yield states[:, : len(self.innovation)]
            states = self._advance(states)

    def innovations(self, observe: Observe, n_steps: int) -> Iterator[Array]:
        """Yield what each step's readings add to the earlier ones, at unit variance."""
        return (step.innovations for step in self._steps(observe, range(n_steps), None))

    def smooth(
        self, observe: Observe, n_steps: int, with_covariance: bool
    ) -> Iterator[tuple[int, Array, Array | None]]:
        """Yield the same given all steps, from the last to the first."""
        rank, size = self.coefficients.shape
        length = max(_WORKING_VALUES // (size + rank) ** 2, 16)
        spans = [
            range(at, min(at + length, n_steps)) for at in range(0, n_steps, length)
        ]
        checkpoints: list[_Step | None] = [None]
        for span in spans[:-1]:
            *_, last = self._steps(observe, span, checkpoints[-1])
            checkpoints.append(last)
        score, information = np.zeros((1, size)), np.zeros((size, size))
        for span, before in zip(spans[::-1], checkpoints[::-1]):
            for at, step in zip(
                span[::-1], [*self._steps(observe, span, before)][::-1]
            ):
                cross, covariance = step.covariance[:rank], None
                mean = step.mean[:, :rank] + score @ cross.T
                surprise = step.innovations - score @ step.gain.T
                score = np.broadcast_to(score, step.mean.shape).copy()
                score[:, :rank] += surprise @ step.design
                score = self._retreat(score)
                if with_covariance:
                    covariance = cross[:, :rank] - cross @ information @ cross.T
                    information[:, :rank] -= information @ step.gain.T @ step.design
                    information[:rank] -= step.design.T @ (step.gain @ information)
                    information[:rank, :rank] += step.design.T @ step.design
                    information = self._retreat(self._retreat(information).T)
                yield at, mean, covariance

    def _steps(
        self, observe: Observe, span: range, before: _Step | None
    ) -> Iterator[_Step]:
        rank = len(self.innovation)
        for at in span:
            if before is None:
                mean, covariance = np.zeros((1, len(self.stationary))), self.stationary
            else:
                mean = self._advance(before.mean)
                covariance = self._advance(self._advance(before.covariance).T)
                covariance[:rank, :rank] += self.innovation
                covariance = (covariance + covariance.T) / 2
            design, readings = observe(at)
            innovations = readings - mean[:, :rank] @ design.T
            if len(design):
                gaussian = Gaussian.of(
                    design @ covariance[:rank, :rank] @ design.T, 1.0
                )
                innovations = gaussian.innovations(innovations)
                design = gaussian.whitener @ design
            gain = design @ covariance[:rank]
            mean, covariance = mean + innovations @ gain, covariance - gain.T @ gain
            yield (before := _Step(mean, covariance, design, gain, innovations))

    def _advance(self, states: Array) -> Array:
        """Multiply rows by the transposed transition matrix."""
        moved = states @ self.coefficients.T, states[:, self.kept]
        return np.concatenate(moved, axis=1)

    def _retreat(self, scores: Array) -> Array:
        """Multiply rows by the transition matrix."""
        rank = len(self.innovation)
        result = scores[:, :rank] @ self.coefficients
        result[:, self.kept] += scores[:, rank:]
        return result


def usable_steps(present: Array, n_lags: int) -> Array:
    """Return the steps that are present, as are the `n_lags` before them."""
    steps = np.arange(len(present))
    return steps[steps - np.maximum.accumulate(np.where(present, -1, steps)) > n_lags]


def _widths(rank: int, n_lags: int, state_size: int) -> Array:
    """Return how many components each lag keeps: all at the first, then ever fewer."""
    if rank * n_lags <= state_size:
        return np.full(n_lags, rank)
    shares = 1 / np.arange(2, n_lags + 1)
    later = (state_size - rank) * shares / shares.sum()
    return np.append(rank, later.clip(1, rank)).astype(int)

"""Damping for the least-squares solves that dead sensors have made unstable.

Least squares turns whatever its factors do not explain, and the noise, into a false
core. Once that error is a large share of the signal, the solve is replaced by the ridge
regression of the training examples' cores C on their live readings Y:

    c = y (Y^H Y + n (ridge + disturbance))^-1 Y^H C,

with each reading scaled to unit variance. Generalised cross-validation chooses the
ridge (Golub, Heath and Wahba, 1979).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._selection.ridge import gcv
from ..._utils.arrays import pieces
from ..._utils.core_solver import CoreSolver
from ..._utils.kronecker import multiply_modes
from ..._utils.records import record
from ..._utils.typing import Array, Indices


@record("damping")
@dataclass(frozen=True, eq=False)
class Damping:
    """When a solve is replaced, and by what.

    Attributes
    ----------
    disturbance : of shape (m,): the variance of a new reading beyond the examples'
    least_slack : the least share of its information that every direction of the core
        keeps in a well-conditioned solve
    tolerated : the share of the signal that a solve may make out of misfit and noise,
        if it is ill-conditioned and if it is not
    ridges : those that are tried, on readings of unit variance
    """

    disturbance: Array
    least_slack: float = 0.2
    tolerated: tuple[float, float] = (0.25, 0.5)
    ridges: Array = field(default_factory=lambda: np.logspace(-6, 2, 33))


class DampedSolver(NamedTuple):
    """Cores as a linear map of the live readings, with the methods of a `CoreSolver`.

    Attributes
    ----------
    live : of shape (m,), true for the points that have a reading
    scores, cores : the map is their product, of shapes (n_live, k) and (k, K)
    """

    live: Array
    scores: Array
    cores: Array

    def solve(self, values: Array) -> Array:
        """Return flat cores (n, K) for readings (n, m)."""
        return (values[:, self.live] @ self.scores) @ self.cores

    def impulse_responses(self, heights: Array, n_entries: int) -> Iterator[Array]:
        """Yield the core that each live point gives alone, a few points at a time."""
        scores = heights[self.live, None] * self.scores
        for piece in pieces(len(scores), n_entries):
            yield scores[piece] @ self.cores


class Damper:
    """Judges a solve on the training examples, and replaces it if it is unstable.

    Parameters
    ----------
    factors, indices : for each mode, a matrix (N_r, K_r) and its measured rows
    examples : rows of length P with the scatter of the centred training tensors
    n_examples : the number of those tensors
    entries : of shape (m,): the flat position of each reading
    damping : the settings
    """

    def __init__(
        self,
        factors: Sequence[Array],
        indices: Indices,
        examples: Array,
        n_examples: int,
        entries: Array,
        damping: Damping,
    ) -> None:
        self.damping = damping
        self.n_examples = n_examples
        self.readings = examples[:, entries]
        self.cores = multiply_modes(examples, list(map(np.linalg.pinv, factors)))
        sampled = [factor[rows] for factor, rows in zip(factors, indices)]
        self.misfit = self.readings - multiply_modes(self.cores, sampled)
        # Multiplied by these triangles, a core has the norm of its tensor.
        self.metric = [np.asarray(np.linalg.qr(u, mode="r")) for u in factors]
        self.signal = self._energy(self.cores)

    def __call__(self, solver: CoreSolver) -> CoreSolver | DampedSolver:
        """Return `solver` if its error is tolerable, and otherwise the regression."""
        error = self._energy(solver.solve(self.misfit * solver.live))
        deviations = self.damping.disturbance**0.5
        responses = solver.impulse_responses(deviations, len(solver.live))
        error += self.n_examples * sum(map(self._energy, responses))
        is_well_conditioned = solver.least_information >= self.damping.least_slack
        if error <= self.damping.tolerated[is_well_conditioned] * self.signal:
            return solver
        return self._regress(solver.live)

    def _regress(self, live: Array) -> DampedSolver:
        """Return the ridge regression of the examples' cores on their live readings."""
        readings = self.readings[:, live]
        disturbance = self.damping.disturbance[live]
        power = np.sum(np.abs(readings) ** 2, axis=0) / self.n_examples + disturbance
        scale = np.sqrt(np.where(power > 0, power, np.inf))
        left, singular, right = np.linalg.svd(readings / scale, full_matrices=False)
        projected_cores = left.conj().T @ self.cores
        in_metric = multiply_modes(projected_cores, self.metric)
        energy = np.sum(np.abs(in_metric) ** 2, axis=1)

        # Each row of `penalties` is one ridge, on top of each direction's disturbance.
        least_penalty = np.abs(right) ** 2 @ (disturbance / scale**2)
        penalties = self.n_examples * (self.damping.ridges[:, None] + least_penalty)
        totals = singular**2 + penalties
        errors = gcv(singular**2 / totals, energy, self.signal, self.n_examples - 1)
        gains = singular / totals[errors.argmin()]
        scores = right.conj().T * gains / scale[:, None]
        return DampedSolver(live, scores, projected_cores)

    def _energy(self, cores: Array) -> float:
        """Return the summed squared norms of the tensors that have these cores."""
        return float(np.sum(np.abs(multiply_modes(cores, self.metric)) ** 2))

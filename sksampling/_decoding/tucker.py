"""Least squares for a Tucker core on a grid, mode by mode."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._utils.kronecker import multiply_modes
from .._utils.limits import check_size
from .._utils.typing import Array, Indices

# Singular values below this share of the whole factor's norm count as zero.
_RANK_TOLERANCE = 1e-11
# A combination of absent points with less slack than this is not determined.
_SLACK_TOLERANCE = 1e-11


class SampledFactors:
    """The factors' rows on a grid, and their pseudo-inverses."""

    def __init__(self, factors: Sequence[Array], indices: Indices) -> None:
        self.grid_shape = tuple(map(len, indices))
        self.ranges, self.inverses, self.conditions = [], [], []
        for factor, rows in zip(factors, indices):
            left, singular, right = np.linalg.svd(factor[rows], full_matrices=False)
            kept = singular > _RANK_TOLERANCE * np.abs(factor).max()
            self.ranges.append(left[:, kept])
            self.inverses.append((right[kept].T / singular[kept]) @ left[:, kept].T)
            self.conditions.append(singular[0] / singular[-1] if kept.all() else np.inf)


class CoreSolver:
    """The minimum-norm least-squares core from the `live` points of a grid.

    The absent points are given the values that the fit to the live ones predicts,
    which takes one small system. The grid is then whole and is solved mode by mode.

    Attributes
    ----------
    n_lost : the number of core directions that the absent points alone determined
    """

    def __init__(self, sampled: SampledFactors, live: Array) -> None:
        self.sampled, self.live = sampled, live
        self.absent = np.flatnonzero(~live)
        self.n_lost = 0
        if not self.absent.size:
            return
        check_size(
            (len(self.absent), len(live)),
            "Least squares around so many missing measurements",
            "Lower the budget, or exclude the indices that are mostly missing.",
        )
        points = np.unravel_index(self.absent, sampled.grid_shape)
        self._hat = reduce(
            _row_products, (q[rows] @ q.T for q, rows in zip(sampled.ranges, points))
        )
        leverage, vectors = np.linalg.eigh(self._hat[:, self.absent])
        known = 1 - leverage > _SLACK_TOLERANCE
        self._fill = (vectors[:, known] / (1 - leverage[known])) @ vectors[:, known].T
        self.n_lost = int((~known).sum())
        free = np.zeros((self.n_lost, len(live)))
        free[:, self.absent] = vectors[:, ~known].T
        self._lost = np.linalg.qr(multiply_modes(free, sampled.inverses).T)[0]

    def solve(self, values: Array) -> Array:
        """Map measurements, zero where absent, to flat cores."""
        if not self.absent.size:
            return multiply_modes(values, self.sampled.inverses)
        values = values.copy()
        values[:, self.absent] = (values @ self._hat.T) @ self._fill
        cores = multiply_modes(values, self.sampled.inverses)
        return cores - (cores @ self._lost) @ self._lost.T

    def impulse_responses(self) -> Array:
        """Return the core that a unit value at each live point gives."""
        check_size(
            (len(self.live), len(self.live)),
            "The noise analysis of a grid with missing points",
            "Lower the budget, or exclude the indices that are mostly missing.",
        )
        return self.solve(np.eye(len(self.live))[self.live])

    def condition_number(self) -> float:
        whole = math.prod(map(float, self.sampled.conditions))
        if self.n_lost or whole == math.inf:
            return math.inf
        return (
            float(np.linalg.cond(self.impulse_responses()))
            if self.absent.size
            else whole
        )


def _row_products(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)

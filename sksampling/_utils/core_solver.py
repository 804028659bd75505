"""Least squares for the core of a Tucker model from readings on a grid.

With A_r the measured rows of mode r's factor, the core of least norm that best fits
the readings y is

    c = (A_1 x ... x A_R)^+ y = (A_1^+ x ... x A_R^+) y,

where x is the Kronecker product, so it is found mode by mode. Absent grid points break
that structure by a term of low rank, which `CoreSolver` corrects for. The factors and
the readings may be real or complex.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .arrays import pieces
from .kronecker import multiply_modes
from .limits import check_size
from .typing import Array, Indices

# Singular values below this share of the whole factor's largest entry count as zero.
_RANK_TOLERANCE = 1e-11
# A direction that keeps less of its information is not determined by the live points.
_INFORMATION_TOLERANCE = 1e-11
# An eigendecomposition holds about this many arrays of its matrix's size.
_EIGH_COPIES = 6


class SampledFactors:
    """The factors' rows on a grid, split by their singular value decompositions.

    Parameters
    ----------
    factors : for each mode, a matrix of shape (N_r, K_r)
    indices : for each mode, the L_r rows that are measured

    Attributes
    ----------
    grid_shape : (L_1, ..., L_R)
    ranges : for each mode, an orthonormal basis of the range of its rows: (L_r, k_r)
    lifts : for each mode, the map from coordinates in that basis to the core of least
        norm: (K_r, k_r)
    inverses : for each mode, the pseudo-inverse of its rows: (K_r, L_r)
    conditions : for each mode, the condition number of its rows; inf if k_r < K_r
    rank : that of the whole grid's matrix, the product of the k_r
    """

    def __init__(self, factors: Sequence[Array], indices: Indices) -> None:
        self.grid_shape = tuple(map(len, indices))
        self.ranges: list[Array] = []
        self.lifts: list[Array] = []
        self.inverses: list[Array] = []
        self.conditions: list[float] = []
        for factor, rows in zip(factors, indices):
            left, singular, right = np.linalg.svd(factor[rows], full_matrices=False)
            is_kept = singular > _RANK_TOLERANCE * np.abs(factor).max()
            # A mode that measures nothing keeps one direction, which lifts to zero.
            width = max(int(is_kept.sum()), 1)
            divisors = np.where(is_kept, singular, np.inf)[:width]
            lift = right[:width].conj().T / divisors
            self.ranges.append(left[:, :width])
            self.lifts.append(lift)
            self.inverses.append(lift @ left[:, :width].conj().T)
            is_full_rank = is_kept.sum() == factor.shape[1]
            condition = singular[0] / singular[-1] if is_full_rank else np.inf
            self.conditions.append(condition)
        self.rank = math.prod(basis.shape[1] for basis in self.ranges)

    def range_rows(self, points: Array) -> Array:
        """Return the rows of the ranges' Kronecker product at some flat grid points."""
        positions = np.unravel_index(points, self.grid_shape)
        rows = np.ones((len(points), 1))
        for basis, position in zip(self.ranges, positions):
            products = rows[:, :, None] * basis[position][:, None, :]
            rows = products.reshape(len(points), -1)
        return rows


class CoreSolver:
    """The least-squares core of least norm, from the live points of a grid.

    In the basis of the ranges, the whole grid's normal matrix is the identity. Absent
    points lower its eigenvalue, the *information*, in a few directions. So they cost
    one small eigendecomposition, and the rest is solved mode by mode.

    Parameters
    ----------
    sampled : the factors on a grid of m points
    live : of shape (m,), true for the points that have a reading

    Attributes
    ----------
    n_absent : the number of points without a reading
    n_lost : the number of core directions that the absent points alone determined
    least_information : the share that is left in the most weakened direction
    """

    def __init__(self, sampled: SampledFactors, live: Array) -> None:
        self.sampled = sampled
        self.live = live
        self.n_absent = int(np.count_nonzero(~live))
        self.n_lost = 0
        self.least_information = 1.0
        if not self.n_absent:
            return
        check_size(
            (_EIGH_COPIES, min(self.n_absent, sampled.rank), sampled.rank),
            "Least squares around so many missing measurements",
            "Lower the ranks, or use reconstruction='bayes'.",
        )
        information, self._directions = _weakened_directions(sampled, live)
        is_lost = information <= _INFORMATION_TOLERANCE
        self.n_lost = int(is_lost.sum())
        self.least_information = float(information.min())
        self._inverse_information = 1 / np.where(is_lost, np.inf, information)
        undetermined = multiply_modes(self._directions[is_lost], sampled.lifts)
        self._null_space = np.linalg.qr(undetermined.T)[0]

    def solve(self, values: Array) -> Array:
        """Return flat cores (n, K) for readings (n, m) that are zero where absent."""
        if not self.n_absent:
            return multiply_modes(values, self.sampled.inverses)
        adjoints = [basis.conj().T for basis in self.sampled.ranges]
        scores = multiply_modes(values, adjoints)
        cores = self._lift(scores, self._inverse_information)
        return cores - (cores @ self._null_space.conj()) @ self._null_space.T

    def impulse_responses(self, heights: Array, n_entries: int) -> Iterator[Array]:
        """Yield the core that each live point gives alone, a few points at a time.

        `heights`, of shape (m,), are the points' readings. A batch is small enough to
        be expanded to tensors of `n_entries` entries.
        """
        points = np.flatnonzero(self.live & (heights > 0))
        for piece in pieces(len(points), n_entries):
            batch = points[piece]
            values = np.zeros((len(batch), len(self.live)))
            values[np.arange(len(batch)), batch] = heights[batch]
            yield self.solve(values)

    def noise_gain(self) -> float:
        """Return the core's squared error under unit noise; inf if rank is lost."""
        if self.n_lost or np.inf in self.sampled.conditions:
            return math.inf
        lifts = self.sampled.lifts
        gain = math.prod(float(np.sum(np.abs(lift) ** 2)) for lift in lifts)
        if self.n_absent:
            lifted = multiply_modes(self._directions, lifts)
            energies = np.sum(np.abs(lifted) ** 2, axis=1)
            gain += float(energies @ (self._inverse_information - 1))
        return gain

    def condition_number(self) -> float:
        """Return that of the live points' matrix; inf if rank is lost."""
        of_whole_grid = math.prod(map(float, self.sampled.conditions))
        if self.n_lost or of_whole_grid == math.inf:
            return math.inf
        if not self.n_absent:
            return of_whole_grid
        check_size(
            (_EIGH_COPIES, self.sampled.rank, self.sampled.rank),
            "The condition number of a grid with missing points",
            "Lower the ranks.",
        )
        # This is a square root of the inverse of the normal matrix.
        root = self._lift(np.eye(self.sampled.rank), np.sqrt(self._inverse_information))
        return float(np.linalg.cond(root))

    def _lift(self, scores: Array, gains: Array) -> Array:
        """Scale `scores` by `gains` along the weakened directions, and return cores."""
        along = scores @ self._directions.conj().T
        change = (along * (gains - 1)) @ self._directions
        return multiply_modes(scores + change, self.sampled.lifts)


def _weakened_directions(sampled: SampledFactors, live: Array) -> tuple[Array, Array]:
    """Return eigenvalues and eigenvectors (rows) of the live points' normal matrix.

    If few points are absent, the eigenvalues that they leave at one are omitted.
    """
    absent = np.flatnonzero(~live)
    if len(absent) <= sampled.rank:
        rows = sampled.range_rows(absent)
        _, singular, right = np.linalg.svd(rows, full_matrices=False)
        return 1 - singular**2, right.conj()
    normal = np.zeros((sampled.rank, sampled.rank), np.result_type(*sampled.ranges))
    present = np.flatnonzero(live)
    for piece in pieces(len(present), sampled.rank, least=sampled.rank):
        rows = sampled.range_rows(present[piece])
        normal += rows.conj().T @ rows
    information, vectors = np.linalg.eigh(normal)
    return information, vectors.T

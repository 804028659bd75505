"""Kernel ridge regression that tunes itself on folds of its training rows.

The kernel is Matern's of order 3/2. The regression is a sum of kernels around a
bounded number of training rows, the landmarks (Nystrom's method), so its cost is
linear in the rows. Every fold's held-out predictions follow from one factorisation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, cho_solve, cholesky, lapack

from .._utils.arrays import pieces
from .._utils.records import record
from .._utils.typing import Array
from .neighbours import spread_rows, squared_distances
from .validation import is_gain, make_folds, sketch

_LEAST_RIDGE, _FIRST_RIDGE, _MOST_RIDGE = 5e-8, 0.1, 2e3
# This many landmarks tell cheaply whether there is anything to learn.
_PILOT_LANDMARKS = 256


@record("kernel_regression")
@dataclass(frozen=True, eq=False)
class KernelRegression:
    """A sum of kernels, which fades to zero far from its landmarks.

    Attributes
    ----------
    landmarks : inputs, of shape (L, d)
    length : the kernel's length scale
    coefficients : of shape (L, q)
    """

    landmarks: Array
    length: float
    coefficients: Array

    def predict(self, inputs: Array, blur: Array | float = 0.0) -> Array:
        """Map (n, d) to (n, q). `blur`, (n, 1), is an input's mean squared error."""
        squared = squared_distances(inputs, self.landmarks)
        squared += blur
        return matern(squared, self.length) @ self.coefficients


def fit_kernel(
    inputs: Array,
    targets: Array,
    folds: Array | None = None,
    weights: Array | None = None,
    n_landmarks: int = 2048,
    length: float = 0.6,
) -> tuple[KernelRegression, Array] | None:
    """Regress targets on inputs, or return None if that is no better than zero.

    Parameters
    ----------
    inputs : of shape (n, d), centred, in a space where distances are meaningful
    targets : of shape (n, q), scaled so that their squared errors can be summed
    folds : a label for each row; rows that share one are held out together
    weights : how much each row's squared error counts; positive
    n_landmarks : the most to use
    length : the kernel's scale over the inputs' root mean square spread. It matters
        little, because the ridge makes up for it.

    Returns
    -------
    The regression, and its prediction of each row when that row's fold is held out.
    """
    length *= float(np.sqrt(inputs.var(axis=0).sum()))
    if folds is None:
        folds = make_folds(np.hstack([inputs, targets]))
    groups = [np.flatnonzero(folds == label) for label in np.unique(folds)]
    if not length or len(groups) < 3:
        return None
    weights = np.ones(len(inputs)) if weights is None else weights / weights.mean()
    root = np.sqrt(weights)[:, None]
    probe = root * sketch(targets)
    baseline = np.square(probe).sum(axis=1)

    pilot = _Design(inputs, root, min(n_landmarks, _PILOT_LANDMARKS), length)
    best = _Ridge(pilot, groups, probe, _FIRST_RIDGE).descend(10**-0.5)
    if best.ridge == _FIRST_RIDGE:
        best = best.descend(10**0.5)
    if best.errors.sum() >= 0.995 * baseline.sum():
        return None
    count, most, ratio = _PILOT_LANDMARKS, min(n_landmarks, len(inputs)), 0.0
    while count < most and ratio < 0.98:
        # With every row a landmark the work is simpler, so go straight there.
        count = most if most == len(inputs) else min(3 * count, most)
        design = _Design(inputs, root, count, length)
        # More landmarks leave less unexplained, so they want no more of a ridge.
        larger = _Ridge(design, groups, probe, best.ridge).descend(0.2)
        ratio = larger.errors.sum() / best.errors.sum()
        best = larger if ratio < 0.995 else best
    if not is_gain(best.errors, baseline, folds):
        return None
    coefficients, misfit = best.solve(root * targets)
    misfit /= root
    regression = KernelRegression(best.design.landmarks, length, coefficients)
    return regression, np.subtract(targets, misfit, out=misfit)


def matern(squared: Array, length: float) -> Array:
    """Turn squared distances into the kernel's values, in place."""
    for piece in pieces(len(squared), squared[:1].size or 1):
        distance = np.sqrt(squared[piece], out=squared[piece])
        distance /= -length
        decay = np.exp(distance)
        np.subtract(1, distance, out=distance)
        distance *= decay
    return squared


class _Design:
    """The part of the work that all ridges share.

    If every row is a landmark, `gram` is the rows' weighted kernel matrix. Otherwise
    it is that of `features`, (L, n), which are kernels whitened over the landmarks.
    """

    def __init__(self, inputs: Array, root: Array, count: int, length: float) -> None:
        self.root, self.is_exact = root, count >= len(inputs)
        self.landmarks = landmarks = inputs[spread_rows(len(inputs), count)]
        among = matern(squared_distances(landmarks, landmarks), length)
        if self.is_exact:
            self.gram = among * root * root.T
            return
        self.whitener = _whitener(among, 1e-9)
        kernel = matern(squared_distances(inputs, landmarks), length)
        kernel *= root
        self.features = blas.dtrmm(1, self.whitener, kernel.T, lower=1, overwrite_b=1)
        self.gram = self.features @ self.features.T


class _Ridge:
    """The regression with one ridge, and each row's held-out error on `probe`.

    With hat matrix H, holding rows out divides their misfit by their block of I - H.
    ``Q.T @ Q`` is I - H over the ridge for an exact design, and H for any other.
    """

    def __init__(
        self, design: _Design, groups: list[Array], probe: Array, ridge: float
    ) -> None:
        self.design, self.groups, self.probe, self.ridge = design, groups, probe, ridge
        self.Q = self.whitener = _whitener(design.gram, ridge)
        if not design.is_exact:
            self.Q = blas.dtrmm(1, self.whitener, design.features, lower=1)
        self.errors = np.square(self._held_out(probe, self.Q @ probe)).sum(axis=1)

    def descend(self, factor: float) -> "_Ridge":
        """Multiply the ridge by `factor` for as long as that helps."""
        while _LEAST_RIDGE < self.ridge * factor < _MOST_RIDGE:
            other = _Ridge(self.design, self.groups, self.probe, self.ridge * factor)
            if other.errors.sum() >= 0.998 * self.errors.sum():
                break
            self = other
        return self

    def solve(self, targets: Array) -> tuple[Array, Array]:
        """Return the landmarks' coefficients, and the held-out residuals."""
        design, scores = self.design, self.Q @ targets
        solution = self.whitener.T @ scores
        if design.is_exact:
            return design.root * solution, self._held_out(targets, scores)
        return design.whitener.T @ solution, self._held_out(targets, scores)

    def _held_out(self, targets: Array, scores: Array) -> Array:
        misfit = self.Q.T @ scores
        if not self.design.is_exact:
            np.subtract(targets, misfit, out=misfit)
        for rows in self.groups:
            Q, part = self.Q[:, rows], misfit[rows]
            if self.design.is_exact:
                misfit[rows] = _solve(Q.T @ Q, 0, part)
            elif len(rows) <= len(Q):
                misfit[rows] = _solve(-(Q.T @ Q), 1, part)
            else:
                misfit[rows] += Q.T @ _solve(-(Q @ Q.T), 1, Q @ part)
        return misfit


def _factor(matrix: Array, ridge: float) -> Array:
    """Return the lower Cholesky factor of a symmetric matrix plus a ridge."""
    matrix = matrix.copy()
    matrix.flat[:: len(matrix) + 1] += ridge
    return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def _whitener(matrix: Array, ridge: float) -> Array:
    """Return the inverse of that factor."""
    return lapack.dtrtri(_factor(matrix, ridge), lower=1, overwrite_c=1)[0]


def _solve(matrix: Array, ridge: float, right: Array) -> Array:
    return cho_solve((_factor(matrix, ridge), True), right, check_finite=False)

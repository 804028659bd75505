"""Kernel ridge regression that tunes itself on folds of its training rows.

The kernel is Matern's of order 3/2: at a distance r, with s = r / length,

    k(r) = (1 + s) exp(-s).

The regression is a sum of kernels around a bounded number of training rows, the
landmarks, so its cost is linear in the rows (Williams and Seeger, "Using the Nystrom
Method to Speed Up Kernel Machines", 2001).

Every fold's held-out predictions follow from one Cholesky factor. With thousands of
landmarks, a few such factors cost much less than the whole ridge path.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._gaussian import Gaussian
from ..._selection.gain import is_gain
from ..._selection.splitter import held_out_rows, sketch
from ..._statistics.moments import spread_rows
from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.triangular import times_lower
from ..._utils.typing import Array
from .rows import squared_distances

# Over the inputs' root mean square spread. The ridge makes up for a poor choice.
_LENGTH = 0.6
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

    def predict(self, inputs: Array, input_error: Array | float = 0.0) -> Array:
        """Return the predictions (n, q) at inputs (n, d).

        `input_error` (n, 1) is an input's expected squared error. It adds to every
        squared distance, so the prediction at an uncertain input fades.
        """
        squared = squared_distances(inputs, self.landmarks)
        squared += input_error
        return matern(squared, self.length) @ self.coefficients

    def scaled(self, factors: Array | float) -> "KernelRegression":
        """Return the regression with each target's prediction times a factor."""
        return replace(self, coefficients=self.coefficients * factors)


def matern(squared: Array, length: float) -> Array:
    """Overwrite squared distances with the kernel's values, and return that array."""
    for piece in pieces(len(squared), squared[:1].size or 1):
        distance = np.sqrt(squared[piece], out=squared[piece])
        distance /= -length
        decay = np.exp(distance)
        np.subtract(1, distance, out=distance)
        distance *= decay
    return squared


class Landmarks:
    """Up to `count` of the inputs, and features on which a ridge is the kernel's."""

    def __init__(self, inputs: Array, count: int, length: float) -> None:
        self.points = inputs[spread_rows(len(inputs), count)]
        self.length = length

    def kernels(self, inputs: Array) -> Array:
        """Return the landmarks' kernels at k inputs, of shape (L, k)."""
        return matern(squared_distances(self.points, inputs), self.length)

    def features(self, inputs: Array) -> Array:
        """Return those kernels (L, k), whitened over the landmarks."""
        return times_lower(self.whitener, self.kernels(inputs))

    def regression(self, weights: Array) -> KernelRegression:
        """Return the regression that has these weights (L, q) on the features."""
        return KernelRegression(self.points, self.length, self.whitener.T @ weights)

    @cached_property
    def whitener(self) -> Array:
        """The inverse Cholesky factor (L, L) of the kernel among the landmarks."""
        return Gaussian.of(self.kernels(self.points), 1e-9).whitener


def fit_kernel(
    inputs: Array, targets: Array, folds: Array, n_landmarks: int
) -> tuple[KernelRegression, Array] | None:
    """Regress targets on inputs, or return None if that is no better than zero.

    Distances between the (n, d) inputs must be meaningful, and the squared errors of
    the (n, q) targets fit to be summed. The result is the regression, and its
    prediction (n, q) of each row when that row's fold is held out.
    """
    groups = held_out_rows(folds)
    if len(groups) < 3 or not np.ptp(inputs, axis=0).any():
        return None
    trials = groups[:: max(len(inputs) // 1500, 1)]  # enough rows to compare ridges
    best = _tune(inputs, sketch(targets), trials, min(n_landmarks, len(inputs)))
    if best is None:
        return None
    scores = best.scores(targets)
    residuals = np.empty_like(targets)
    for rows in groups:
        residuals[rows] = best.held_out(targets, scores, rows)
    after = np.einsum("nq,nq->n", residuals, residuals)
    before = np.einsum("nq,nq->n", targets, targets)
    if not is_gain(after, before, folds):
        return None
    return best.regression(scores), np.subtract(targets, residuals, out=residuals)


def _tune(
    inputs: Array, probe: Array, trials: list[Array], most: int
) -> "_KernelRidge | None":
    """Return the best regression with up to `most` landmarks; None if none helps.

    The ridge is changed, and landmarks are added, for as long as the error falls. That
    is the error at `probe` (n, k), a sketch of the targets, when each of the `trials`
    groups of rows is held out.
    """

    def attempt(basis: _KernelGram, ridge: float) -> tuple[float, _KernelRidge]:
        """Return the held-out error with one ridge, and that regression."""
        solved = _KernelRidge(basis, ridge)
        scores = solved.scores(probe)
        errors = (solved.held_out(probe, scores, rows) for rows in trials)
        return sum(float(np.vdot(part, part)) for part in errors), solved

    def walk(
        error: float, best: _KernelRidge, factor: float
    ) -> tuple[float, _KernelRidge]:
        """Multiply the ridge by `factor` while that lowers the error by 0.2%."""
        while 5e-7 < best.ridge * factor < 2e3:
            other = attempt(best.basis, best.ridge * factor)
            if other[0] >= 0.998 * error:
                break
            error, best = other
        return error, best

    count = min(most, _PILOT_LANDMARKS)
    first = attempt(_KernelGram(inputs, count), 0.1)
    error, best = walk(*first, 10**-0.5)
    if best is first[1]:
        error, best = walk(*first, 10**0.5)
    if error >= 0.995 * np.square(probe[np.concatenate(trials)]).sum():
        return None
    while count < most:
        previous_error = error
        # With every row a landmark the work is simpler, so go straight there.
        count = most if most == len(inputs) else min(3 * count, most)
        # More landmarks leave less unexplained, so they want no more of a ridge.
        larger = walk(*attempt(_KernelGram(inputs, count), best.ridge), 0.2)
        if larger[0] < error:
            error, best = larger
        if error > 0.98 * previous_error:
            break
    return best


class _KernelGram(Landmarks):
    """The part of the work that all ridges share.

    If every row is a landmark, `gram` is the kernel matrix. Otherwise it is that of
    the features, which are made a few rows at a time and never kept.
    """

    def __init__(self, inputs: Array, count: int) -> None:
        super().__init__(inputs, count, _LENGTH * np.sqrt(inputs.var(axis=0).sum()))
        self.inputs = inputs
        self.is_exact = count >= len(inputs)
        self.chunks = list(pieces(len(inputs), count, least=512))
        if self.is_exact:
            self.gram = self.kernels(inputs)
        else:
            features = (self.features(inputs[chunk]) for chunk in self.chunks)
            self.gram = np.asarray(sum(part @ part.T for part in features))


class _KernelRidge:
    """The regression with one ridge.

    With hat matrix H, holding rows out divides their residuals by their block of I - H.
    For an exact basis, I - H over the ridge is ``T.T @ T``. For any other, H is
    ``Q.T @ Q``, where Q is T times the kernels. T is lower triangular.
    """

    def __init__(self, basis: _KernelGram, ridge: float) -> None:
        self.basis = basis
        self.ridge = ridge
        self.T = Gaussian.of(basis.gram, ridge).whitener
        if not basis.is_exact:
            self.T = times_lower(self.T, basis.whitener)

    def scores(self, targets: Array) -> Array:
        """Return T, or Q, times the targets (n, q): an array of shape (L, q)."""
        basis = self.basis
        if basis.is_exact:
            return self.T @ targets
        sums = (
            basis.kernels(basis.inputs[chunk]) @ targets[chunk]
            for chunk in basis.chunks
        )
        return self.T @ sum(sums)

    def held_out(self, targets: Array, scores: Array, rows: Array) -> Array:
        """Return the residuals (k, q) of k rows, when they are held out."""
        if self.basis.is_exact:
            T = self.T[:, rows]
            return np.linalg.solve(T.T @ T, T.T @ scores)
        Q = times_lower(self.T, self.basis.kernels(self.basis.inputs[rows]))
        residuals = targets[rows] - Q.T @ scores
        if len(rows) <= len(Q):
            return np.linalg.solve(np.eye(len(rows)) - Q.T @ Q, residuals)
        # Woodbury's identity gives the same from the smaller matrix.
        return residuals + Q.T @ np.linalg.solve(
            np.eye(len(Q)) - Q @ Q.T, Q @ residuals
        )

    def regression(self, scores: Array) -> KernelRegression:
        """Return the regression of the targets that have these `scores`."""
        basis = self.basis
        return KernelRegression(basis.points, float(basis.length), self.T.T @ scores)

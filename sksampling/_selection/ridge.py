"""Ridge regression for all ridges from one eigendecomposition, and the choice of one.

See Hastie, Tibshirani and Friedman, "The Elements of Statistical Learning", sections
3.4.1 and 7.10. No intercept is fitted, and an infinite ridge gives zero weights.
"""

from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .splitter import held_out_rows


class RidgePath:
    """The solutions of ``(gram + ridge * I) @ weights = cross``.

    For inputs X and targets Y, `gram` is ``X.T @ X`` and `cross` is ``X.T @ Y``. For a
    kernel regression they are the kernel matrix and Y.

    Attributes
    ----------
    values, vectors : the eigenvalues of `gram`, and its eigenvectors as columns
    cross : `cross` in the basis of those
    """

    def __init__(self, gram: Array, cross: Array) -> None:
        values, self.vectors = np.linalg.eigh(gram)
        self.values = values.clip(0)
        self.cross = self.vectors.T @ cross

    def weights(self, ridge: Array | float) -> Array:
        """Return the (d, q) weights for one ridge, or for one ridge for each target."""
        return self.vectors @ (self.cross / (self.values[:, None] + ridge))

    def errors(self, inputs: Array, targets: Array, ridges: Array) -> Array:
        """Return the (n_ridges, q) sums of squared errors on (n, d) other inputs."""
        scores = inputs @ self.vectors
        sums = []
        for ridge in ridges:
            residuals = scores @ (self.cross / (self.values[:, None] + ridge)) - targets
            sums.append(np.einsum("nq,nq->q", residuals, residuals))
        return np.array(sums)

    def gcv(self, ridges: Array, total: float, dof: float) -> Array:
        """Return each ridge's generalised cross-validation error, up to a factor.

        `total` is the targets' sum of squares, and `dof` their number of rows, less
        one if they were centred.
        """
        values = np.where(self.values > 1e-14 * self.values[-1], self.values, np.inf)
        energy = np.square(self.cross).sum(axis=1) / values
        return gcv(self.values / (self.values + ridges[:, None]), energy, total, dof)

    def leave_one_out(self, ridges: Array) -> Array:
        """Return a kernel regression's (n_ridges, n, q) leave-one-out residuals."""
        inverse = 1 / (self.values + ridges[:, None])
        duals = self.vectors @ (inverse[:, :, None] * self.cross)
        return duals / (inverse @ np.square(self.vectors).T)[:, :, None]


def gcv(fitted: Array, energy: Array, total: float, dof: float) -> Array:
    """Return the error of `RidgePath.gcv` for any ways to shrink.

    The targets have the sums of squares `energy` along some orthogonal directions, and
    each row of `fitted` has the shares of those directions that one fit keeps.
    """
    residual = max(total - energy.sum(), 0) + (1 - fitted) ** 2 @ energy
    return residual / np.maximum(dof - fitted.sum(axis=1), 1e-9) ** 2


class RidgeFit(NamedTuple):
    """``inputs @ weights`` estimates the targets.

    held_out : that for each row, by the regression that did not see the row's fold
    """

    weights: Array
    ridge: float
    held_out: Array


def fit_ridge(inputs: Array, targets: Array, folds: Array, ridges: Array) -> RidgeFit:
    """Regress (n, q) targets on (n, d) inputs, with the ridge that is best held out."""
    gram = inputs.T @ inputs
    cross = inputs.T @ targets
    errors = np.zeros(len(ridges))
    paths = []
    for rows in held_out_rows(folds):
        fold_inputs = inputs[rows]
        fold_targets = targets[rows]
        path = RidgePath(
            gram - fold_inputs.T @ fold_inputs, cross - fold_inputs.T @ fold_targets
        )
        errors += path.errors(fold_inputs, fold_targets, ridges).sum(axis=1)
        paths.append((rows, path))
    ridge = float(ridges[np.argmin(errors)])
    held_out = np.empty(targets.shape)
    for rows, path in paths:
        held_out[rows] = inputs[rows] @ path.weights(ridge)
    return RidgeFit(RidgePath(gram, cross).weights(ridge), ridge, held_out)


def likeliest_ridge(covariance: Array, held_out: Array, ridges: Array) -> float:
    """Return the ridge on a covariance that makes centred (n, d) rows likeliest."""
    path = RidgePath(covariance, held_out.T)
    expected = path.values + ridges[:, None]
    observed = np.square(path.cross).mean(axis=1)  # the variance along each eigenvector
    deviance = (np.log(expected) + observed / expected).sum(axis=1)
    return float(ridges[deviance.argmin()])

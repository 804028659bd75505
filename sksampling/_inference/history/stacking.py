"""Stacked ridge regressions on what some features add to the present readings.

The features F first lose the part that the present readings Y explain, so a ridge
shrinks only their *innovations* U. For targets T,

    U = F - Y (Y^T Y)^-1 Y^T F,    W(ridge) = (U^T U + ridge I)^-1 U^T T.

The regressions for all ridges are then averaged with the shares that are best on
held-out blocks of time (Breiman, "Stacked Regressions", 1996), which on a short series
is steadier than choosing one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._selection.ridge import RidgePath
from ..._selection.splitter import held_out_rows
from ..._selection.stacking import best_shares
from ..._utils.typing import Array

# Relative to the features' total variance. The first leaves them out.
_RIDGES = np.array([np.inf, *np.logspace(0.5, -9.5, 11)])
# The strongest targets bear less of a ridge than the rest, so each set has its shares.
_BANDS = slice(8), slice(8, None)


class LagProblem(NamedTuple):
    """The data of a weighted regression, with n rows in time order.

    Attributes
    ----------
    present : of shape (n, 1 + m): a column of ones, and the present readings
    targets : of shape (n, q), with the strongest column first
    importance : of shape (n,): how much each row counts
    folds : of shape (n,): each row's fold, which is made of blocks of time
    """

    present: Array
    targets: Array
    importance: Array
    folds: Array


def stack_ridges(
    problem: LagProblem, features: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return the weights (1 + m + d, q), and the held-out estimates (n, q).

    The weights are on `present` and then on d features. `features` returns those of all
    rows, of shape (n, d), given the rows that they may be chosen by.
    """
    root = np.sqrt(problem.importance / problem.importance.sum())[:, None]
    present = root * problem.present
    targets = root * problem.targets
    everything = np.arange(len(targets))

    def solve(rows: Array) -> _Candidates:
        """Fit every candidate to some rows."""
        return _Candidates(present, root * features(rows), targets, rows)

    groups = held_out_rows(problem.folds)
    folds = [solve(np.delete(everything, rows)) for rows in groups]
    shares = []
    for band in _BANDS:
        error_scatter = np.sum([fold.scatter(band) for fold in folds], axis=0)
        shares.append(best_shares(error_scatter))
    held_out = np.empty_like(targets)
    for fold in folds:
        held_out[fold.others] = fold.design @ fold.average(shares)
    whole = solve(everything)
    on_present, on_features = np.vsplit(whole.average(shares), [present.shape[1]])
    # Turn the weights on the innovations into weights on the features themselves.
    on_present = on_present - whole.features_on_present @ on_features
    return np.vstack([on_present, on_features]), held_out / root


class _Candidates:
    """The regressions on some `rows`, for each ridge.

    Each is a candidate twice: alone, and with least squares on the present readings.
    That undoes the base decoder's shrinkage, which is right if little is left.

    Attributes
    ----------
    features_on_present, timeless : the coefficients of the features, and of the
        targets, on the present readings
    weights : of shape (n_ridges, d, q): those of the targets on the innovations
    design, truth : the present readings with the innovations, and the targets, of the
        `others` of the rows
    """

    def __init__(
        self, present: Array, inputs: Array, targets: Array, rows: Array
    ) -> None:
        self.features_on_present = regress(present[rows], inputs[rows])
        self.timeless = regress(present[rows], targets[rows])
        innovations = inputs - present @ self.features_on_present
        self.others = np.delete(np.arange(len(targets)), rows)
        self.design = np.hstack([present[self.others], innovations[self.others]])
        self.truth = targets[self.others]
        training = innovations[rows]
        path = RidgePath(training.T @ training, training.T @ targets[rows])
        # The floor keeps features that the present explains from being magnified.
        unit = path.values.sum() + 1e-9
        self.weights = np.array([path.weights(ridge * unit) for ridge in _RIDGES])

    def scatter(self, band: slice) -> Array:
        """Return the Gram matrix of the candidates' errors on the other rows."""
        present, innovations = np.hsplit(self.design, [len(self.timeless)])
        errors = innovations @ self.weights[..., band] - self.truth[:, band]
        errors = np.concatenate([errors, errors + present @ self.timeless[:, band]])
        errors = errors.reshape(len(errors), -1)
        return errors @ errors.T

    def average(self, shares: list[Array]) -> Array:
        """Return weights on the design, given the candidates' shares in each band."""
        parts = []
        for band_shares, band in zip(shares, _BANDS):
            alone, joint = np.split(band_shares, 2)
            past = np.tensordot(alone + joint, self.weights[..., band], 1)
            parts.append(np.vstack([joint.sum() * self.timeless[:, band], past]))
        return np.hstack(parts)


def regress(inputs: Array, targets: Array) -> Array:
    """Return the least-squares weights (d, q) of targets (n, q) on inputs (n, d).

    A tiny ridge keeps collinear inputs from making them singular.
    """
    gram = inputs.T @ inputs
    return RidgePath(gram, inputs.T @ targets).weights(1e-9 * gram.diagonal().mean())

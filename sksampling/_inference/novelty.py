"""How unusual a sample's readings are: their squared Mahalanobis distance.

For m centred readings y with the covariance K, it is ``y @ inv(K) @ y / m``, which is
about one. If the scale of the tensors varies, as under Student's t, the posterior
variance is affine in it (Shah, Wilson and Ghahramani, "Student-t Processes as
Alternatives to Gaussian Processes", 2014).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._gaussian import Gaussian, patterns
from .._selection.ridge import likeliest_ridge
from .._selection.splitter import block_folds, held_out_rows
from .._utils.records import record
from .._utils.sampling import sample_entries
from .._utils.typing import Array

# More sensors would hardly steady the distance, and would slow a live reading.
_MAX_WATCHED = 32
_N_FOLDS = 5


@record("novelty")
@dataclass(frozen=True, eq=False)
class Novelty:
    """The Gaussian of a few of a decoder's readings.

    Attributes
    ----------
    sensors : which of the readings are watched
    scale, root : their spreads, and the `Gaussian.triangle` of their correlation
    """

    sensors: Array
    scale: Array
    root: Array

    def surprise(self, readings: Array) -> Array:
        """Return the (n,) distances of (n, m) centred readings, with NaN if dead."""
        return _distances(self._gaussian, readings[:, self.sensors] / self.scale)

    @cached_property
    def _gaussian(self) -> Gaussian:
        return Gaussian.from_triangle(self.root)


def fit_novelty(readings: Array) -> tuple[Novelty, Array] | tuple[None, None]:
    """Return the Gaussian of (n, m) centred readings, and their (n,) distances.

    Each distance is under the Gaussian of the other folds, as a later row's will be.
    Both are None if there are too few rows, or no reading varies.
    """
    seen = ~np.isnan(readings)
    filled = np.where(seen, readings, 0)
    varies = (filled != filled[0]).any(axis=0)
    sensors = sample_entries(varies * seen.mean(axis=0), _MAX_WATCHED)
    if not len(sensors) or len(readings) < _N_FOLDS:
        return None, None
    scale = np.sqrt(np.square(filled[:, sensors]).mean(axis=0))
    values = readings[:, sensors] / scale
    filled = filled[:, sensors] / scale

    scatter = filled.T @ filled
    folds = held_out_rows(block_folds(len(values), _N_FOLDS))
    covariances = [
        (scatter - filled[rows].T @ filled[rows]) / (len(filled) - len(rows))
        for rows in folds
    ]
    ridges = np.logspace(-6, 1, 15)
    best_ridges = [
        likeliest_ridge(covariance, filled[rows], ridges)
        for covariance, rows in zip(covariances, folds)
    ]
    ridge = np.median(best_ridges)
    distances = np.empty(len(values))
    for covariance, rows in zip(covariances, folds):
        distances[rows] = _distances(Gaussian.of(covariance, ridge), values[rows])
    root = Gaussian.of(scatter / len(filled), ridge).triangle()
    return Novelty(sensors, scale, root), distances


def _distances(gaussian: Gaussian, values: Array) -> Array:
    """Return each row's mean squared innovation, with the usual one for each NaN."""
    dead = np.isnan(values)
    if dead.any():
        # At its posterior mean, a dead reading adds nothing to the others' distance.
        values = np.where(dead, 0, values)
        for absent, rows in patterns(dead):
            if absent.any():
                weights = gaussian.given_rest(np.flatnonzero(absent))[0]
                values[np.ix_(rows, absent)] = values[rows] @ weights
    squares = np.square(gaussian.innovations(values)).sum(axis=1)
    return (squares + dead.sum(axis=1)) / values.shape[1]

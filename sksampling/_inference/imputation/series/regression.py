"""A ridge regression of each entry on the k entries that are most correlated with it.

    coefficients = (X' X + ridge I)^-1 X' y

y is the entry's centred readings, and X the others' filled values in the same rows
(Hoerl and Kennard, "Ridge Regression", 1970).
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...._selection.ridge import fit_ridge
from ...._selection.splitter import block_folds
from ...._utils.records import record
from ...._utils.typing import Array

# An entry with fewer readings than this for each coefficient gets no regression.
_READINGS_PER_COEFFICIENT = 2.5
_N_FOLDS = 4


@record("entry_regression")
@dataclass(frozen=True, eq=False)
class Regression:
    """Entry j is about ``intercepts[j] + row[regressors[j]] @ coefficients[j]``.

    Attributes
    ----------
    regressors, coefficients : (n_entries, n_regressors)
    intercepts : (n_entries,)
    """

    regressors: Array
    coefficients: Array
    intercepts: Array

    @classmethod
    def learn(
        cls, rows: Array, filled: Array, n_regressors: int, ridges: Array
    ) -> "Regression":
        """Regress the readings of each entry on the filled values of others.

        Parameters
        ----------
        rows : (n_rows, n_entries) standardised, with NaN at the gaps
        filled : the same, with each entry's gaps filled from its readings alone
        n_regressors : the most that an entry has
        ridges : those to choose among by blocked folds, for each row of the data
        """
        size = rows.shape[1]
        n_regressors = min(n_regressors, size - 1)
        strength = np.abs(_correlations(rows, filled))
        np.fill_diagonal(strength, -1)
        regressors = np.argsort(-strength, axis=1, kind="stable")[:, :n_regressors]
        coefficients = np.zeros(regressors.shape)
        intercepts = np.zeros(size)
        for entry, others in enumerate(regressors):
            seen = ~np.isnan(rows[:, entry])
            count = int(seen.sum())
            if count < _READINGS_PER_COEFFICIENT * (n_regressors + 1):
                continue
            inputs = filled[:, others][seen]
            targets = rows[seen, entry]
            centre = inputs.mean(axis=0)
            fit = fit_ridge(
                inputs - centre,
                (targets - targets.mean())[:, None],
                block_folds(count, _N_FOLDS),
                count * ridges,
            )
            coefficients[entry] = fit.weights[:, 0]
            intercepts[entry] = targets.mean() - centre @ coefficients[entry]
        return cls(regressors, coefficients, intercepts)

    def predict(self, filled: Array) -> Array:
        """Return (n_rows, n_entries) estimates, from such rows without gaps."""
        return self._combine(self.coefficients, filled) + self.intercepts

    def variance(self, input_variance: Array) -> Array:
        """Return the variance of `predict`, in its shape, for independent inputs."""
        return self._combine(np.square(self.coefficients), input_variance)

    def _combine(self, weights: Array, rows: Array) -> Array:
        """Return the weighted sum of each entry's regressors."""
        size, n_regressors = self.regressors.shape
        starts = n_regressors * np.arange(size + 1)
        parts = weights.ravel(), self.regressors.ravel(), starts
        return (csr_array(parts, (size, size)) @ rows.T).T


def _correlations(rows: Array, filled: Array) -> Array:
    """Correlate entry i's readings with entry j's filled values, in the same rows."""
    seen = (~np.isnan(rows)).astype(np.float64)
    counts = seen.sum(axis=0).clip(1)[:, None]
    centred = np.nan_to_num(rows - np.nansum(rows, axis=0) / counts[:, 0])
    squares = seen.T @ np.square(filled) - np.square(seen.T @ filled) / counts
    products = squares.clip(0) * np.square(centred).sum(axis=0)[:, None]
    return centred.T @ filled / np.sqrt(products + 1e-12)

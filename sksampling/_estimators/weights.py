"""How much the squared error at each entry counts, in the search and in `score`.

The weight of entry p is the user's, times ``1 / mean variance of p's variable`` in a
Dataset. Weights that are given for each variable replace that second factor.
"""

from typing import Any

import numpy as np

from .._data import Layout
from .._statistics.statistics import Statistics
from .._statistics.units import variable_weights
from .._utils.parameters import check_amounts, fill_unmeasurable
from .._utils.typing import Array
from .._utils.warning import warn


def read_weights(layout: Layout, weights: Any) -> Array | None:
    """Return the user's weights on the P flat entries, or None if there are none.

    The shape is (P,), or (1, P) if a Dataset's variables share them, so that they are
    still to be multiplied by the variables' scaling.
    """
    if weights is None:
        return None
    values, is_by_variable = layout.read_weights(weights)
    values = check_amounts(values, "weights")
    variables = layout.variables
    if variables is None:
        return values
    if is_by_variable:
        is_unlabelled = isinstance(weights, np.ndarray | list)
        if not (is_unlabelled and _is_repeated(values, variables)):
            return values
        warn(
            "weights is the same for all variables, so it could multiply their "
            "default scaling or replace it. It multiplies it, as one variable's "
            "map does without this warning. To replace it, so that variables count "
            "in their own units, pass a dict by variable."
        )
    # A variable that lacks a dimension of the map counts like the map's average.
    is_covered = np.bincount(variables, ~np.isnan(values))[variables] > 0
    if is_covered.any():
        values = np.where(is_covered, values, np.nanmean(values))
    return values[np.newaxis]


def _is_repeated(values: Array, variables: Array) -> bool:
    """Tell whether there are several variables, and all have the same flat weights."""
    parts = np.split(values, np.flatnonzero(np.diff(variables)) + 1)
    if len(parts) < 2:
        return False
    if np.ptp(values) == 0:
        return True
    return all(np.array_equal(part, parts[0], equal_nan=True) for part in parts)


def scaled_weights(
    variance: Array, weights: Array | None, variables: Array | None
) -> Array:
    """Return flat weights of shape (P,), with NaN where the user gave none.

    `variance` is that of each entry, `weights` is the result of `read_weights`, and
    `variables` numbers each flat entry's variable in a Dataset.
    """
    if weights is None:
        return variable_weights(variance, variables)
    if weights.ndim > 1:
        return np.asarray(weights[0] * variable_weights(variance, variables))
    return weights


def error_weights(
    statistics: Statistics,
    weights: Array | None,
    variables: Array | None,
    is_new: Any = False,
) -> Array:
    """Return the checked `scaled_weights` of a search, of shape (P,).

    The flat entries that are `is_new` have no record, but count like those that vary.
    """
    scaled = scaled_weights(statistics.variance, weights, variables)
    if weights is None:
        return scaled
    scaled = fill_unmeasurable(scaled, statistics.valid.ravel() | is_new, "weights")
    if not scaled[(statistics.variance.ravel() > 0) | is_new].any():
        raise ValueError(
            "weights is zero at every entry that varies, so no error would count. Give "
            "some of them a positive weight."
        )
    return np.divide(scaled, scaled.max())

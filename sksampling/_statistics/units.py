"""Weights and scales that make variables in different units comparable.

Entry p of a Dataset's variable v gets

    weight_p = 1 / (the mean variance of v's entries),    scale_p = weight_p^(-1/2).

A plain array does not say which entries share a unit, so there a wide jump among the
variances is only warned of.
"""

import numpy as np

from .._utils.typing import Array
from .._utils.warning import warn

# A jump by this factor among the sorted variances is taken for a change of units.
_UNIT_JUMP = 300


def variable_weights(variance: Array, variables: Array | None) -> Array:
    """Return weights (P,) under which each variable's mean variance is one.

    `variables` (P,) numbers the variable of each entry; without it all weights are one.
    Constant entries do not count toward the mean.
    """
    if variables is None:
        return np.ones(variance.size)
    variance = np.nan_to_num(variance.ravel())
    total = np.bincount(variables, variance)
    n_varying = np.bincount(variables, variance > 0)
    weights = n_varying / np.where(total > 0, total, 1)
    return weights[variables]


def variable_scale(variance: Array, variables: Array | None) -> Array | None:
    """Return the spread of each entry's variable (P,), or None if there is only one."""
    if variables is None or not variables.any():
        return None
    weights = variable_weights(variance, variables)
    return np.where(weights > 0, weights, 1) ** -0.5


def warn_of_mixed_units(variance: Array) -> None:
    """Warn if principal directions would overlook a tenth of the entries or more."""
    ordered = np.sort(variance[variance > 0])
    if len(ordered) < 4:
        return
    first = max(len(ordered) // 10, 1)
    jumps = ordered[first + 1 :] / ordered[first:-1]
    if jumps.max() > _UNIT_JUMP:
        n_faint = first + 1 + jumps.argmax()
        warn(
            f"{n_faint} of the {len(ordered)} entries that vary "
            f"have less than 1/{jumps.max():.0f} of the variance of all the others, as "
            "if they were in other units. Least squares neglects them, and the score "
            "of an array does not show it. Use reconstruction='bayes', or scale the "
            "variables alike."
        )

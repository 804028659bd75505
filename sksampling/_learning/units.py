"""Entries that are in different units."""

import numpy as np

from .._utils.typing import Array


def variable_weights(variance: Array, variables: Array | None) -> Array:
    """Weigh flat entries so that each variable's mean variance counts as one.

    `variables` numbers the variable of each entry; without it all weights are one.
    """
    if variables is None:
        return np.ones(variance.size)
    variance = np.nan_to_num(variance.ravel())
    total = np.bincount(variables, variance)
    count = np.bincount(variables, variance > 0)
    return (count / np.where(total > 0, total, 1))[variables]

"""The best average of several estimates (Breiman, "Stacked Regressions", 1996)."""

import numpy as np
from scipy.optimize import lsq_linear

from .._gaussian import Gaussian
from .._utils.typing import Array


def best_shares(scatter: Array) -> Array:
    """Return the (k,) shares, of sum one, with the least ``shares @ scatter @ shares``.

    `scatter` holds the (k, k) products of the estimates' errors. No share is negative.
    """
    sizes = scatter.diagonal()
    unit = max(sizes.min(), 1e-12 * sizes.max()) or 1.0
    # A small ridge breaks ties. The row of ones fixes the scale of the shares, and
    # leaves their ratios alone.
    root = Gaussian.of(scatter / unit, 1e-8 * np.maximum(sizes / unit, 1)).root
    system = np.vstack([root.T, np.ones(len(root))])
    # SciPy 1.13's nnls does not converge when some errors are almost the same.
    found = lsq_linear(system, np.eye(len(system))[-1], (0, np.inf), "bvls", 1e-14)
    return found.x.clip(0) / found.x.clip(0).sum()

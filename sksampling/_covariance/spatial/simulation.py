"""Sequential Gaussian simulation: draw each place given its nearest predecessors.

This is Vecchia's approximation of the joint density ("Estimation and Model
Identification for Continuous Spatial Processes", 1988), used to draw from it.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ..._utils.seeds import fixed_generator
from ..._utils.typing import Array
from .kernel import Kernel

# The nearest places screen off the others, and the work is cubic in their number.
_N_NEIGHBOURS = 20
# Places that are drawn at once ignore each other. They are this share of those before.
_BATCH_SHARE = 1 / 64


class Simulation:
    """Draws a centred field at `targets`, given that it is zero at `stations`.

    Both are points, of shape (n, d). The targets are visited in a random order.
    """

    def __init__(self, kernel: Kernel, stations: Array, targets: Array) -> None:
        order = fixed_generator().permutation(len(targets))
        points = np.vstack([stations, targets[order]])
        self._target_rows = len(stations) + order.argsort()
        self._batches = []
        n_known = len(stations)
        while n_known < len(points):
            size = 1 + int((n_known - len(stations)) * _BATCH_SHARE)
            batch = points[n_known : n_known + size]
            self._batches.append(_conditionals(kernel, points[:n_known], batch))
            n_known += len(batch)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return independent fields, of shape (count, n_targets)."""
        values = np.zeros((self._target_rows.max() + 1, count))
        for weights, std in self._batches:
            size, n_known = weights.shape
            noise = std[:, None] * rng.standard_normal((size, count))
            values[n_known : n_known + size] = weights @ values[:n_known] + noise
        return values[self._target_rows].T


def _conditionals(
    kernel: Kernel, known: Array, batch: Array
) -> tuple[csr_array, Array]:
    """Return each point's weights on its nearest known ones, and its error's spread."""
    count = min(_N_NEIGHBOURS, len(known))
    nearest = np.empty((len(batch), 0), dtype=np.intp)
    if count:
        tree = KDTree(kernel.isotropic(known), balanced_tree=False, compact_nodes=False)
        nearest = tree.query(kernel.isotropic(batch), count)[1]
        nearest = nearest.reshape(len(batch), count)
    joint = kernel.within(np.concatenate([known[nearest], batch[:, None]], axis=1))
    # The last column of a precision holds the last entry's regression on the others.
    last = np.linalg.solve(joint, np.eye(count + 1)[None, :, -1:])[:, :, 0]
    weights = -last[:, :-1] / last[:, -1:]
    starts = count * np.arange(len(batch) + 1)
    shape = len(batch), len(known)
    matrix = csr_array((weights.ravel(), nearest.ravel(), starts), shape=shape)
    return matrix, last[:, -1] ** -0.5

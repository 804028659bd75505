"""Blocked folds that keep near-duplicates together.

Folds are labels, one for each row. Rows that share a label are held out together.
Blocks of consecutive rows keep what is near in time on one side (Roberts and others,
"Cross-validation strategies for data with temporal, spatial, hierarchical, or
phylogenetic structure", 2017), and cost nothing if the rows are in no order.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import NearestNeighbors

from .._utils.seeds import fixed_generator
from .._utils.typing import Array

# A row's near-duplicates are at least this many times nearer than any other row.
_DUPLICATE_RATIO = 1.8
# Chance makes a step this many times the median once in a thousand times.
_SURPRISE = 10
# What recurs more often than this is a feature of the data, and will recur again.
_MOST_DUPLICATES = 16


def block_folds(n_rows: int, n_folds: int, blocks_per_fold: int = 1) -> Array:
    """Return (n_rows,) labels: equal blocks of rows, dealt to the folds in turn."""
    n_blocks = min(n_folds * blocks_per_fold, n_rows)
    return np.arange(n_rows) * n_blocks // max(n_rows, 1) % n_folds


def make_folds(rows: Array, max_folds: int = 16) -> Array:
    """Return (n,) labels of blocks of complete rows. Near-duplicates share one.

    There are as few as four blocks if rows resemble their successors for long. The
    cost is quadratic in the number of rows.
    """
    if len(rows) < 4:
        return block_folds(len(rows), max_folds)
    rows = sketch(rows)
    family = _families(rows)
    n_folds = min(_count_blocks(rows), max_folds)
    return block_folds(family.max() + 1, n_folds)[family]


def held_out_rows(folds: Array) -> list[Array]:
    """Return the positions of each fold's rows."""
    return [np.flatnonzero(folds == label) for label in np.unique(folds)]


def is_serial(rows: Array) -> bool:
    """Tell whether centred rows resemble their successors, and more than by chance."""
    rows = rows / np.linalg.norm(rows, axis=0).clip(1e-300)
    least = max(1 / 3, 3 / np.sqrt(len(rows)))
    return bool(np.vdot(rows[1:], rows[:-1]) > least * np.vdot(rows, rows))


def sketch(rows: Array, size: int = 48) -> Array:
    """Project long rows on a few fixed directions, which roughly keeps their norms."""
    if rows.shape[1] <= 2 * size:
        return rows
    directions = fixed_generator().normal(size=(rows.shape[1], size))
    return rows @ (directions / np.sqrt(size))


def _families(rows: Array) -> Array:
    """Number the sets of near-duplicates, in the order of their first rows."""
    n_rows = len(rows)
    search = NearestNeighbors(
        n_neighbors=min(_MOST_DUPLICATES + 1, n_rows // 2), algorithm="brute"
    )
    distances, nearest = search.fit(rows).kneighbors()
    steps = np.diff(np.log(distances + 1e-6 * distances.max() + 1e-300), axis=1)
    # Among scattered rows the k-th step, times k, has one exponential distribution.
    surprise = steps * np.arange(1, steps.shape[1] + 1)
    jumps = steps > np.log(_DUPLICATE_RATIO)
    jumps &= surprise > _SURPRISE * np.median(surprise)
    # Link each row to all its neighbours that come before its last jump in distance.
    row, rank = np.nonzero(jumps[:, ::-1].cumsum(axis=1)[:, ::-1])
    links = coo_array((np.ones(len(row)), (row, nearest[row, rank])), (n_rows, n_rows))
    return connected_components(links, directed=False)[1]


def _count_blocks(rows: Array) -> int:
    """Keep blocks several times longer than a row resembles its successors for."""
    rows = rows - rows.mean(axis=0)
    energy = np.vdot(rows, rows)
    # Find the lag at which the autocorrelation has fallen to a third.
    lag = 1
    while lag < len(rows) // 16 and np.vdot(rows[lag:], rows[:-lag]) > energy / 3:
        lag += 1 + lag // 4
    return max(len(rows) // (8 * lag - 7), 4)

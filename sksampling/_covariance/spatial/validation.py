"""Kriging whose error bars hold at stations that it has not seen.

The kernel is fitted by likelihood. Its variance is then multiplied by the mean of
``error**2 / expected variance`` over stations that are left out, a tenth at a time.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from ..._utils.seeds import fixed_generator
from ..._utils.typing import Array
from .kriging import Kriging
from .likelihood import Fields, fit_kernel

# Leaving out a tenth of the stations hardly thins the network.
_N_FOLDS = 10
# So many errors settle their mean square to a few per cent.
_MAX_HELD_OUT = 2000
# With more stations, a kernel hardly overfits, and is not fitted again in each fold.
_MAX_REFITTED = 40


def fit_kriging(
    stations: Array, targets: Array, fields: Fields, n_axes: int, long_records: Array
) -> tuple[Kriging, csr_array]:
    """Learn to krige fields like `fields` from the stations to the targets.

    Parameters
    ----------
    stations, targets : points of shape (n_stations, d) and (n_targets, d)
    n_axes : how many of their columns are coordinates
    long_records : the numbers of the stations that the kernel is learned from

    Returns
    -------
    kriging : calibrated on held-out stations
    contrasts : (n_held_out, n_stations). Times a field, it gives the errors at those.
    """
    spread = None
    if fields.n_fields > 1:  # one field tells nothing of a station's spread
        std = np.linalg.norm(fields.root, axis=0)
        spread = std.clip(std.mean() / 4)
    kernel = fit_kernel(stations[long_records], fields.at(long_records), n_axes)

    identity = eye_array(len(stations), format="csr")
    contrasts = []
    expected = []
    for kept, held_out in _folds(long_records):
        kept_spread = None if spread is None else spread[kept]
        kriging = Kriging(kernel, stations[kept], stations[held_out], kept_spread)
        variance = kriging.variance
        if len(long_records) <= _MAX_REFITTED:
            refitted = fit_kernel(stations[kept], fields.at(kept), n_axes, kernel)
            kriging = replace(kriging, kernel=refitted)
            # The kept ones may be all alike, as when it has rained at one station.
            variance = np.maximum(kriging.variance, variance / 2)
        contrasts.append(identity[held_out] - kriging.weights @ identity[kept])
        expected.append(variance)
    all_contrasts = vstack(contrasts, format="csr")

    squared_errors = np.square(all_contrasts @ fields.root.T).sum(axis=1)
    ratios = squared_errors / np.concatenate(expected)
    # The ratios are skewed, so the mean of a few falls short more often than not. One
    # standard error is added.
    factor = ratios.mean() + ratios.std() / np.sqrt(len(ratios))
    kernel = replace(kernel, variance=kernel.variance * float(factor or 1))
    return Kriging(kernel, stations, targets, spread), all_contrasts


def _folds(stations: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the kept and the held-out ones of some stations' numbers."""
    shuffled = fixed_generator().permutation(stations)[:_MAX_HELD_OUT]
    for held_out in np.array_split(shuffled, min(_N_FOLDS, len(shuffled))):
        yield np.setdiff1d(stations, held_out), held_out

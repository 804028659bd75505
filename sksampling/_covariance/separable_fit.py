"""Learn a `SeparablePrior` from rows with gaps, by expectation-maximisation.

Each pass moves the gaps G of the centred fields x toward their posterior mean, which
minimises ``x @ Q @ x`` for the precision Q, and then estimates the spectrum from the
filled fields. Guinness, "Spectral density estimation for random fields via periodic
embeddings" (2019), alternates in the same way, with draws in place of means.
"""

import math

import numpy as np
from scipy import fft

from .._utils.arrays import pieces
from .._utils.limits import check_size
from .._utils.typing import Array
from .conjugate_gradients import fill_by_precision
from .gappy import spaced_rows
from .separable import SeparablePrior
from .spectrum import estimate_spectrum, variance_by_share_read

# The fields that are learned from hold about this many values. Cosines need fewer than
# bases that are learned too.
_VALUES_FOR_COSINES = 2**18
_VALUES_FOR_BASES = 2**19
# So few rows are all used, however wide, as their mean then needs the filled values.
_FEW_ROWS = 32
# A pass starts from the last one's fill, so a few steps of conjugate gradients do.
_N_PASSES = 8
_STEPS_PER_PASS = 10
# Bases that are learned from filled fields fit them too well, so the variance that the
# fill lacks is put back this many times.
_NUGGET_FACTOR = 2.0
# Filled values hold the mean back, so it takes nearly a double step.
_OVER_RELAXATION = 1.8
# Slices of a mode whose spreads differ by more than this are taken to differ in units.
_OTHER_UNITS = 10


def learn_separable(
    rows: Array, scale: Array, indices: tuple[Array, ...], smooth: tuple[bool, ...]
) -> SeparablePrior:
    """Return the prior of standardised rows with gaps.

    Parameters
    ----------
    rows : (n, P), which have been divided by `scale`, (P,)
    indices : for each mode, the (P,) indices of the entries
    smooth : for each mode, whether it takes the cosines
    """
    indices = tuple(index - index.min() for index in indices)
    shape = [
        fft.next_fast_len(int(index.max()) + 1, True) if is_smooth else index.max() + 1
        for index, is_smooth in zip(indices, smooth)
    ]
    size = int(math.prod(shape))
    cells = np.ravel_multi_index(indices, shape)
    units = _common_units(scale, [i for i, s in zip(indices, smooth) if not s])
    mean = _two_way_means(rows, units)

    n_present = int((~np.isnan(rows)).any(axis=1).sum())
    n_values = _VALUES_FOR_COSINES if all(smooth) else _VALUES_FOR_BASES
    n_wanted = int(np.clip(n_values // size, _FEW_ROWS // 2, 256))
    sample = spaced_rows(rows, n_wanted if n_present > _FEW_ROWS else _FEW_ROWS)
    check_grid_size(len(sample), size)
    fields = np.full((len(sample), size), np.nan)
    fields[:, cells] = (sample - mean) * units
    is_gap = np.isnan(fields)
    fields[is_gap] = 0
    share_read = 1 - is_gap.mean()

    bases, power = estimate_spectrum(fields / np.sqrt(share_read), shape, smooth)
    lost_variance = 0.0
    for _ in range(_N_PASSES if is_gap.any() else 0):
        # Filled values lack their errors, which come back as a nugget.
        curve = variance_by_share_read(power + lost_variance)
        lost_variance = (1 - share_read) * np.interp(share_read, *curve)
        spectrum = power + _NUGGET_FACTOR * lost_variance
        for part in pieces(len(fields), 8 * size):
            fill_by_precision(
                fields[part], is_gap[part], bases, spectrum, max_steps=_STEPS_PER_PASS
            )
        if len(sample) == n_present:
            shift = fields.mean(axis=0)
            bases, power = estimate_spectrum(fields - shift, shape, smooth)
            mean = mean + _OVER_RELAXATION * shift[cells] / units
            fields -= _OVER_RELAXATION * shift
        else:
            bases, power = estimate_spectrum(fields, shape, smooth)
    spectrum = power + _NUGGET_FACTOR * lost_variance
    return SeparablePrior(mean, cells, units, bases, spectrum)


def check_grid_size(n_fields: int, size: int) -> None:
    """Raise a ValueError if learning from (n_fields, size) would pass `max_memory`."""
    check_size(
        (6 * n_fields + 16, size),
        f"Learning the covariance of a grid of {size:,} cells",
        "Coarsen the grid, or fill it in tiles.",
    )


def _common_units(scale: Array, indices: list[Array]) -> Array:
    """Undo the entries' own scales, but for those of a mode of different variables.

    Each entry's scale is noisy, and would break the pattern that the modes share.
    """
    for index in indices:
        mean_square = np.bincount(index, scale**2) / np.bincount(index).clip(1)
        spread = np.sqrt(mean_square)[index]
        if spread.max() > _OTHER_UNITS * spread.min():
            scale = scale / spread
    return scale / np.sqrt(np.mean(scale**2))


def _two_way_means(rows: Array, units: Array) -> Array:
    """Return the entries' means, net of the levels of the rows that have them.

    It fits ``rows * units = mean * units + level`` by alternating least squares.
    """
    seen = ~np.isnan(rows)
    known = np.where(seen, rows, 0)
    column_sums = known.sum(axis=0) * units
    row_sums = known @ units
    known[:] = seen  # as floats, for the products below
    column_counts = seen.sum(axis=0).clip(1)
    row_counts = seen.sum(axis=1).clip(1)
    mean = column_sums / column_counts
    for _ in range(5):
        levels = (row_sums - known @ mean) / row_counts
        mean = (column_sums - (levels - levels.mean()) @ known) / column_counts
    return mean / units

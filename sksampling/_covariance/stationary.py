"""Learn a `SeparablePrior` that is stationary: the model of ordinary kriging.

    x_i = mean + a_i,    a_i ~ N(0, U diag(spectrum) U.T),    U = the cosines

Under clouds each cell's mean is over other rows than its neighbour's, so a map of those
means has the clouds' edges in it. Here the mean starts level. It then takes the mean of
the filled fields, through the Wiener filter that removes what chance would give (Press
and others, "Numerical Recipes", section 13.3).
"""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter

from .._utils.arrays import pieces
from .._utils.typing import Array
from .conjugate_gradients import fill_by_precision
from .gappy import spaced_rows
from .increments import fit_stationary_spectrum
from .separable import SeparablePrior
from .separable_fit import check_grid_size
from .spectrum import POOLING_WIDTH, Bases, change_basis

# The fields that are learned from hold about this many values, in this range of rows.
_N_VALUES = 2**18
_ROW_RANGE = (16, 128)
# The second pass gains up to 3% where the mean has detail, and a third gains nothing.
_N_PASSES = 2
_STEPS_PER_PASS = 10


def learn_stationary(
    rows: Array, centre: Array, scale: Array, indices: tuple[Array, ...]
) -> SeparablePrior | None:
    """Return the prior of standardised rows, or None if their readings are too sparse.

    Parameters
    ----------
    rows : (n, P) with gaps, which were standardised by the (P,) `centre` and `scale`
    indices : for each mode, the (P,) indices of the entries, from zero
    """
    shape = [fft.next_fast_len(int(index.max()) + 1, True) for index in indices]
    size = math.prod(shape)
    cells = np.ravel_multi_index(indices, shape)
    bases: Bases = [None] * len(shape)
    sample = spaced_rows(rows, int(np.clip(_N_VALUES // size, *_ROW_RANGE)))
    check_grid_size(len(sample), size)

    # Undo the entries' own centres and scales, which are noisy.
    usual_scale = np.sqrt(np.mean(scale**2))
    units = scale / usual_scale
    offset = (centre - centre.mean()) / usual_scale
    fields = np.full((len(sample), size), np.nan)
    fields[:, cells] = sample * units + offset
    is_gap = np.isnan(fields)
    level = np.nanmean(fields)
    fields -= level

    mean = np.zeros(size)
    anomalies = np.zeros(fields.shape)
    spectrum = fit_stationary_spectrum(fields.reshape(-1, *shape))
    for _ in range(_N_PASSES if len(fields) > 1 else 0):
        if spectrum is None:
            return None
        anomalies = np.where(is_gap, anomalies - anomalies.mean(axis=0), fields - mean)
        for part in pieces(len(fields), 8 * size):
            fill_by_precision(
                anomalies[part], is_gap[part], bases, spectrum, 0.0, _STEPS_PER_PASS
            )
        mean = _filtered_mean(mean + anomalies, bases, spectrum)
        spectrum = fit_stationary_spectrum((fields - mean).reshape(-1, *shape))
    if spectrum is None:
        return None
    entry_mean = (level + mean[cells] - offset) / units
    return SeparablePrior(entry_mean, cells, units, bases, spectrum)


def _filtered_mean(fields: Array, bases: Bases, spectrum: Array) -> Array:
    """Return the (size,) mean of complete (n, size) fields, less its sampling noise."""

    def pooled(power: Array) -> Array:
        # Dividing by the spectrum keeps a steep one from swamping its neighbours.
        relative = power.reshape(spectrum.shape) / spectrum
        return uniform_filter(relative, POOLING_WIDTH).ravel().clip(1e-300)

    coefficients = change_basis(fields, spectrum.shape, bases, back=False)
    mean = coefficients.mean(axis=0)
    noise_power = pooled(coefficients.var(axis=0, ddof=1) / len(fields))
    total_power = pooled(mean**2)
    gain = (total_power - noise_power).clip(0) / total_power
    return change_basis((gain * mean)[None], spectrum.shape, bases, back=True)[0]

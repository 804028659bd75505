"""The spectrum of a stationary field, from the increments between its readings.

The model is a mixture of Gaussian kernels, which can approach any isotropic covariance
(Schoenberg, "Metric spaces and completely monotone functions", 1938):

    spectrum(w) = sum_j c_j prod_m exp(-(l_j a_m)**2 (1 - cos w_m)),    c_j >= 0,

with a stretch a_m for each mode. Differences of order k at the lag h along mode m have
the variance ``mean(spectrum * (2 - 2 cos(h w_m)) ** k)``. The weights c_j match these
to the data's by least squares on their ratios, as in fitting a variogram (Cressie,
"Statistics for Spatial Data", section 2.6). Only readings enter, so no gap is filled.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from .._utils.typing import Array

# First differences show the large scales. Only higher ones show how smooth a field is.
_ORDERS = (1, 2, 3)
# A variance from fewer differences than this is left out.
_LEAST_COUNT = 30
# Each lag takes a pass over the fields, so tracks are looked for only so far apart.
_WIDEST_SPACING = 64
# The factors that are tried on each mode's stretch, in two rounds.
_STRETCHES = (2.0 ** np.arange(-3, 4), 2.0 ** np.linspace(-0.5, 0.5, 5))
# No eigenvalue is below this share of their mean, which bounds the condition number.
_FLOOR = 1e-7


class _Increment(NamedTuple):
    """The variance of one kind of difference, and its squared gain by frequency."""

    mode: int
    gain: Array
    variance: float
    weight: float


def fit_stationary_spectrum(fields: Array) -> Array | None:
    """Return the eigenvalues under the cosines, in the shape of one of the `fields`.

    `fields` are (n, N_1, ..., N_M), centred, with NaN at their gaps. The result is None
    if some mode has too few readings that are near each other.
    """
    shape = fields.shape[1:]
    increments = _increments(fields)
    if len({increment.mode for increment in increments}) < len(shape):
        return None
    variance = float(np.nanmean(np.square(fields)))
    increments.append(_Increment(0, np.ones(shape[0]), variance, 1.0))

    stretch = np.ones(len(shape))
    for factors in _STRETCHES:
        for mode in range(1, len(shape)):
            trials = np.tile(stretch, (len(factors), 1))
            trials[:, mode] *= factors
            losses = [_fit(increments, _kernels(shape, trial))[1] for trial in trials]
            stretch = trials[np.argmin(losses)]

    kernels = _kernels(shape, stretch)
    weights = _fit(increments, kernels)[0]
    spectrum = np.full(shape, _FLOOR * variance)
    for j in np.flatnonzero(weights):
        spectrum += weights[j] * reduce(np.multiply.outer, [k[j] for k in kernels])
    return spectrum


def _increments(fields: Array) -> list[_Increment]:
    """Return the variances of differences along each mode, at lags that double."""
    increments = []
    for mode, size in enumerate(fields.shape[1:]):
        slices = np.moveaxis(fields, mode + 1, 0)
        doubling_lags = [2**power for power in range(int(np.log2(size)))]
        found = list(_along_mode(slices, mode, doubling_lags))
        if not found:
            # Readings on evenly spaced tracks pair up only at their own spacing.
            lags = range(1, min(size // 2, _WIDEST_SPACING) + 1)
            found = list(_along_mode(slices, mode, lags))
        increments += found
    return increments


def _along_mode(slices: Array, mode: int, lags: Sequence[int]) -> Iterator[_Increment]:
    """Yield the increments between a mode's slices that enough readings show."""
    frequencies = np.pi * np.arange(len(slices)) / len(slices)
    for lag in lags:
        differences = slices
        for order in _ORDERS:
            differences = differences[lag:] - differences[:-lag]
            known = differences[~np.isnan(differences)]
            if len(known) < _LEAST_COUNT or not known.any():
                break
            gain = (2 - 2 * np.cos(lag * frequencies)) ** order
            variance = known @ known / len(known)
            # Short lags matter most to a fill, and are known best.
            yield _Increment(mode, gain, variance, weight=lag**-0.5)


def _kernels(shape: Sequence[int], stretch: Array) -> list[Array]:
    """Return each mode's (n_kernels, size) factor of the kernels' spectra.

    Each kernel has unit variance. The first is white noise, and the last nearly level.
    """
    stretch = stretch / stretch.max()
    longest = 2 * (shape / stretch).max()
    lengths = np.append(0, 2 ** np.arange(-1, np.log2(longest), 0.5))
    factors = []
    for size, scale in zip(shape, stretch):
        roughness = 1 - np.cos(np.pi * np.arange(size) / size)
        factor = np.exp(-np.outer((lengths * scale) ** 2, roughness))
        factors.append(factor / factor.mean(axis=1, keepdims=True))
    return factors


def _fit(increments: list[_Increment], kernels: list[Array]) -> tuple[Array, float]:
    """Return the kernels' (n_kernels,) weights, and the loss that they leave."""
    target = np.array([increment.weight for increment in increments])
    design = np.array(
        [
            kernels[mode] @ gain / len(gain) * weight / variance
            for mode, gain, variance, weight in increments
        ]
    )
    norms = np.linalg.norm(design, axis=0)
    solution = lsq_linear(design / norms, target, (0, np.inf), "bvls")
    return solution.x.clip(0) / norms, float(solution.cost)

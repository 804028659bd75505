"""How long errors last: their correlation between two times, as a sum of exponentials.

    correlation(lag) = sum_k shares_k exp(-lag / time_scales_k),    for a lag above zero

What the shares lack of one is white noise. A single exponential would not do, since
real errors have a quick part and a slow one, and the slow one decides the uncertainty
of a monthly mean. The shares are fitted to the sample autocorrelation by non-negative
least squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .._utils.records import record
from .._utils.typing import Array

# Each time scale is so many times the one before. Closer ones could not be told apart.
_SCALE_RATIO = 3
# So many series, and pairs of times at each distance, are enough for a few shares.
_MAX_SERIES = 256
_MAX_PAIRS = 2048
# This share of white noise keeps the correlation matrices regular.
_LEAST_WHITE = 1e-4


@record("persistence")
@dataclass(frozen=True, eq=False)
class Persistence:
    """The (k,) `shares` of the variance that decay with each of the `time_scales`.

    Times are in steps of the training data.
    """

    time_scales: Array
    shares: Array

    @classmethod
    def none(cls) -> "Persistence":
        """Return that of independent errors."""
        return cls(np.empty(0), np.empty(0))

    @classmethod
    def learn(cls, errors: Array, times: Array) -> "Persistence":
        """Fit (n, p) series of errors, with NaN where unknown, at n rising times."""
        lags, correlations = _autocorrelation(errors, times)
        if len(lags) < 2:
            return cls.none()
        n_scales = 2 + int(np.log(max(lags.max(), 1)) / np.log(_SCALE_RATIO))
        time_scales = float(_SCALE_RATIO) ** np.arange(n_scales)
        shares = nnls(np.exp(-lags[:, None] / time_scales), correlations)[0]
        shares /= max(shares.sum() / (1 - _LEAST_WHITE), 1)
        return cls(time_scales[shares > 0], shares[shares > 0])

    def correlation(self, lags: Array) -> Array:
        """Return the correlation of two distinct samples, at lags of any shape."""
        return np.exp(-np.abs(lags)[..., None] / self.time_scales) @ self.shares

    def matrix(self, times: Array) -> Array:
        """Return the (n, n) correlation of the samples at n times."""
        matrix = self.correlation(times[:, None] - times)
        np.fill_diagonal(matrix, 1)
        return matrix

    def correlate(self, white: Array, times: Array) -> None:
        """Give (count, n, p) draws this correlation over their n times, in place.

        They must be independent from time to time, and keep their covariance among the
        p columns. This multiplies by the Cholesky factor of `matrix` without forming
        it: the draws serve as the innovations of a Kalman filter of the k exponentials.
        """
        if not len(self.shares):
            return
        state = np.zeros((len(self.shares), len(white), white.shape[2]))
        covariance = np.diag(self.shares)
        for row, step in enumerate(np.diff(times, prepend=times[:1])):
            decay = np.exp(-abs(step) / self.time_scales)
            state *= decay[:, None, None]
            covariance *= np.outer(decay, decay)
            covariance += np.diag(self.shares * (1 - decay**2))

            innovation_std = np.sqrt(covariance.sum() + 1 - self.shares.sum())
            gain = covariance.sum(axis=1) / innovation_std
            value = state.sum(axis=0) + innovation_std * white[:, row]
            state += gain[:, None, None] * white[:, row]
            covariance -= np.outer(gain, gain)
            white[:, row] = value


def _autocorrelation(errors: Array, times: Array) -> tuple[Array, Array]:
    """Return some lags, and the correlation at each that the series have on average.

    The lags grow geometrically, up to a quarter of the samples. Uneven ones are binned.
    """
    errors = errors[:, :: errors.shape[1] // _MAX_SERIES + 1]
    is_known = ~np.isnan(errors)
    errors = np.where(is_known, errors, 0)
    variance = np.square(errors).sum(axis=0) / is_known.sum(axis=0).clip(1)
    varies = variance > 0
    errors = errors[:, varies] / np.sqrt(variance[varies])
    is_known = is_known[:, varies]

    offsets = np.unique(np.geomspace(1, max(len(times) // 4, 1), 16).astype(int))
    pairs = []
    for offset in offsets:
        first = np.arange(0, len(times) - offset, len(times) // _MAX_PAIRS + 1)
        second = first + offset
        products = np.einsum("ij,ij->i", errors[first], errors[second])
        counts = (is_known[first] & is_known[second]).sum(axis=1)
        pairs.append([times[second] - times[first], products, counts])
    lags, products, counts = np.hstack(pairs)
    is_used = (lags > 0) & (counts > 0)
    lags = lags[is_used]
    products = products[is_used]
    counts = counts[is_used]

    bins = np.unique(np.round(2 * np.log2(lags)), return_inverse=True)[1]
    totals = np.bincount(bins, counts)
    # A bin with few pairs would be mostly noise.
    is_full = totals >= totals.max(initial=0) / 20
    mean_lags = np.bincount(bins, counts * lags) / totals
    return mean_lags[is_full], (np.bincount(bins, products) / totals)[is_full]

"""The gaps of a vector autoregression whose entries are read exactly.

With L lags, the series has a precision matrix Q that joins only rows at most L apart.
Given the readings r, the gaps g are Gaussian with the precision Q_gg and the mean
-Q_gg^-1 Q_gr r (Rue and Held, "Gaussian Markov Random Fields", 2005, chapter 2).

Cut into blocks of at least L rows, Q_gg is block tridiagonal. Its Cholesky factor gives
the mean, the variances and draws. The cost of the factor grows with the gaps alone, and
Q_gr r takes one pass over the rows. The Kalman smoother gives the same, but carries the
covariance of every entry of every lag through every row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._gaussian import Gaussian
from ..._utils.typing import Array
from ..autoregression import Autoregression

# Smaller blocks spend their time in Python.
_LEAST_BLOCK = 48
# The factor is held for one span of blocks at a time, whose diagonal blocks have about
# so many values in all. The other spans are computed again from checkpoints.
_WORKING_VALUES = 2**23
# Keeps the factorisation going in long gaps of a series that is almost deterministic.
_JITTER = 1e-13


class GapPosterior(NamedTuple):
    """The posterior of the n_gaps gaps, in the order of ``np.isnan(rows).nonzero()``.

    mean, variance : (n_gaps,); the variance is zero unless it was asked for
    errors : (n_gaps, count) draws of the truth less the mean
    """

    mean: Array
    variance: Array
    errors: Array


class _Factor(NamedTuple):
    """One block row of the Cholesky factor of Q_gg.

    whitener : the inverse of its diagonal block
    coupling : the transpose of the block to the left of that
    whitened : this block's part of the solution of the forward substitution
    """

    whitener: Array
    coupling: Array
    whitened: Array


def condition_gaps(
    model: Autoregression, rows: Array, white: Array, with_variance: bool
) -> GapPosterior:
    """Condition a centred series on its readings.

    Parameters
    ----------
    model : an autoregression of the entries themselves, all of them at every lag
    rows : (n_rows, n_entries) with NaN at the gaps, and more rows than lags
    white : (n_gaps, count) standard normal values, which become the draws
    with_variance : whether to compute the variances, which doubles the cost
    """
    system = _GapSystem(model, rows)
    solution = np.zeros((len(white), 1 + white.shape[1]))
    variance = np.zeros(len(white))
    # What the next block passes back: C x and C Cov(x) C', for its coupling C.
    passed_solution: Array | float = 0.0
    passed_covariance: Array | float = 0.0
    for block, factor in system.factors_backwards():
        right_side = np.column_stack([factor.whitened, white[block]]) - passed_solution
        solution[block] = factor.whitener.T @ right_side
        passed_solution = factor.coupling @ solution[block]
        if with_variance:
            inner = np.eye(len(factor.whitener)) + passed_covariance
            covariance = factor.whitener.T @ inner @ factor.whitener
            variance[block] = covariance.diagonal()
            passed_covariance = factor.coupling @ covariance @ factor.coupling.T
    return GapPosterior(solution[:, 0], variance, solution[:, 1:])


class _GapSystem:
    """The linear system ``Q_gg mean = -Q_gr r`` of one series."""

    def __init__(self, model: Autoregression, rows: Array) -> None:
        n_rows, size = rows.shape
        n_lags = model.coefficients.shape[1] // size
        self.n_rows = n_rows
        self.n_lags = n_lags
        self.row, self.entry = np.isnan(rows).nonzero()

        # The whitened innovation of row t is the sum over l of filters[l] @ x[t - l].
        lagged = -model.coefficients.reshape(size, n_lags, size).swapaxes(0, 1)
        whitener = Gaussian.of(model.innovation).whitener
        filters = whitener @ np.concatenate([np.eye(size)[None], lagged])
        # sums[k, d] adds up filters[l + d].T @ filters[l] over l < k: what k successive
        # innovations add to the block of Q between a row and the one d later.
        self.sums = np.zeros((n_lags + 2, n_lags + 2, size, size))
        for lag in range(n_lags + 1):
            self.sums[lag + 1] = self.sums[lag]
            products = filters[lag:].swapaxes(1, 2) @ filters[lag]
            self.sums[lag + 1, : len(products)] += products

        # With zeros in the gaps, the gradient of x' Q x / 2 there is Q_gr r.
        known = np.nan_to_num(rows)
        windows = [slice(n_lags - lag, n_rows - lag) for lag in range(n_lags + 1)]
        innovations = sum(known[w] @ matrix.T for w, matrix in zip(windows, filters))
        minus_gradient = np.zeros(rows.shape)
        for window, matrix in zip(windows, filters):
            minus_gradient[window] -= innovations @ matrix

        # The first L rows have no innovations, but the stationary distribution.
        self.n_initial = int(np.searchsorted(self.row, n_lags))
        if self.n_initial:
            precision = model.stationary_precision  # of the latest row first
            initial_gradient = precision @ known[n_lags - 1 :: -1].ravel()
            minus_gradient[n_lags - 1 :: -1] -= initial_gradient.reshape(n_lags, size)
            place = ((n_lags - 1 - self.row) * size + self.entry)[: self.n_initial]
            self.initial = precision[np.ix_(place, place)]
        self.right_side = minus_gradient[self.row, self.entry]

    def factors_backwards(self) -> Iterator[tuple[slice, _Factor]]:
        """Yield each block of gaps and its row of the factor, from last to first."""
        blocks = self._blocks()
        values = np.cumsum([(block.stop - block.start) ** 2 for block in blocks])
        edges = np.flatnonzero(np.diff(values // _WORKING_VALUES)) + 1
        spans = np.split(np.arange(len(blocks)), edges)

        def factor_span(span: Array, before: _Factor | None) -> list[_Factor]:
            factors = []
            for k in span:
                before = self._factor(blocks[k], before)
                factors.append(before)
            return factors

        checkpoints: list[_Factor | None] = [None]
        for span in spans[:-1]:
            checkpoints.append(factor_span(span, checkpoints[-1])[-1])
        for span, before in zip(spans[::-1], checkpoints[::-1]):
            yield from zip(
                [blocks[k] for k in span[::-1]], factor_span(span, before)[::-1]
            )

    def _blocks(self) -> list[slice]:
        """Cut the gaps between rows, into blocks that span at least L rows."""
        blocks = []
        start = 0
        while start < len(self.row):
            last_row = max(
                self.row[start] + self.n_lags - 1,
                self.row[min(start + _LEAST_BLOCK, len(self.row)) - 1],
            )
            stop = int(np.searchsorted(self.row, last_row, side="right"))
            blocks.append(slice(start, stop))
            start = stop
        return blocks

    def _factor(self, block: slice, before: _Factor | None) -> _Factor:
        """Take one step of the block factorisation and the forward substitution."""
        # Only the upper triangle is right, and only that is read.
        diagonal = self._upper_block(block, block)
        diagonal.flat[:: len(diagonal) + 1] *= 1 + _JITTER
        right_side = self.right_side[block]
        if before is None:
            coupling = np.zeros((0, len(diagonal)))
            if self.n_initial:
                diagonal[: self.n_initial, : self.n_initial] += self.initial
        else:
            earlier = slice(block.start - len(before.whitener), block.start)
            coupling = before.whitener @ self._upper_block(earlier, block)
            diagonal -= coupling.T @ coupling
            right_side = right_side - before.whitened @ coupling
        root, failure = lapack.dpotrf(diagonal.T, lower=True, overwrite_a=True)
        if failure:
            raise np.linalg.LinAlgError("The gaps' precision is not positive definite.")
        whitener = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        return _Factor(whitener, coupling, whitener @ right_side)

    def _upper_block(self, first: slice, second: slice) -> Array:
        """Return Q between two sets of gaps, where the second's row is not earlier."""
        size = self.sums.shape[-1]
        row = self.row[second]
        distance = (row - self.row[first, None]).clip(0, self.n_lags + 1)
        place = (distance * size + self.entry[first, None]) * size + self.entry[second]
        if row[0] >= self.n_lags and row[-1] < self.n_rows - self.n_lags:
            return self.sums[-1].take(place)
        # Near the ends, only the innovations of rows L to n_rows - 1 exist.
        low = (self.n_lags - row).clip(0)
        high = np.minimum(self.n_rows - row, self.n_lags + 1)
        stride = self.sums[0].size
        up_to_high = self.sums.take(high * stride + place)
        return up_to_high - self.sums.take(low * stride + place)

"""Linear regression on the present readings and on lagged ones.

    scores_t = b + y_t @ W_0 + y_(t-1) @ W_1 + ... + y_(t-reach) @ W_reach.

The ridge on W_l grows as l^2, as in the Minnesota prior of Bayesian vector
autoregressions. Of too many lagged readings, those that correlate most with the targets
are kept. If the relation drifts, recent rows count for more.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..._selection.gain import is_gain
from ..._selection.ridge import fit_ridge
from ..._selection.splitter import block_folds
from ..._utils.typing import Array
from .stacking import LagProblem, regress, stack_ridges
from .window import read_taps

# The most lagged readings that a regression uses. The work is cubic in them.
_MAX_TAPS = 512
# Under drift, a row's weight halves in this share of the rows.
_HALF_LIFE = 0.1


class LagFit(NamedTuple):
    """``taps @ weights[1:] + weights[0]`` estimates the targets.

    Attributes
    ----------
    taps : of shape (n_taps,), numbered as in `read_taps`
    weights : of shape (1 + n_taps, q)
    held_out : of shape (n, q): each row's estimate by a fit without the row's fold
    timeless : the same from the present readings alone, which the lags have to beat
    problem : what is left to learn
    """

    taps: Array
    weights: Array
    held_out: Array
    timeless: Array
    problem: LagProblem


def fit_lags(readings: Array, targets: Array, rows: Array, reach: int) -> LagFit:
    """Return the regression of targets on readings up to `reach` rows earlier.

    `readings` (n_rows, m) are standardised and complete. The `targets` (n, q) are those
    of n of these `rows`, with the strongest column first.
    """
    n_sensors = readings.shape[1]
    folds = block_folds(len(rows), 5, blocks_per_fold=2)
    present = np.column_stack([np.ones(len(rows)), readings[rows]])
    importance = _importance(present, targets)
    root = np.sqrt(importance)[:, None]
    recent = regress(root * present, root * targets)
    # The drift is what weighting by recency changes. No ridge shrinks it.
    drift = recent - regress(present, targets)
    problem = LagProblem(present, targets - present @ drift, importance, folds)
    unexplained = targets - present @ recent

    def choose(training: Array) -> Array:
        """Return the taps that some of the rows choose."""
        return _choose_taps(readings, rows[training], unexplained[training], reach)

    def features(training: Array) -> Array:
        """Return all rows' lagged readings, at the taps that some rows choose."""
        taps = choose(training)[n_sensors:]
        # Dividing by the lag makes one ridge shrink far lags more.
        return read_taps(readings, taps, rows) / (taps // n_sensors)

    taps = choose(np.arange(len(rows)))
    weights, held_out = stack_ridges(problem, features)
    weights[: 1 + n_sensors] += drift
    weights[1 + n_sensors :] /= taps[n_sensors:, None] // n_sensors
    remainder = problem._replace(targets=problem.targets - held_out)
    # Least squares leaves errors that the present readings alone can lessen.
    ridges = len(rows) * np.array([np.inf, *np.logspace(1, -6, 8)])
    timeless = fit_ridge(present, targets, folds, ridges).held_out
    return LagFit(taps, weights, held_out + present @ drift, timeless, remainder)


def _importance(present: Array, targets: Array) -> Array:
    """Return the rows' weights (n,): by recency if that clearly forecasts better."""
    blocks = block_folds(len(present), 10)
    recency = 0.5 ** np.linspace(1 / _HALF_LIFE, 0, len(present))

    def error(weights: Array, block: int) -> float:
        """Return the squared error in a block, of a fit to the blocks before it."""
        seen = blocks < block
        new = blocks == block
        root = np.sqrt(weights[seen])[:, None]
        fitted = regress(root * present[seen], root * targets[seen])
        return float(np.square(present[new] @ fitted - targets[new]).sum())

    uniform = np.ones(len(present))
    late_blocks = range(6, 10)
    recency_errors = np.array([error(recency, block) for block in late_blocks])
    uniform_errors = np.array([error(uniform, block) for block in late_blocks])
    return recency if is_gain(recency_errors, uniform_errors, least=0.03) else uniform


def _choose_taps(readings: Array, rows: Array, targets: Array, reach: int) -> Array:
    """Return the latest taps, and the others that correlate most with `targets`."""
    n_rows, n_sensors = readings.shape
    if n_sensors * reach <= _MAX_TAPS:
        return np.arange(n_sensors * (reach + 1))
    # One FFT gives the cross-correlations with a leading target at all lags.
    length = next_fast_len(n_rows + reach, real=True)
    leading = np.zeros((n_rows, min(targets.shape[1], 16)))
    leading[rows] = targets[:, :16]
    spectra = rfft(readings, length, axis=0).conj()
    squared_correlation = np.zeros((reach + 1, n_sensors))
    for target in rfft(leading, length, axis=0).T:
        squared_correlation += (
            irfft(target[:, None] * spectra, length, axis=0)[: len(squared_correlation)]
            ** 2
        )
    # Half of the taps go to the latest lags, whatever their correlation.
    squared_correlation[: 1 + _MAX_TAPS // (2 * n_sensors)] = np.inf
    best_first = np.argsort(-squared_correlation.ravel(), kind="stable")
    return np.sort(best_first[: n_sensors + _MAX_TAPS])

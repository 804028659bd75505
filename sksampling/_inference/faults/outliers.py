"""Readings that the other sensors contradict.

Each is compared with its posterior mean given the others, by Rosner's test
("Percentage points for a generalized ESD many-outlier procedure", 1983): take out the
worst reading, test the rest again, and flag all up to the last that stood out from the
rest. So one fault cannot hide another, and a sample in which *all* readings are
surprising is an extreme, not a fault.

With the inverse Q of the readings' correlation, the z-score of standardised reading i
given all the others is

    z_i = (Q x)_i / sqrt(Q_ii).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._gaussian import Gaussian, patterns
from ..._selection.ridge import likeliest_ridge
from ..._selection.splitter import block_folds, held_out_rows
from ..._utils.records import record
from ..._utils.typing import Array

# The ridges on the correlation run from almost exact relations to almost none.
_RIDGES = np.logspace(-6, 1, 29)
_N_FOLDS = 5
# Thresholds for Gaussian data: below, within and above the training range. Few sound
# readings are outside it, so a lower threshold raises no more false alarms there.
_LEAST_THRESHOLDS = 3.0, 4.5, 3.0
# A few hundred examples seldom include the worst of a heavy tail.
_MARGIN = 1.2
# So few readings among the examples tell nothing of a sensor's relations to others.
_FEW_SEEN = 10


@record("outlier_test")
@dataclass(frozen=True, eq=False)
class OutlierTest:
    """A test of readings that are in standard deviations from their means.

    Attributes
    ----------
    root : the packed Cholesky factor of their correlation, with noise and a ridge
    usual : of shape (2, m): the training range
    thresholds : on the z-score: below, within and above that range
    certain : a z-score of so many times the middle one is a fault, whatever the error
    """

    root: Array
    usual: Array
    thresholds: Array
    certain: float = 4.0

    @cached_property
    def _gaussian(self) -> Gaussian:
        """The distribution of the standardised readings."""
        return Gaussian.from_triangle(self.root)

    def flag(self, values: Array, least_error: Array) -> tuple[Array, Array]:
        """Tell which values are faults, and which are improbable given the others.

        A fault is improbable, and also off by `least_error`. Both arguments and both
        results are of shape (n, m), and NaN is a dead sensor.
        """
        limits = self._limits(values)
        flags = self._worst_first(values, limits)
        is_improbable = flags.copy()
        # A fault makes its neighbours look wrong too, so each suspect is judged again
        # by the trusted readings alone.
        rows = np.flatnonzero(flags.any(axis=1))
        trusted = np.where(flags[rows], np.nan, values[rows])
        for is_absent, group in patterns(np.isnan(trusted)):
            weights, root = self._gaussian.given_rest(np.flatnonzero(is_absent))
            at = np.ix_(rows[group], is_absent)
            errors = np.abs(values[at] - np.nan_to_num(trusted[group]) @ weights)
            z = errors / np.linalg.norm(root, axis=0)
            is_certain = z > self.certain * self.thresholds[1]
            is_improbable[at] &= is_certain | (z > limits[at])
            flags[at] = is_improbable[at] & (is_certain | (errors > least_error[at]))
        return flags, is_improbable

    def with_range(self, extremes: Array) -> "OutlierTest":
        """Return the test whose training range includes `extremes`, of shape (2, m)."""
        low = np.fmin(self.usual[0], extremes[0])
        high = np.fmax(self.usual[1], extremes[1])
        return replace(self, usual=np.array([low, high]))

    def residuals(self, values: Array) -> Array:
        """Return values of shape (n, m) less their posterior means given the others."""
        return _leave_one_out(self._gaussian, values)[0]

    def _limits(self, values: Array) -> Array:
        """Return the threshold of each reading."""
        below, within, above = self.thresholds
        is_below = values < self.usual[0]
        is_above = values > self.usual[1]
        limits = np.select([is_below, is_above], [below, above], within)
        # Where a third of the others set a record too, a record is no sign of a fault.
        n_records = (is_below | is_above).sum(axis=1)
        is_extreme = 3 * (n_records - 1) > _count(values) - 1
        limits[is_extreme] = limits[is_extreme].clip(within)
        return limits

    def _worst_first(self, values: Array, limits: Array) -> Array:
        """Apply Rosner's test to each row, with these limits on the z-scores."""
        flags = np.zeros(values.shape, dtype=bool)
        removed = np.zeros(values.shape, dtype=bool)
        rows = np.arange(len(values))
        values = values.copy()
        most = (_count(values) - 1) // 2  # only a majority can outvote a reading
        z = z_scores(self._gaussian, values)
        for step in range(most.max(initial=0)):
            scores = np.nan_to_num(np.abs(z) / limits[rows])
            is_open = (scores.max(axis=1) > 1) & (step < most[rows])
            rows = rows[is_open]
            scores = scores[is_open]
            if not rows.size:
                break
            worst = scores.argmax(axis=1)
            removed[rows, worst] = True
            values[rows, worst] = np.nan
            z = z_scores(self._gaussian, values[rows])
            scale_of_rest = _scale(np.nansum(z**2, axis=1), _count(z))
            found = rows[scores.max(axis=1) > scale_of_rest]
            flags[found] = removed[found]
        return flags


def fit_outlier_test(
    examples: Array, gaps: Array, correlation: Array, noise: Array, robust: bool
) -> OutlierTest:
    """Return the test of m standardised readings, with thresholds from held-out rows.

    Parameters
    ----------
    examples, gaps : of shape (n, m): rows whose gaps have been filled, and those gaps
    correlation : of shape (m, m)
    noise : of shape (m,): the variance that each future reading has besides
    robust : whether the thresholds allow for faults among the examples
    """
    seen = np.where(gaps, np.nan, examples)
    ridge, z = _held_out_z_scores(examples, gaps)
    squares_of_rest = np.nansum(z**2, axis=1, keepdims=True) - z**2
    scores = np.abs(z) / _scale(squares_of_rest, _count(z)[:, None] - 1)
    if robust:
        # A fill is a function of the other readings, so a sensor that is mostly filled
        # looks more predictable than it is.
        n_seen = np.count_nonzero(~gaps, axis=0)
        noise = noise + gaps.mean(axis=0) * _FEW_SEEN / n_seen.clip(_FEW_SEEN)
    margin = 3 * np.sqrt(noise)  # which the training range lacks
    return OutlierTest(
        Gaussian.of(correlation, ridge + noise).triangle(),
        np.array([np.fmin.reduce(seen) - margin, np.fmax.reduce(seen) + margin]),
        _thresholds(np.nan_to_num(scores), seen, robust),
    )


def z_scores(gaussian: Gaussian, values: Array) -> Array:
    """Return the leave-one-out residuals of rows with gaps, at unit variance."""
    residuals, variance = _leave_one_out(gaussian, values)
    return residuals / np.sqrt(variance)


def _leave_one_out(gaussian: Gaussian, values: Array) -> tuple[Array, Array]:
    """Return the leave-one-out residuals of rows with gaps, and their variances."""
    residuals = np.full(values.shape, np.nan)
    variance = np.full(values.shape, np.nan)
    for is_read, rows in patterns(~np.isnan(values)):
        if is_read.any():
            at = np.ix_(rows, is_read)
            marginal = gaussian.marginal(is_read)
            residuals[at], variance[at] = marginal.leave_one_out(values[at])
    return residuals, variance


def _thresholds(scores: Array, seen: Array, robust: bool) -> Array:
    """Raise the thresholds as far as the tails of the held-out scores call for.

    Within the range, that is the score of one reading in a thousand. Outside, it is
    the typical score of the sensors' old records, so that a downpour passes where the
    like has been seen.
    """
    is_seen = ~np.isnan(seen)
    sensors = np.arange(seen.shape[1])
    lowest = np.where(is_seen, seen, np.inf).argmin(axis=0)
    highest = np.where(is_seen, seen, -np.inf).argmax(axis=0)
    below, above = np.median(scores[[lowest, highest], sensors], axis=1)
    within = np.quantile(scores[is_seen], 0.999)
    thresholds = np.array([below, within, above])
    if robust:
        thresholds = np.minimum(thresholds, _longest_tail(scores, seen))
    return np.maximum(_MARGIN * thresholds, _LEAST_THRESHOLDS)


def _longest_tail(scores: Array, seen: Array) -> float:
    """Return the score of one reading in a thousand, by a power law for the tail.

    Faults may be commoner than that, but they hardly move the two quantiles through
    which the law is drawn. Readings at a sensor's least value do not count, since the
    zeros of a rain gauge would make every shower look rare.
    """
    scores = scores[seen > np.fmin.reduce(seen)]
    if not scores.any():
        return np.inf
    upper_quartile, high = np.quantile(scores[scores > 0], [0.75, 0.95])
    return float(high * (high / upper_quartile) ** 2)


def _held_out_z_scores(examples: Array, gaps: Array) -> tuple[float, Array]:
    """Return the likeliest ridge on the correlation, and the z-scores under it."""
    folds = []
    for rows in held_out_rows(block_folds(len(examples), _N_FOLDS)):
        centred = examples - np.delete(examples, rows, axis=0).mean(axis=0)
        rest = np.delete(centred, rows, axis=0)
        folds.append((rest.T @ rest / len(rest), centred[rows], gaps[rows]))
    fold_ridges = [
        likeliest_ridge(covariance, held_out, _RIDGES)
        for covariance, held_out, _ in folds
    ]
    ridge = float(np.median(fold_ridges))
    parts = [
        z_scores(Gaussian.of(covariance, ridge), np.where(is_gap, np.nan, held_out))
        for covariance, held_out, is_gap in folds
    ]
    return ridge, np.concatenate(parts)


def _scale(squares: Array, count: Array) -> Array:
    """Estimate the scale of one sample's z-scores from their sum of squares.

    This is the estimate under Student's t with four degrees of freedom, the usual
    choice for robustness. It is at least one, or the scores of calm samples would be
    inflated and raise the thresholds.
    """
    return np.sqrt((4 + squares) / (4 + count)).clip(1)


def _count(values: Array) -> Array:
    """Return the number of readings in each row."""
    return np.count_nonzero(~np.isnan(values), axis=1)

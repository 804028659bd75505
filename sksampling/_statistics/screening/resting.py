"""The long runs that a sound sensor has: at resting values, and in staircases.

A *resting value* is one at which the quantity itself stays. It shows in one of these
ways, none of which a frozen sensor or an outage has.

- It comes back at regular times, as the zero of night or of a closing day does.
- It comes back very often, as the zero of dry spells or of an idle pump does.
- It is an end of the range that the readings approach before they stay there, as in
  melting snow, a drying stream or a saturated instrument.
"""

import numpy as np

from ..._utils.typing import Array
from .runs import Runs

# The chance that a sound run, even in a calm spell, is beyond its limit.
_FALSE_ALARM = 1e-6
# A run counts for at most so many times the geometric mean of the lengths.
_CAP = 4
# Fewer runs than this cannot show a rhythm.
_LEAST_REGULAR = 5
# This many runs at one value are more than a sensor has outages.
_MANY = 30
# A run at a resting value may be so many times as long as nine in ten of them are.
_LONG_RUNS = 8
# A value with this share of the readings, or of the runs, is common.
_COMMON = 0.1
# The share of a sensor's other runs that lie near an end of its range.
_NEAR = 0.15


def geometric_limit(lengths: Array, group: Array, n_groups: int) -> Array:
    """Return the longest sound run in each of `n_groups`, from the runs' `lengths`.

    `group` is the number of each run's group. One without runs has no limit.
    """
    n_runs = np.bincount(group, minlength=n_groups)
    mean_log = np.bincount(group, np.log(lengths), n_groups) / n_runs.clip(1)
    capped = np.minimum(lengths, _CAP * np.exp(mean_log)[group])
    # One repeat is added, so that the chance of one is never zero.
    repeat_chance = 1 - n_runs.clip(1) / (np.bincount(group, capped, n_groups) + 1)
    limits = 1 + 2 * np.log(_FALSE_ALARM) / np.log(repeat_chance.clip(1e-12))
    return np.where(n_runs > 0, limits, np.inf)


def resting_limits(runs: Runs, limit: float, is_zero_row: Array) -> Array:
    """Return one sensor's resting values and their limits, of shape (2, k).

    `limit` is that of its other values, and `is_zero_row` tells in which of the
    record's rows most sensors read zero. The values with the longest runs come first.
    """
    is_examined = (runs.length > limit / 2) | (runs.value == 0)
    longest_first = np.argsort(-runs.length[is_examined], kind="stable")
    values = dict.fromkeys(runs.value[is_examined][longest_first].tolist())
    found = []
    for value in list(values)[:_MANY]:
        value_limit = _limit_at(value, runs, limit, is_zero_row)
        if value_limit is not None:
            found.append((value, max(value_limit, limit)))
    return np.reshape(found, (-1, 2)).T


def staircase_limit(runs: Runs, resting_values: Array) -> float:
    """Return twice the longest run that one sensor's rounding explains.

    A slow change that is coarsely rounded is a staircase: each long run is one unit of
    rounding away from another long one.
    """
    steps = np.abs(np.diff(runs.value))
    shorter = np.minimum(runs.length[1:], runs.length[:-1])
    longer = np.maximum(runs.length[1:], runs.length[:-1])
    # At a smooth peak, the top stair is five times as long as the next.
    is_stair = (steps < 1.5 * steps.min()) & (longer <= 8 * shorter) & (shorter > 1)
    is_resting = np.isin(runs.value, resting_values)
    is_stair &= ~is_resting[1:] & ~is_resting[:-1]
    return 2.0 * longer[is_stair].max(initial=0)


def zero_limit(runs: Runs) -> float:
    """Return how long one sensor may read zero while most others do too.

    That is finite if its zeros are brief and uncommon, as those of a count are.
    """
    lengths = runs.length[runs.value == 0]
    if len(lengths) < _MANY or _is_common(lengths, runs):
        return np.inf
    return _LONG_RUNS * max(float(np.quantile(lengths, 0.9)), 3)


def _limit_at(
    value: float, runs: Runs, limit: float, is_zero_row: Array
) -> float | None:
    """Return the longest sound run at a resting value, or None for any other value."""
    is_here = runs.value == value
    lengths = runs.length[is_here]
    if _is_regular(runs.start[is_here]):
        short, long = np.quantile(lengths, [0.1, 0.9])
        # Nights are of one length, more or less, and dry spells are of any.
        return _LONG_RUNS * long if short >= 4 and long <= 3 * short else np.inf
    if _is_approached(value, runs, limit):
        return np.inf
    if len(lengths) < _MANY:
        return None
    if _is_common(lengths, runs):
        return np.inf
    # Outages, however many, do not make a resting value of zero.
    lengths = runs.length[is_here & ~is_zero_row[runs.start]]
    if len(lengths) < _MANY:
        return None
    value_limit = geometric_limit(lengths, np.zeros_like(lengths), 1)[0]
    return value_limit if value_limit > limit else None


def _is_common(lengths: Array, runs: Runs) -> bool:
    """Tell whether runs of these lengths fill much of a record, less the longest."""
    capped = np.minimum(lengths, np.quantile(lengths, 0.9))
    return bool(capped.sum() > _COMMON * runs.length.sum())


def _is_regular(starts: Array) -> bool:
    """Tell whether most runs start one period after the one before."""
    if len(starts) < _LEAST_REGULAR:
        return False
    intervals = np.diff(starts)
    period = np.median(intervals)
    return bool(np.mean(np.abs(intervals - period) <= period / 10) > 0.7)


def _is_approached(value: float, runs: Runs, limit: float) -> bool:
    """Tell whether a value is an end of the range, to which the readings come near."""
    is_here = runs.value == value
    others = runs.value[~is_here]
    long_runs = np.flatnonzero(is_here & (runs.length > limit / 2))
    # A few readings may lie beyond a value that recurs, as those of a thermometer in
    # ice do. A sensor that freezes near its peak does so once.
    share_below = np.mean(others < value)
    most_beyond = _NEAR / 3 if len(long_runs) != 1 else 0
    if min(share_below, 1 - share_below) > most_beyond:
        return False
    distances = np.abs(others - value)
    nearest, near, far = np.quantile(distances, [_NEAR / 3, _NEAR, 1 - _NEAR])
    if nearest > (far - nearest) / 2:  # the value is set apart from the others
        return False
    if is_here.sum() >= max(3, _COMMON * len(is_here)):
        return True
    # A run that opens the record may have been approached before it.
    before = np.where(long_runs > 0, runs.value[long_runs - 1], value)
    is_near = np.abs(before - value) <= (near if len(long_runs) > 1 else nearest)
    return len(long_runs) > 0 and bool(is_near.mean() >= 0.5)

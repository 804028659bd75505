"""Bounds on results and draws, and where entries saturate, as rainfall does at zero.

A result is clipped. Clipping a draw would add mass, so that its total over an area were
too large. A draw is therefore moved to

    clip(draw - step * mobility)

with the one step for each sample that keeps its total.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from .._statistics.statistics import Statistics
from .._utils.arrays import pieces
from .._utils.records import record
from .._utils.typing import Array

# An entry that is more error bars than this from its bounds is left as it was drawn.
_REACH = 5
# Each round takes more entries to their bound, and a few rounds settle most draws.
_MAX_ROUNDS = 30
# Error bars this far apart, with none between, are of quantities in unlike units. Each
# keeps a total for itself, or the excess of the larger would swamp the smaller.
_UNLIKE_SCALE = 4


@record("saturation")
@dataclass(frozen=True, eq=False)
class Saturation:
    """Bounds that were learned, and which an exact reading therefore overrules.

    Attributes
    ----------
    bounds : (2, P), each flat entry's least and greatest value, or infinities
    exact : (m,), which readings are free of noise
    """

    bounds: Array
    exact: Array

    @classmethod
    def of(cls, statistics: Statistics, exact: Array) -> "Saturation | None":
        """Learn the bounds from the examples, or return None if no entry has one."""
        bounds = learn_bounds(statistics)
        return cls(bounds, exact) if np.isfinite(bounds).any() else None


def learn_bounds(statistics: Statistics) -> Array:
    """Return the (2, P) extremes of the examples at which entries saturate.

    An extreme is a bound if one in a hundred of the entry's readings equal it, and at
    least ten of them (or a quarter of a short record), which rounding alone seldom
    gives. It is one too for the other entries that have the same extreme.
    """
    n_examples, size = statistics.gaps().shape
    values = statistics.observed(np.arange(n_examples), np.arange(size))
    counts = (~np.isnan(values)).sum(axis=0)
    least_ties = np.maximum(counts / 100, np.clip(counts / 4, 3, 10))
    low = np.fmin.reduce(values, axis=0, initial=np.inf)
    high = np.fmax.reduce(values, axis=0, initial=-np.inf)
    varies = low < high
    bounds = []
    for extreme, unbounded in (low, -np.inf), (high, np.inf):
        is_common = varies & ((values == extreme).sum(axis=0) >= least_ties)
        is_bound = varies & np.isin(extreme, extreme[is_common])
        bounds.append(np.where(is_bound, extreme, unbounded))
    return np.array(bounds)


def tightest_bounds(
    saturation: Saturation | None, bounds: Array | None
) -> Array | None:
    """Return the learned bounds moved into the user's, or whichever there are."""
    if saturation is None:
        return bounds
    return clip(saturation.bounds.copy(), bounds)


def confine(
    values: Array,
    readings: Array,
    entries: Array,
    saturation: Saturation | None,
    bounds: Array | None,
) -> Array:
    """Clip (..., n, P) values to the learned bounds and then to the user's, in place.

    `readings` are the (n, m) ones of the `entries`. Returns the values.
    """
    if saturation is not None:
        clipped = clip(values, saturation.bounds)[..., entries]
        is_exact = saturation.exact & ~np.isnan(readings)
        values[..., entries] = np.where(is_exact, readings, clipped)
    return clip(values, bounds)


def clip(values: Array, bounds: Array | None) -> Array:
    """Clip (..., P) values in place without rounding past a bound, and return them."""
    if bounds is None:
        return values
    low, high = bounds.astype(values.dtype)
    low[low < bounds[0]] = np.nextafter(low, np.inf)[low < bounds[0]]
    high[high > bounds[1]] = np.nextafter(high, -np.inf)[high > bounds[1]]
    return values.clip(low, high, out=values)


def confine_draws(
    draws: Array, estimate: Array, std: Array, bounds: Array | None
) -> Array:
    """Move draws into bounds in place, keeping each sample's total, and return them.

    An entry's mobility is its error bar times its chance of passing a bound. So mass is
    taken back where clipping tends to add it, and exact readings and variables that are
    far from their bounds stay as they are. A total that the bounds do not allow ends at
    the nearest that they do.

    Parameters
    ----------
    draws : (count, n, P)
    estimate, std : (n, P), their mean and spread
    bounds : broadcast to (2, P); or None
    """
    if bounds is None:
        return draws
    low, high = bounds
    margin = np.minimum(estimate - low, high - estimate).clip(0)
    is_mobile = margin < _REACH * std
    distance = np.divide(margin, std, out=np.zeros(std.shape), where=is_mobile)
    mobility = np.where(is_mobile, std * ndtr(-distance), 0)
    scale = np.where(is_mobile, std, 0).max(axis=0, initial=0)
    for is_in_group in _groups_of_like_scale(scale):
        is_moved = is_mobile & is_in_group
        for piece in pieces(len(draws), estimate.size):
            part = draws[piece]
            values = np.where(is_moved, part, 0)
            moved = _keep_totals(values, mobility * is_moved, low, high)
            np.copyto(part, moved, where=is_moved)
    return clip(draws, bounds)


def _groups_of_like_scale(scale: Array) -> Iterator[Array]:
    """Yield masks of the entries with a positive (P,) scale, split at its wide gaps."""
    ordered = np.unique(scale[scale > 0])
    is_first = np.r_[True, ordered[1:] > _UNLIKE_SCALE * ordered[:-1]][: len(ordered)]
    for least, beyond in pairwise([*ordered[is_first], np.inf]):
        yield (least <= scale) & (scale < beyond)


def _keep_totals(values: Array, mobility: Array, low: Array, high: Array) -> Array:
    """Clip (count, n, P) values, and take back from the rest what that has added.

    Those with an (n, P) `mobility` of zero stay as they are.
    """
    shape = values.shape
    values = values.reshape(-1, shape[-1])
    mobility = np.broadcast_to(mobility, shape).reshape(values.shape)
    pending = np.arange(len(values))
    for _ in range(_MAX_ROUNDS):
        part = values[pending]
        clipped = np.where(mobility[pending] > 0, part.clip(low, high), part)
        excess = (clipped - part).sum(axis=1, keepdims=True)
        has_room = np.where(excess > 0, clipped > low, clipped < high)
        direction = mobility[pending] * has_room
        total = direction.sum(axis=1, keepdims=True)
        step = excess / np.where(total > 0, total, np.inf)
        values[pending] = clipped - step * direction
        pending = pending[step[:, 0] != 0]
        if not len(pending):
            break
    return values.reshape(shape)

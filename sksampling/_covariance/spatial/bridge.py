"""Carry what was read at a new place into that place's gaps, nearby in time.

Kriging's error at a place persists, so a reading there tells of the error just before
and after it. Each gap gets the simple kriging, in time, of the errors at the previous
and the next reading:

    correction = c^T V^-1 (readings - estimates)

where V is the (2, 2) covariance of those two errors, and c their covariance with the
gap's error.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array
from .layer import Layer


class Bridge(NamedTuple):
    """The weights of g gaps on two readings each.

    Attributes
    ----------
    rows, entries : (g,), where the gaps are
    anchors : (2, g), the rows of the previous and of the next reading
    weights : (2, g); zero where there is no such reading
    explained : (g,), the share of each gap's squared error that goes
    """

    rows: Array
    entries: Array
    anchors: Array
    weights: Array
    explained: Array

    def correction(self, values: Array, readings: Array) -> Array:
        """Return (count, g) corrections of (count, n, P) values by such readings."""
        at_anchors = ..., self.anchors, self.entries
        errors = np.nan_to_num(readings[at_anchors] - values[at_anchors])
        return np.asarray((self.weights * errors).sum(axis=1))


def bridge_gaps(
    layer: Layer,
    is_read: Array,
    variance: Array,
    noise: Array,
    times: Array,
    causal: bool,
) -> Bridge | None:
    """Return the bridge over the gaps of a layer's targets, or None if none is read.

    Parameters
    ----------
    is_read : (n, P), where the readings are
    variance : (n, P), the squared errors of the estimate from the stations alone
    noise : (P,), the variance of a reading
    times : (n,), in steps
    causal : whether later readings must not be used
    """
    targets = np.flatnonzero(is_read[:, layer.new].any(axis=0))
    if not len(targets) or not len(layer.persistence.shares):
        return None
    is_target_read = is_read[:, layer.new[targets]]
    n_rows = len(times)
    numbers = np.arange(n_rows)[:, None]
    previous = np.maximum.accumulate(np.where(is_target_read, numbers, -1))
    following = np.minimum.accumulate(np.where(is_target_read, numbers, n_rows)[::-1])
    rows, columns = np.nonzero(~is_target_read)
    anchors = np.array([previous[rows, columns], following[::-1][rows, columns]])
    exists = np.array([anchors[0] >= 0, (anchors[1] < n_rows) & (not causal)])
    anchors = np.where(exists, anchors, rows)

    targets = targets[columns]
    entries = layer.new[targets]
    mean_variance, anomaly_variance = (k.variance[targets] for k in layer.krigings)

    def covariance(first: Array, second: Array) -> Array:
        correlation = layer.persistence.correlation(times[first] - times[second])
        return mean_variance + anomaly_variance * correlation

    with_gap = covariance(anchors, rows) * exists
    between = covariance(anchors[0], anchors[1]) * exists.all(axis=0)
    at_anchors = variance[anchors, entries] + noise[entries]
    determinant = at_anchors.prod(axis=0) - between**2
    weights = at_anchors[::-1] * with_gap - between * with_gap[::-1]
    weights /= np.where(determinant > 0, determinant, np.inf)
    explained = (weights * with_gap).sum(axis=0) / variance[rows, entries]
    return Bridge(rows, entries, anchors, weights, explained.clip(0, 1))

"""Stretches in which a sensor departs from its neighbours as it never does otherwise.

An offset that lasts for a tenth of a record inflates its sensor's variance, and so
masks itself in a fit to the raw record. It still shows in a *buddy check*. Take the
residuals r of a robust line on the median of the sensor's best correlated neighbours,
and scale them by their median absolute deviation:

    z = |r - median(r)| / (1.4826 median|r - median(r)|).

Traffic jams and showers have a large z too, but they recur. So only an episode that is
far stronger than all but a few of its sensor's others is suspect. Suspects are left out
of the first fit, which then judges them like any other reading.
"""

import numpy as np

from ..._utils.typing import Array
from .quantiles import column_quantiles

# The median of so many neighbours stands two that are faulty too.
_N_BUDDIES = 5
# Concentration steps come near their limit after two or three.
_N_STEPS = 3
# A reading with a greater z is in an episode. Gaussian residuals hardly ever have it.
_LEAST_Z = 5
# An episode ends after this many lesser readings, so that noise does not split it.
_LONGEST_PAUSE = 8
# A sensor has at most so many faulty episodes.
_MOST_EPISODES = 3
# They have so many times the sum of squares of the strongest among its other episodes.
_CONTRAST = 8
# A shorter episode cannot mask itself.
_SHORTEST = 4


def lone_episodes(rows: Array) -> Array:
    """Return a mask (n, m) of the suspect episodes in consecutive rows with gaps."""
    flags = np.zeros(rows.shape, dtype=bool)
    low, median, high = column_quantiles(rows, [0.25, 0.5, 0.75])
    # If a quarter of the readings are equal, as on dry days, any event has a large z.
    sensors = np.flatnonzero((low < median) & (median < high))
    if len(sensors) < 3:  # two sensors cannot outvote each other
        return flags
    values = (rows[:, sensors] - median[sensors]) / (high - low)[sensors]
    correlation = _clipped_correlation(values)
    np.fill_diagonal(correlation, 0)
    n_buddies = min(_N_BUDDIES, len(sensors) - 1)
    for column, sensor in enumerate(sensors):
        buddies = np.argsort(-np.abs(correlation[column]))[:n_buddies]
        aligned = values[:, buddies] * np.sign(correlation[column, buddies])
        (consensus,) = column_quantiles(aligned.T, [0.5])
        judged = np.flatnonzero(~np.isnan(values[:, column] + consensus))
        if len(judged) > _SHORTEST:
            residuals = _trimmed_residuals(consensus[judged], values[judged, column])
            flags[judged[_suspects(residuals)], sensor] = True
    return flags


def _clipped_correlation(values: Array) -> Array:
    """Return the (m, m) correlation of columns that are in interquartile ranges."""
    clipped = np.nan_to_num(values).clip(-1, 1)
    clipped /= np.linalg.norm(clipped, axis=0)
    return clipped.T @ clipped


def _trimmed_residuals(x: Array, y: Array) -> Array:
    """Return the residuals of the line that fits three quarters of the points best.

    These are the concentration steps of least trimmed squares (Rousseeuw and Van
    Driessen, "Computing LTS regression for large data sets", 2006), from y = x.
    """
    design = np.column_stack([np.ones(len(x)), x])
    residuals = y - x
    for _ in range(_N_STEPS):
        deviations = np.abs(residuals - np.median(residuals))
        kept = deviations <= np.quantile(deviations, 0.75)
        residuals = y - design @ np.linalg.lstsq(design[kept], y[kept], rcond=None)[0]
    return residuals


def _suspects(residuals: Array) -> Array:
    """Return the positions in one sensor's residuals that are in suspect episodes."""
    deviations = np.abs(residuals - np.median(residuals))
    positions = np.flatnonzero(deviations > _LEAST_Z * 1.4826 * np.median(deviations))
    is_first = np.diff(positions, prepend=-np.inf) > _LONGEST_PAUSE
    episode = np.cumsum(is_first) - 1
    strength = np.bincount(episode, np.square(deviations[positions]))
    recurring = np.sort(strength)[:-_MOST_EPISODES].max(initial=0)
    is_suspect = (strength > _CONTRAST * recurring) & (
        np.bincount(episode) >= _SHORTEST
    )
    return positions[is_suspect[episode]]

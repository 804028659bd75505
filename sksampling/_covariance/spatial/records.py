"""The training records, and what part each station's can play in kriging.

The gaps of a record are filled by estimates, which are too near its mean. Taken for
readings, many of them would pass for a hole in the field. So a short record is kriged
to and not from, and the kernels are learned from the longest ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..._statistics.statistics import Statistics
from ..._utils.seeds import simulated_noise
from ..._utils.typing import Array
from .places import FEW_STATIONS

# From this many readings on, a station's own covariances rebuild it as well as its
# corrected kriging does, so either may serve.
AMPLE_READINGS = 256
# Readings at kriged places take a solve over all stations. A map with more stations
# than this keeps its short records as they are, but is not kriged from the shortest.
MAX_SHRUNK_STATIONS = 2048
# With fewer readings a record is mostly fills, and no place is kriged from it.
_LEAST_READINGS = 20


@dataclass(frozen=True, eq=False)
class Records:
    """What the training data say of P flat entries, whichever estimator read them.

    Attributes
    ----------
    mean : (P,), NaN where there is no record
    root : (r, P), such that ``root.T @ root`` is the covariance
    counts : (P,), the number of each entry's readings
    anomalies : (n, P), some training rows less the mean, in order, with gaps filled
    gaps : (n, P), where those were filled
    times : (n,), their times in steps, or else their numbers
    """

    mean: Array
    root: Array
    counts: Array
    anomalies: Array
    gaps: Array
    times: Array

    @classmethod
    def of_statistics(cls, statistics: Statistics) -> "Records":
        """Take them from a sampler's moments."""
        root = statistics.root()
        variance = statistics.variance.ravel()
        # What a sketch has dropped is shared by no two stations, like a row of noise.
        dropped = variance - np.einsum("ij,ij->j", root, root)
        noise = simulated_noise(1, np.where(dropped > 1e-9 * variance, dropped, 0))
        return cls(
            mean=statistics.mean.ravel(),
            root=np.vstack([root, noise]),
            counts=statistics.moments.observed.ravel(),
            anomalies=statistics.examples(),
            gaps=statistics.gaps(),
            times=statistics.moments.positions.astype(float),
        )

    @classmethod
    def of_rows(cls, filled: Array, gaps: Array, times: Array) -> "Records":
        """Take them from (n, P) filled rows, which are NaN where there is no record."""
        # A constant keeps its very value, as a rounding error would pass for an
        # anomaly.
        is_constant = (filled == filled[0]).all(axis=0)
        mean = np.where(is_constant, filled[0], filled.mean(axis=0))
        anomalies = np.nan_to_num(filled - mean, copy=False)
        root = anomalies / np.sqrt(len(filled))
        return cls(mean, root, (~gaps).sum(axis=0), anomalies, gaps, times)

    def are_short(self, entries: Array) -> Array:
        """Mark the stations of one map that are to be shrunk toward the others.

        They have less than half of the readings of the longer records, of which there
        are then at least `FEW_STATIONS`, or most of the stations.
        """
        counts = self.counts[entries]
        if len(entries) > MAX_SHRUNK_STATIONS:
            return np.zeros(len(entries), dtype=bool)
        rank = min(FEW_STATIONS, len(entries) // 2 + 1)
        is_short = counts < min(AMPLE_READINGS, np.sort(counts)[-rank] / 2)
        return is_short & self.root[:, entries[~is_short]].any()

    def are_usable(self, entries: Array, points: Array) -> Array:
        """Mark the stations at (n, d) points that are neither stuck nor hardly read.

        A constant among other constants, as in a desert or under ice, is real.
        """
        counts = self.counts[entries]
        varies = np.asarray(self.root[:, entries].any(axis=0))
        nearest = KDTree(points).query(points, min(5, len(points)))[1]
        is_stuck = ~varies & (varies[nearest].mean(axis=1) > 0.5)
        is_scant = counts < min(_LEAST_READINGS, np.quantile(counts, 0.75) / 4)
        return _if_enough(points, ~is_stuck & ~is_scant)

    def long_records(self, entries: Array, points: Array) -> Array:
        """Return the numbers, among some stations, of those to learn a kernel from."""
        counts = self.counts[entries]
        is_long = _if_enough(points, counts >= np.quantile(counts, 0.75) / 2)
        # A record that is there twice would pass for a field without a nugget.
        firsts = np.unique(points[is_long], axis=0, return_index=True)[1]
        return np.flatnonzero(is_long)[np.sort(firsts)]

    def have_stopped(self) -> Array:
        """Mark the (P,) stations that reported once, and are not expected to again.

        Such a station has been silent for the last twentieth of the rows, for five at
        least, and for twice as long as in any outage that it came back from. Rows in
        which no station reports do not count.
        """
        is_read = ~self.gaps[~self.gaps.all(axis=1)]
        least_silence = max(len(is_read) // 20, 5)
        has_stopped = (self.counts > 0) & ~is_read[-least_silence:].any(axis=0)
        for entry in np.flatnonzero(has_stopped & is_read.any(axis=0)):
            rows = np.flatnonzero(is_read[:, entry])
            longest_outage = np.diff(rows).max(initial=1) - 1
            has_stopped[entry] = len(is_read) - 1 - rows[-1] > 2 * longest_outage
        return has_stopped & is_read.any(axis=0)


def _if_enough(points: Array, is_chosen: Array) -> Array:
    """Fall back on all stations, unless the chosen ones are many or nearly all."""
    n_chosen = len(np.unique(points[is_chosen], axis=0))
    n_all = len(np.unique(points, axis=0))
    return is_chosen | (n_chosen < min(FEW_STATIONS, 0.7 * n_all))

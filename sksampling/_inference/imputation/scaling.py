"""From the data's units to those in which the priors are Gaussian, and back.

    z = (x - centre) / scale,    or for skewed amounts    z = (sqrt(x) - centre) / scale

If sqrt(x) has the mean m and the variance v, then x has the mean ``m**2 + v`` and the
variance ``4 * m**2 * v + 2 * v**2``. The v at hand is calibrated for 95% intervals, and
overstates the mean squared error if the tails are heavy. So the mean takes only the
share of v that makes the fills of hidden values add up to their truth.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, polygamma

from ..._covariance.gappy import Estimate, column_means
from ..._utils.arrays import pieces
from ..._utils.records import record
from ..._utils.typing import Array

# Values that lie further than this many deviations from zero have a straight root.
_FAR_FROM_ZERO = 6
# No root makes amounts Gaussian of which more than this share are zero, as rain is.
_MOST_ZEROS = 1 / 3
# A value is wild if it lies so many times the range of the others outside that range.
# For Gaussian data that is 20 deviations, and for exponential data 23 means.
_WILD_RANGES = 4
# An entry with fewer readings has no range to speak of.
_LEAST_READINGS = 30


@record("scaling")
@dataclass(frozen=True, eq=False)
class Scaling:
    """Takes the square root of the entries that are `rooted`, and standardises all.

    Attributes
    ----------
    rooted, centre, scale : (P,)
    variance_share : how much of a root's variance is added to its square
    """

    rooted: Array
    centre: Array
    scale: Array
    variance_share: float = 1.0

    @classmethod
    def learn(cls, rows: Array, rooted: Array) -> "Scaling":
        """Return the scaling of (n, P) rows with gaps."""
        rows = _root(rows, rooted)
        centre = column_means(rows)
        return cls(rooted, centre, _deviations(rows - centre))

    def forward(self, rows: Array) -> Array:
        """Return (n, P) rows scaled."""
        scaled = _root(rows, self.rooted) - self.centre
        scaled /= self.scale
        return scaled

    def forward_noise(self, variance: Array | float) -> Array:
        """Return the (P,) variance of scaled readings, at each entry's usual level."""
        slope = np.where(self.rooted, 2 * np.hypot(self.centre, self.scale), 1)
        return variance / (slope * self.scale) ** 2

    def back(
        self, estimate: Estimate, entries: Array | slice = slice(None)
    ) -> Estimate:
        """Return an estimate in the data's units. Its last axis is the `entries`."""
        mean = self._level(estimate.mean, entries)
        variance = estimate.variance * self.scale[entries] ** 2
        rooted = self.rooted[entries]
        if not rooted.any():
            return Estimate(mean, variance)
        return Estimate(
            np.where(rooted, mean**2 + self.variance_share * variance, mean),
            np.where(rooted, (4 * mean**2 + 2 * variance) * variance, variance),
        )

    def back_draws(self, mean: Array, errors: Array) -> Array:
        """Return an (n, P) mean plus (count, n, P) errors, in the data's units."""
        level = self._level(mean, slice(None))
        draws = level + errors * self.scale
        if not self.rooted.any():
            return draws
        # The factor gives the draws the same mean as `back` does.
        variance = (
            np.einsum("knp,knp->np", errors, errors) / len(errors) * self.scale**2
        )
        wanted = level**2 + self.variance_share * variance
        factor = wanted / (level**2 + variance).clip(1e-300)
        return np.where(self.rooted, factor * draws**2, draws)

    def unbiased(self, estimate: Estimate, truth: Array, entries: Array) -> "Scaling":
        """Return the scaling under which the fills of hidden values have their total.

        All arguments have one item for each value. `truth` is in the data's units.
        """
        is_rooted = self.rooted[entries]
        total_variance = estimate.variance[is_rooted].sum()
        if not total_variance > 0:
            return self
        shortfall = truth - self._level(estimate.mean, entries) ** 2
        share = (shortfall / self.scale[entries] ** 2)[is_rooted].sum() / total_variance
        return replace(self, variance_share=float(np.clip(share, 0, 1)))

    def _level(self, values: Array, entries: Array | slice) -> Array:
        """Undo the standardising. A root cannot be negative."""
        level = self.centre[entries] + values * self.scale[entries]
        return np.maximum(level, 0, out=level, where=self.rooted[entries])


def worth_rooting(rows: Array, together: bool) -> Array:
    """Return a (P,) mask of the entries that are amounts near zero, if they are skewed.

    The entries of a tensor go `together`, or the modes would lose their pattern.
    """
    is_amount = ~(rows < 0).any(axis=0)
    if not (is_amount.all() if together else is_amount.any()):
        return np.zeros_like(is_amount)
    mean = column_means(rows)
    marked = is_amount & (mean < _FAR_FROM_ZERO * _deviations(rows - mean))
    if together:
        marked[:] = marked.mean() > 0.5
    values = rows[~np.isnan(rows) & marked]
    if not values.size or not values.std() or np.mean(values == 0) > _MOST_ZEROS:
        return np.zeros_like(marked)
    values -= values.mean()
    values /= values.std()
    skewness = np.square(values) @ values / len(values)
    return marked & (skewness > 0.5)


def without_wild_values(rows: Array) -> Array:
    """Return (n, P) training rows, with NaN in place of values far from all others.

    One such value would set its entry's scale and covariances. The range of the others
    leaves out the 1% at each end, and at least three values.
    """
    counts = (~np.isnan(rows)).sum(axis=0)
    if counts.max(initial=0) < _LEAST_READINGS:
        return rows
    is_wild = np.zeros(rows.shape, dtype=bool)
    for part in pieces(rows.shape[1], len(rows)):
        ordered = np.sort(rows[:, part], axis=0)  # with NaN last
        columns = np.arange(ordered.shape[1])
        trimmed = np.maximum(counts[part] // 100, 3)
        low = ordered[trimmed, columns]
        high = ordered[(counts[part] - 1 - trimmed).clip(0), columns]
        # An entry that mostly shows one value, as a faint pixel does, has no range.
        median = ordered[counts[part] // 2, columns]
        has_range = (low < median) & (median < high) & (counts[part] >= _LEAST_READINGS)
        margin = np.where(has_range, _WILD_RANGES * (high - low), np.inf)
        values = rows[:, part]
        is_wild[:, part] = (values < low - margin) | (values > high + margin)
    return np.where(is_wild, np.nan, rows) if is_wild.any() else rows


def _root(rows: Array, rooted: Array) -> Array:
    """Take the signed square root of the columns that are `rooted`."""
    if not rooted.any():
        return rows
    roots = np.abs(rows)
    np.sqrt(roots, out=roots, where=rooted)
    return np.copysign(roots, rows, out=roots)


def _deviations(centred: Array) -> Array:
    """Return each column's standard deviation, shrunk toward the others'.

    The log variances are shrunk by as much of their spread as chance explains (Smyth,
    "Linear models and empirical Bayes methods for assessing differential expression in
    microarray experiments", 2004, gives their moments).
    """
    seen = ~np.isnan(centred)
    dof = seen.sum(axis=0) - 1
    squares = np.square(centred).sum(axis=0, where=seen)
    varies = (dof > 0) & (squares > 0)
    if not varies.any():
        return np.ones(len(dof))
    logs = np.log(squares[varies] / 2) - digamma(dof[varies] / 2)
    sampling_variance = polygamma(1, dof[varies] / 2)
    precision = 1 / sampling_variance
    typical = np.average(logs, weights=precision)
    excess = np.average((logs - typical) ** 2 - sampling_variance, weights=precision)
    true_variance = max(excess, 0)
    shrunk = np.full(len(dof), typical)
    reliability = true_variance / (true_variance + sampling_variance)
    shrunk[varies] += reliability * (logs - typical)
    return np.exp(shrunk / 2)

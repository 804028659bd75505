"""The priors that one set of training rows gives, each learned when it is asked for."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._covariance.conditioning import MAX_DENSE
from ..._covariance.dense import DensePrior
from ..._covariance.factor import FactorPrior
from ..._covariance.gappy import is_ordered
from ..._covariance.prior import Prior
from ..._covariance.separable import SeparablePrior
from ..._covariance.separable_fit import learn_separable
from ..._covariance.stationary import learn_stationary
from ..._utils.typing import Array, Shape
from .gauge import Gauge
from .neighbours import Neighbours
from .scaling import Scaling

# A learned basis of a longer mode costs more than all the rest.
_LONGEST_LEARNED = 512
# The variance of a separable prior takes a square matrix for each mode.
_LONGEST_MODE = 4096
# A rough factor model costs about as much as a separable prior, and a full one thirty
# times that.
_ROUGH_RANK = 12
_ROUGH_ITERATIONS = 5
# The mean of fewer readings than this is so noisy that taking it off hides smoothness.
_FEW_READINGS = 4
# Fewer pairs of readings than this, as between a satellite's tracks, show no order.
_LEAST_PAIRS = 30

#: For each mode, whether it takes the cosines as its basis.
Smoothness = tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the P columns of some rows lie: at flat `cells` of a tensor of `shape`."""

    shape: Shape
    cells: Array

    @cached_property
    def indices(self) -> tuple[Array, ...]:
        """The cells' (P,) indices from zero, along each mode in which they differ."""
        indices = np.unravel_index(self.cells, self.shape)
        return tuple(index - index.min() for index in indices if np.ptp(index))

    @cached_property
    def sizes(self) -> Shape:
        """The lengths of those modes, in the smallest box around the cells."""
        return tuple(int(index.max()) + 1 for index in self.indices)

    @property
    def is_wide(self) -> bool:
        """Whether the cells are too many for their covariance to be held whole."""
        return len(self.cells) > MAX_DENSE

    def window(self, count: int) -> Array:
        """Return the sorted columns of up to `count` cells in a box at the centre."""
        offsets = [np.abs(index - np.median(index)) for index in self.indices]
        return np.sort(np.max(offsets, axis=0).argsort(kind="stable")[:count])


@dataclass(frozen=True, eq=False)
class Training:
    """(n, P) rows with gaps, as `scaling` has standardised them."""

    rows: Array
    scaling: Scaling
    grid: Grid
    _separable: dict[Smoothness, SeparablePrior] = field(default_factory=dict)

    @cached_property
    def factor(self) -> FactorPrior:
        """A factor model, with as many factors as explain anything."""
        return FactorPrior.learn(self.rows)

    @cached_property
    def rough_factor(self) -> FactorPrior:
        """A few factors, which are quick to learn from wide rows."""
        return FactorPrior.learn(self.rows, _ROUGH_RANK, _ROUGH_ITERATIONS)

    @cached_property
    def dense(self) -> FactorPrior:
        """A covariance with no structure."""
        return DensePrior.refine(self.factor, self.rows)

    def neighbours(self, dense: bool) -> Neighbours:
        """Return the dense or the factor prior with donor rows, as yet unweighted."""
        return Neighbours.learn(self.dense if dense else self.factor, self.rows)

    def separable(self, smooth: Smoothness) -> SeparablePrior:
        """Return the prior with one basis for each mode."""
        if smooth not in self._separable:
            scale = self.scaling.scale
            prior = learn_separable(self.rows, scale, self.grid.indices, smooth)
            self._separable[smooth] = prior
        return self._separable[smooth]

    @cached_property
    def stationary(self) -> SeparablePrior:
        """The prior of kriging. Where that has no variogram, the cosines take over."""
        centre = self.scaling.centre
        scale = self.scaling.scale
        prior = learn_stationary(self.rows, centre, scale, self.grid.indices)
        return prior or self.separable((True,) * len(self.grid.sizes))

    def default_prior(self) -> Prior:
        """Return the prior to take where rows are too few to choose one."""
        options = self.smoothness_options()
        return self.stationary if options and all(options[0]) else self.factor

    def gauge(self) -> Gauge:
        """Return what tells how unusual a row is."""
        return Gauge(self.rough_factor if self.grid.is_wide else self.factor)

    def smoothness_options(self) -> list[Smoothness]:
        """Return up to two choices of the modes that take cosines, the most first.

        Very long modes must, and those that look ordered may. There is no choice if the
        rows have no modes to speak of.
        """
        sizes = self.grid.sizes
        if len(sizes) < 2 or max(sizes) > _LONGEST_MODE:
            return []
        present = np.flatnonzero(~np.isnan(self.rows).all(axis=1))
        count = min(len(present), int(np.clip(2**18 // np.prod(sizes), 4, 64)))
        sample = present[np.linspace(0, len(present) - 1, count).astype(int)]
        tensors = np.full((count, *sizes), np.nan)
        values = self.rows[sample]
        if np.median((~np.isnan(self.rows)).sum(axis=0)) < _FEW_READINGS:
            values = values * self.scaling.scale + self.scaling.centre
        cells: tuple[slice | Array, ...] = (slice(None), *self.grid.indices)
        tensors[cells] = values
        too_long = tuple(size > _LONGEST_LEARNED for size in sizes)
        too_long_or_ordered = tuple(
            too_long[mode] or _may_be_ordered(np.moveaxis(tensors, mode + 1, 0))
            for mode in range(len(sizes))
        )
        return sorted({too_long, too_long_or_ordered}, reverse=True)


def _may_be_ordered(slices: Array) -> bool:
    """Tell whether a mode's slices look ordered, or are too seldom read to tell."""
    lag = len(slices) // 2
    if lag < 2:
        return False
    seen = ~np.isnan(slices)
    n_pairs = min((seen[k:] & seen[:-k]).sum() for k in (1, lag))
    is_sparse = n_pairs < min(_LEAST_PAIRS, seen.sum() / 8)
    return bool(is_sparse) or is_ordered(slices, lag)

"""Which sets of sites are permitted, and which site may join a set.

A set S is permitted if it has the included sites and only reachable ones, and

    min_count <= |S| <= max_count,
    sum of costs over S <= max_cost,
    least_r <= |S in region r| <= most_r    for each region r,
    distance(s, t) >= 1                     for s and t in S, unless both are included.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._utils.typing import Array

#: A limit is met if it is missed by no more than this share, which is rounding error.
SLACK = 1e-12


@dataclass(frozen=True, eq=False)
class SiteLimits:
    """Limits on a set of the n sites. A set is given as a list of their numbers.

    Attributes
    ----------
    reachable : of shape (n,), which sites may be chosen
    included : the sorted numbers of the sites that must be
    min_count, max_count : how many are chosen, with the included ones
    costs, max_cost : each site's price, and the most that they add up to
    positions : of shape (n, n_axes). A new site is a Euclidean distance of at least
        one from every other chosen site. None if there is no spacing.
    regions : of shape (n_regions, n), the sites in each region
    least, most : of shape (n_regions,), how many are chosen in each region
    """

    reachable: Array
    included: Array
    min_count: int
    max_count: int
    costs: Array
    max_cost: float
    positions: Array | None
    regions: Array
    least: Array
    most: Array
    # What `too_near` has found so far.
    _near: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of_count(cls, reachable: Array, included: Array, count: int) -> "SiteLimits":
        """Return the limits that ask only for `count` sites."""
        n_sites = len(reachable)
        return cls(
            reachable=reachable,
            included=included,
            min_count=count,
            max_count=count,
            costs=np.zeros(n_sites),
            max_cost=np.inf,
            positions=None,
            regions=np.zeros((0, n_sites), dtype=bool),
            least=np.zeros(0, dtype=int),
            most=np.zeros(0, dtype=int),
        )

    def among(self, sites: Array) -> "SiteLimits":
        """Renumber the limits for some sorted sites, among which are the included."""
        return replace(
            self,
            reachable=self.reachable[sites],
            included=sites.searchsorted(self.included),
            costs=self.costs[sites],
            positions=None if self.positions is None else self.positions[sites],
            regions=self.regions[:, sites],
            _near={},
        )

    @property
    def is_priced(self) -> bool:
        """Whether there is a limit on the cost."""
        return self.max_cost < np.inf

    @property
    def spendable(self) -> float:
        """`max_cost`, widened by the rounding error of a sum."""
        return self.max_cost * (1 + SLACK)

    @property
    def relative_prices(self) -> Array:
        """The costs over the highest one, kept above zero to serve as divisors."""
        return self.costs / (self.costs.max() or 1) + 1e-9

    def too_near(self, site: int) -> Array:
        """Return the sites that choosing `site` closes, itself among them."""
        if self.positions is None:
            return np.array([site])
        if site not in self._near:
            steps = self.positions - self.positions[site]
            squares = np.einsum("ij,ij->i", steps, steps)
            self._near[site] = np.flatnonzero(squares < (1 - SLACK) ** 2)
        return self._near[site]

    def most_sites(self) -> int:
        """Return an upper bound on the number of sites."""
        spent = np.sort(self.costs[self.reachable]).cumsum()
        count = min(self.max_count, int((spent <= self.spendable).sum()))
        if self.positions is None:
            return count
        # Cut space into cubes whose diagonal is under one. Each can hold one site, or
        # else those that are included.
        offsets = self.positions[self.reachable]
        offsets -= offsets.min(axis=0)
        n_axes = offsets.any(axis=0).sum()
        cubes = np.floor(offsets * np.sqrt(n_axes) * (1 + 1e-9))
        is_included = np.isin(np.flatnonzero(self.reachable), self.included)
        n_cubes = len(np.unique(cubes, axis=0))
        n_included_cubes = len(np.unique(cubes[is_included], axis=0))
        return min(count, n_cubes - n_included_cubes + len(self.included))

    def shortfalls(self, chosen: Sequence[int]) -> Array:
        """Return how many more sites each region needs, of shape (n_regions,)."""
        return (self.least - self.regions[:, chosen].sum(axis=1)).clip(0)

    def is_complete(self, chosen: Sequence[int]) -> bool:
        """Tell whether a set that breaks no upper limit meets the lower ones."""
        if len(chosen) < self.min_count:
            return False
        return not (len(self.regions) and self.shortfalls(chosen).any())

    def permits(self, chosen: Sequence[int]) -> bool:
        """Tell whether a set meets every limit."""
        counts = self.regions[:, chosen].sum(axis=1)
        new = set(chosen) - set(self.included.tolist())
        return bool(
            self.is_complete(chosen)
            and len(chosen) <= self.max_count
            and self.reachable[chosen].all()
            and np.isin(self.included, chosen).all()
            and self.costs[chosen].sum() <= self.spendable
            and (counts <= self.most).all()
            and len(set(chosen)) == len(chosen)
            and all(np.isin(chosen, self.too_near(site)).sum() == 1 for site in new)
        )

    def open_to(self, chosen: Sequence[int]) -> Array:
        """Return a mask of the sites that can join and leave enough for the regions.

        No site is closed that a permitted set could add to `chosen`.
        """
        room = self.max_count - len(chosen)
        is_open = self.reachable.copy() if room > 0 else np.zeros_like(self.reachable)
        is_open[chosen] = False
        if self.positions is not None and len(chosen):
            is_open[np.concatenate([self.too_near(site) for site in chosen])] = False
        money = np.inf
        if self.is_priced:
            money = self.spendable - self.costs[chosen].sum()
        if len(self.regions):
            is_full = self.regions[:, chosen].sum(axis=1) >= self.most
            is_open &= ~self.regions[is_full].any(axis=0)
            shortfalls = self.shortfalls(chosen)
            is_open &= self._leaves_enough(shortfalls, is_open, room, money)
        return is_open & (self.costs <= money) if self.is_priced else is_open

    @cached_property
    def overlaps(self) -> Array:
        """Which pairs of regions share a reachable site, as a square mask."""
        members = self.regions[:, self.reachable].astype(np.float32)
        return members @ members.T > 0

    def disjoint_regions(self, shortfalls: Array) -> list[int]:
        """Return regions that need sites and share none, the neediest first.

        The sum of their shortfalls is a lower bound on the sites still needed.
        """
        picked: list[int] = []
        for region in np.argsort(-shortfalls, kind="stable"):
            if shortfalls[region] and not self.overlaps[region, picked].any():
                picked.append(region)
        return picked

    def _leaves_enough(
        self, shortfalls: Array, is_open: Array, room: int, money: float
    ) -> Array:
        """Mark the sites after which `room` and `money` may still serve the regions."""
        # A region that needs all the room left must get the next site.
        is_enough = np.asarray(self.regions[shortfalls >= room].all(axis=0))
        disjoint = self.disjoint_regions(shortfalls)
        if shortfalls[disjoint].sum() >= room:
            is_enough &= self.regions[disjoint].any(axis=0)
        if self.is_priced:
            # The least total is the site's price plus the cheapest that each region
            # needs. A site in the region takes the place of the dearest of those.
            least_total = self.costs.copy()
            for members, count in zip(self.regions[disjoint], shortfalls[disjoint]):
                cheapest = np.sort(self.costs[members & is_open])[:count]
                least_total += cheapest.sum() - members * cheapest.max(initial=0)
            is_enough &= least_total <= money
        return is_enough

"""The sites where a sensor could go, with their prices, spacing and regions.

A site is a set of entries that one sensor reads together. `Sites` is what the user's
parameters say of them, and becomes `SiteLimits` once the data tell which have a record.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._utils.records import record
from ..._utils.rounding import widen_limit
from ..._utils.typing import Array
from .feasibility import check_limits
from .limits import SiteLimits


@record("sites")
@dataclass(frozen=True, eq=False)
class Sites:
    """The n places where a sensor could go.

    Attributes
    ----------
    members : of shape (n, width), each site's flat entries, padded with -1
    included, excluded : which sites must be chosen, and which must not
    costs : each site's price, or None
    positions : Cartesian, in units of the least distance; None without spacing
    regions : of shape (n_regions, n), the sites in each region
    bounds : of shape (n_regions, 2), the least and the most sites in each
    """

    members: Array
    included: Array
    excluded: Array
    costs: Array | None
    positions: Array | None
    regions: Array
    bounds: Array

    @property
    def width(self) -> int:
        """The most entries that a site has."""
        return self.members.shape[1]

    def entries(self, sites: list[int], valid: Array) -> tuple[Array, Array]:
        """Return the sites' valid entries in order, and the rank of each one's site.

        `valid` has shape (P,). Both results have shape (m,), for m measurements.
        """
        members = self.members[sites]
        ranks, slots = np.nonzero((members >= 0) & valid[members])
        return members[ranks, slots], ranks

    def limits(
        self,
        valid: Array | None,
        min_count: int,
        max_count: int,
        max_cost: float | None,
    ) -> SiteLimits:
        """Return the checked limits on a set of the sites that have a valid entry.

        Before any data are read `valid` is None, and every entry may be.
        """
        reachable = ~self.excluded
        if valid is not None:
            reachable &= any_member(self.members, valid)
        lost = self.included & ~reachable
        if lost.any():
            raise ValueError(
                f"include has flat entry {self.members[lost.argmax(), 0]}, which is "
                "missing in every training sample, so a reading there tells nothing."
            )
        if valid is not None:
            self._check_known("costs", self.costs, reachable)
            self._check_known("positions", self.positions, reachable)

        prices = np.zeros(len(reachable))
        if self.costs is not None:
            prices = np.nan_to_num(self.costs)
        limits = SiteLimits(
            reachable=reachable,
            included=np.flatnonzero(self.included),
            min_count=min_count,
            max_count=max_count,
            costs=prices,
            max_cost=math.inf if max_cost is None else widen_limit(max_cost, prices),
            positions=self.positions,
            regions=self.regions,
            least=self.bounds[:, 0],
            most=self.bounds[:, 1],
        )
        check_limits(limits)
        return limits

    def _check_known(self, name: str, values: Array | None, reachable: Array) -> None:
        """Refuse a parameter that is NaN at a site that could be chosen."""
        if values is None:
            return
        is_unknown = np.isnan(values).reshape(len(values), -1).any(axis=1) & reachable
        if is_unknown.any():
            raise ValueError(
                f"{name} is NaN at {is_unknown.sum()} sites that can be measured, "
                f"the first at flat entry {self.members[is_unknown.argmax(), 0]}. "
                "Give a number for each, or exclude them."
            )


def any_member(members: Array, mask: Array) -> Array:
    """Return for each of n sites whether any of its entries is in a flat mask.

    `members` has shape (n, width). Its padding of -1 picks the appended False.
    """
    return np.asarray(np.append(mask, False)[members].any(axis=1))

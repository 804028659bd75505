"""The sites where a sensor could go, with their prices, spacing and regions."""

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
        return self.members.shape[1]

    def entries(self, sites: list[int], valid: Array) -> tuple[Array, Array]:
        """Return the sites' valid entries in order, and the rank of each one's site."""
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
        if (lost := self.included & ~reachable).any():
            raise ValueError(
                f"include has flat entry {self.members[lost.argmax(), 0]}, which is "
                "missing in every training sample, so a reading there tells nothing."
            )
        for name, values in ("costs", self.costs), ("positions", self.positions):
            if values is not None and valid is not None:
                unknown = np.isnan(values).reshape(len(values), -1).any(axis=1)
                if (unknown := unknown & reachable).any():
                    raise ValueError(
                        f"{name} is NaN at {unknown.sum()} sites that can be measured, "
                        f"the first at flat entry {self.members[unknown.argmax(), 0]}. "
                        "Give a number for each, or exclude them."
                    )
        prices = np.zeros(len(reachable))
        if self.costs is not None:
            prices = np.nan_to_num(self.costs)
        limits = SiteLimits(
            reachable,
            np.flatnonzero(self.included),
            min_count,
            max_count,
            prices,
            math.inf if max_cost is None else widen_limit(max_cost, prices),
            self.positions,
            self.regions,
            *self.bounds.T,
        )
        check_limits(limits)
        return limits


def any_member(members: Array, mask: Array) -> Array:
    return np.asarray(np.append(mask, False)[members].any(axis=1))

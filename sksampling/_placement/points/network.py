"""The search for one network: a `Planner`'s steps, in the order of a fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..._covariance.model import Model
from ..._selection.residuals import Residuals
from ..._utils.limits import check_size
from ..._utils.records import record
from ..._utils.sampling import MAX_ENTRIES
from ..._utils.support import Support
from ..._utils.typing import Array
from ..search import Placement, Reconstructor, Search
from .limits import SiteLimits
from .planner import Planner


@record("ranking")
@dataclass(frozen=True, eq=False)
class Ranking:
    """The m measured entries, site by site, the most useful first.

    Attributes
    ----------
    entries : of shape (m,), their flat positions
    ranks : of shape (m,), the rank of each one's site, from 0
    errors : of shape (m,), the expected error of the entries up to each, over the mean
        predictor's
    costs : of shape (n_chosen,), the price of each site; or None
    n_included : how many of the first sites were in `include`; None in older formats
    optimism : the squared error on later data over that which the error bars expect,
        for all entries or for each of the P
    """

    entries: Array
    ranks: Array
    errors: Array
    costs: Array | None
    n_included: int | None
    optimism: Array | float

    @property
    def site_errors(self) -> Array:
        """The expected error of the sites up to each, of shape (n_chosen,)."""
        is_last_of_site = np.diff(self.ranks, append=len(self.ranks)) > 0
        return self.errors[is_last_of_site]


@dataclass(frozen=True, eq=False)
class NetworkSearch(Search):
    """The search for the best network within `limits`.

    The `details` of its placement are the chosen sites, the most useful first.
    """

    planner: Planner
    limits: SiteLimits

    @classmethod
    def of_size(cls, planner: Planner, max_count: int) -> "NetworkSearch":
        """Return the search for at most `max_count` sites, within the user's limits."""
        return cls.within(planner, replace(planner.limits, max_count=max_count))

    @classmethod
    def within(cls, planner: Planner, limits: SiteLimits) -> "NetworkSearch":
        """Return the search within `limits`, or refuse it for lack of memory."""
        n_points = planner.most_points(limits)
        planner.statistics.check_memory(n_points)
        check_size(
            (n_points, 4 * min(planner.valid.size, MAX_ENTRIES) + 8 * n_points),
            f"The error curve of up to {n_points:,} measurements",
            "Take fewer measurements.",
        )
        return cls(planner, limits)

    def learn_prior(self) -> Model:
        """Return the model of the data, tuned for a network of this size."""
        n_points = self.planner.most_points(self.limits)
        return self.planner.learn_model(self.limits, n_points)

    def place(self, model: Model) -> Placement:
        """Choose and rank the sites."""
        n_points = self.planner.most_points(self.limits)
        sites = self.planner.choose_sites(model, self.limits, n_points)
        return self._placement(model, sites)

    def report(
        self,
        model: Model,
        placement: Placement,
        decoder: Reconstructor,
        held_out: Residuals | None,
    ) -> Ranking:
        """Return the ranking with its error curve."""
        planner = self.planner
        sites = placement.details
        entries, ranks = planner.sites.entries(sites, planner.valid)
        expected = planner.error_curve(model, decoder, held_out, entries, len(sites))
        costs = None if planner.sites.costs is None else planner.sites.costs[sites]
        return Ranking(
            entries=entries,
            ranks=ranks,
            errors=expected.shares,
            costs=costs,
            n_included=len(planner.limits.included),
            optimism=expected.optimism,
        )

    def _placement(self, model: Model, sites: list[int]) -> Placement:
        """Describe ranked sites as the entries to measure."""
        planner = self.planner
        entries = planner.entries(sites)
        support = Support.from_points(planner.statistics.mean.shape, entries)
        return Placement(support, targets=planner.curve_targets(model), details=sites)


@dataclass(frozen=True, eq=False)
class GivenNetwork(NetworkSearch):
    """Takes the `sites` that `model` has ranked as they are, to measure their error."""

    model: Model
    sites: list[int]

    def learn_prior(self) -> Model:
        """Return the model that ranked the sites."""
        return self.model

    def place(self, model: Model) -> Placement:
        """Return the given sites."""
        return self._placement(model, self.sites)

"""`max_rmse`: the fewest sites with which no entry's expected error is above its limit.

Only a whole fit tells the expected errors of a network. So the search alternates: it
fits a network, corrects a Gaussian model by what that fit showed, and finds the next
network in the model. What it returns has always been checked by its own fit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._data import Layout
from .._inference import DecoderSettings
from .._inference.summary import expected_rmse
from .._placement.points.cover import cover, one_site_fewer
from .._placement.points.cover_model import CoverModeller, CoverProblem, Outcome
from .._placement.points.limits import SiteLimits
from .._placement.points.network import NetworkSearch
from .._placement.points.planner import Planner
from .._statistics.moments import Moments
from .._utils.parameters import check_real
from .._utils.records import record
from .._utils.rounding import relative_precision
from .._utils.typing import Array
from .solve import Choice, fit_design

# The first rounds may swap and drop sites. The later ones add what is still missing.
_SHRINKING_ROUNDS = 4
_MAX_ROUNDS = 30
# Each fit moves the expected errors by a few per cent, so a network that just meets the
# limits in the model may keep missing them. Each later round aims this share lower.
_MARGIN_STEP = 0.01
# No more sites are dropped once so many networks have been fitted.
_MAX_FITS = 40
_MAX_NAMED = 20


@record("rmse_limit")
@dataclass(frozen=True, eq=False)
class RmseLimit:
    """The most error that the user allows at each entry.

    Attributes
    ----------
    values : of shape (P,), with infinity for no limit
    layout : names the places at which the limit cannot be met
    """

    values: Array
    layout: Layout

    @classmethod
    def read(cls, layout: Layout, max_rmse: Any) -> "RmseLimit":
        """Resolve a number or a map, in which NaN means no limit."""
        if isinstance(max_rmse, Number | str):
            max_rmse = check_real(max_rmse, "max_rmse", 0, math.inf, "(]")
        values = layout.read_map(max_rmse, "max_rmse", optional=True).ravel()
        if (values < 0).any():
            entry = int(np.nanargmin(values))
            raise ValueError(
                f"max_rmse must not be negative; got {values[entry]:g} at "
                f"{layout.describe(entry)}."
            )
        if np.isnan(values).all():
            raise ValueError("max_rmse is NaN at every entry, so it sets no limit.")
        values = values * (1 + relative_precision(values))
        return cls(np.where(np.isnan(values), np.inf, values), layout)

    def describe_misses(self, rmse: Array) -> str:
        """Name the places whose `rmse` is above the limit, the worst first, if any."""
        over = np.flatnonzero(rmse > self.values)
        over = over[np.argsort(self.values[over] / rmse[over], kind="stable")]
        places = [
            f"{self.layout.describe(entry)} "
            f"({rmse[entry]:.3g} > {self.values[entry]:.3g})"
            for entry in over[:_MAX_NAMED]
        ]
        if len(over) > _MAX_NAMED:
            places.append(f"and {len(over) - _MAX_NAMED:,} more")
        return "; ".join(places)


class FittedNetwork(NamedTuple):
    """A network's fit, and how it stands to the limits.

    Attributes
    ----------
    rmse : of shape (P,), its ``expected_rmse_``
    mean_ratio : its expected error over `max_error`, or zero without that limit
    excess : the sum of the shares by which limits are missed; zero if all are met
    """

    choice: Choice
    rmse: Array
    mean_ratio: float
    excess: float

    @property
    def sites(self) -> list[int]:
        """The sites, the most useful first."""
        return self.choice.placement.details


@dataclass(eq=False)
class RmseSearch:
    """The search for the fewest sites that meet `limit`, and `max_error` if finite.

    `moments` are those of the fit, whose examples ``expected_rmse_`` is averaged over.
    """

    planner: Planner
    settings: DecoderSettings
    moments: Moments
    limit: RmseLimit
    max_error: float

    def __post_init__(self) -> None:
        self._modeller = CoverModeller(self.planner, np.square(self.limit.values))
        self._fits: set[frozenset[int]] = set()

    def run(self) -> FittedNetwork:
        """Return the smallest network that meets the limits, or else the nearest."""
        planner = self.planner
        count = min(planner.usual_count, planner.limits.most_sites())
        latest = best = self._fit(NetworkSearch.of_size(planner, count))
        may_shrink = True
        for number in range(_MAX_ROUNDS):
            may_shrink = may_shrink and number < _SHRINKING_ROUNDS
            margin = 0.0
            if not may_shrink and latest.excess > 0:
                margin = _MARGIN_STEP * max(number - _SHRINKING_ROUNDS, 0)
            sites = self._propose(latest, may_shrink, margin)
            is_repeated = frozenset(sites) in self._fits
            is_no_smaller = best.excess == 0 and len(sites) >= len(best.sites)
            if not may_shrink and (is_repeated or is_no_smaller):
                break
            may_shrink = may_shrink and not is_repeated
            if set(sites) != set(latest.sites):
                latest = self._fit_sites(sites)
            best = min(best, latest, key=lambda fit: (fit.excess, len(fit.sites)))
        return self._drop_spare_sites(best) if best.excess == 0 else best

    def _propose(
        self, network: FittedNetwork, may_shrink: bool, margin: float
    ) -> list[int]:
        """Return the sites that the model picks, once it agrees with `network`.

        It takes each entry's error to be larger by the share `margin`.
        """
        problem = self._problem(network)
        start = problem.sites.searchsorted(network.sites).tolist()
        model = replace(problem.model, scales=problem.model.scales * (1 + margin) ** 2)
        chosen = cover(model, problem.limits, start, may_shrink)
        return problem.sites[chosen].tolist()

    def _drop_spare_sites(self, network: FittedNetwork) -> FittedNetwork:
        """Take a network with one site fewer, for as long as one meets the limits.

        The model can be wrong about a network that it finds barely too small.
        """
        while len(self._fits) < _MAX_FITS:
            meeting = (other for other in self._smaller(network) if other.excess == 0)
            smaller = next(meeting, None)
            if smaller is None:
                break
            network = smaller
        return network

    def _smaller(self, network: FittedNetwork) -> Iterator[FittedNetwork]:
        """Yield the fits of some networks that have one site fewer."""
        problem = self._problem(network)
        chosen = problem.sites.searchsorted(network.sites).tolist()
        for sites in one_site_fewer(problem.model, problem.limits, chosen):
            yield self._fit_sites(problem.sites[sites].tolist())
        # Where the limits are tight on average, the usual search may do best.
        count = len(network.sites) - 1
        if count >= self.planner.least_count:
            yield self._fit(NetworkSearch.of_size(self.planner, count))

    def _problem(self, network: FittedNetwork) -> CoverProblem:
        """Return the Gaussian model that agrees with a fitted network."""
        outcome = Outcome(network.sites, np.square(network.rmse), network.mean_ratio)
        return self._modeller.problem(network.choice.model, outcome)

    def _fit_sites(self, sites: list[int]) -> FittedNetwork:
        """Tune a prior for given sites, rank them under it, and fit their decoder."""
        planner = self.planner
        is_chosen = np.isin(np.arange(len(planner.sites.members)), sites)
        only_these = SiteLimits.of_count(is_chosen, planner.limits.included, len(sites))
        return self._fit(NetworkSearch.within(planner, only_these))

    def _fit(self, search: NetworkSearch) -> FittedNetwork:
        """Fit a network, and compare its expected errors with the limits."""
        choice = fit_design(search, self.settings)
        self._fits.add(frozenset(choice.placement.details))
        rmse = expected_rmse(
            choice.decoder,
            self.moments.examples,
            self.moments.gaps,
            self.planner.noise,
            choice.report.optimism,
        )
        mean_ratio = choice.report.errors[-1] / self.max_error
        over = rmse > self.limit.values
        excess = np.sum(1 - self.limit.values[over] / rmse[over])
        return FittedNetwork(choice, rmse, mean_ratio, excess + max(mean_ratio - 1, 0))

"""The sites of least Bayes risk: a greedy start, then exchanges and restarts.

The risk of a set S of sites is ``trace(W M(S))``, as in `risk.py`, plus the unique
variance of the entries that are not measured. The search has three stages:

1. Add the site that lowers the risk most, for as long as the limits leave one open.
2. Drop each site in turn and refill, keeping what is better (Fedorov, "Theory of
   Optimal Experiments", 1972).
3. Replace several sites at random and exchange again, keeping what is better. This is
   iterated local search (Lourenco, Martin and Stutzle, 2003).
"""

import math
from typing import NamedTuple

import numpy as np

from ..._utils.limits import check_size
from ..._utils.typing import Array
from ..risk import TIE, GaussianModel, Slabs, first_best, measure, narrow
from .feasibility import permitted_set
from .limits import SiteLimits

# The three stages share a budget of this many multiplications, or so many updates. The
# first two may spend it all, so a network of about 100 sites gets no restart. Restarts
# gain up to 8%, and more of them gain little unless there are other limits.
_EFFORT = 1e9
_MAX_UPDATES = 200


class SiteModel(NamedTuple):
    """A `GaussianModel` of k scores, with its entries grouped into n sites.

    Attributes
    ----------
    slabs : of shape (n, width, k), the loadings of each site's entries
    weights : of shape (k,), on the error of each score
    unique_gain : of shape (n,), what measuring a site removes of the error that the
        scores do not describe
    """

    slabs: Array
    weights: Array
    unique_gain: Array

    @classmethod
    def group(cls, model: GaussianModel, members: Array) -> "SiteModel":
        """Return the model of sites whose flat entries are the rows of `members`.

        That has shape (n, width), and is padded with -1.
        """
        n_scores = len(model.weights)
        loadings = model.loadings.reshape(-1, n_scores)
        if np.array_equal(members, np.arange(len(loadings))[:, None]):
            return cls(loadings[:, None], model.weights, model.unique_gain)

        n_sites, width = members.shape
        check_size(
            (n_sites, 3 * width * n_scores + 10 * min(width, n_scores) ** 2),
            "The search for sites this large",
            "Read fewer modes whole, or coarsen them.",
        )
        is_member = members >= 0
        slabs = loadings[members]
        slabs[~is_member] = 0
        unique_gain = (model.unique_gain[members] * is_member).sum(axis=1)
        return cls(narrow(slabs), model.weights, unique_gain)

    @property
    def work(self) -> int:
        """About how many multiplications it takes to add or drop a site."""
        return self.slabs.size * self.slabs.shape[1]

    def can_sweep(self, count: int) -> bool:
        """Tell whether it takes only seconds to try to replace `count` sites."""
        return count * self.work < 10 * _EFFORT


class Network(NamedTuple):
    """Some chosen `sites`, the `posterior` that they leave, and the model's gains."""

    sites: list[int]
    posterior: Slabs
    unique_gain: Array

    @classmethod
    def of(cls, model: SiteModel, sites: list[int]) -> "Network":
        """Condition the model on the sites."""
        posterior = measure(model.slabs, model.weights, sites)
        return cls(sites, posterior, model.unique_gain)

    @property
    def risk(self) -> float:
        """The error that is left in the scores and at the sites not chosen."""
        unmeasured = self.unique_gain.sum() - self.unique_gain[self.sites].sum()
        return self.posterior.risk + unmeasured

    def beats(self, other: "Network") -> bool:
        """Tell whether the risk is lower than another's by more than rounding error."""
        return self.risk < other.risk * (1 - TIE)

    def gains(self) -> Array:
        """Return by how much adding each site would lower the risk, of shape (n,)."""
        return self.posterior.gains() + self.unique_gain

    def plus(self, site: int) -> "Network":
        """Return the network with one more site."""
        posterior = self.posterior.changed(site, +1)
        return Network([*self.sites, site], posterior, self.unique_gain)

    def minus(self, site: int) -> "Network":
        """Return the network without one of its sites."""
        others = [other for other in self.sites if other != site]
        return Network(others, self.posterior.changed(site, -1), self.unique_gain)


def least_risk_sites(
    model: SiteModel, limits: SiteLimits, seed: int | None
) -> list[int]:
    """Return a permitted set of little risk, with the included sites first.

    `seed` steers the restarts. With None there are none, and the exchanges end after
    two sweeps, which is quicker.
    """
    search = _ExchangeSearch(model, limits)
    best = search.start()
    if seed is None:
        search.updates_left = 0
    min_sweeps = 2 if model.can_sweep(len(best.sites)) else 0
    best = search.exchange(best, min_sweeps)

    rng = np.random.default_rng(seed)
    while search.updates_left > 0 and len(best.sites) > len(limits.included):
        candidate = search.perturb(best, rng)
        if limits.is_complete(candidate.sites):
            candidate = search.exchange(candidate)
            if candidate.beats(best):
                best = candidate
    return best.sites


def greedy_sites(model: SiteModel, limits: SiteLimits) -> list[int]:
    """Return the included sites, and then those that a greedy choice adds, in order."""
    included = Network.of(model, limits.included.tolist())
    return _ExchangeSearch(model, limits).fill(included).sites


class _ExchangeSearch:
    """The moves of the search, none of which breaks an upper limit.

    Attributes
    ----------
    powers : a site is judged by its gain over its price to one of these powers. Either
        extreme alone can be arbitrarily bad (Khuller, Moss and Naor, 1999).
    updates_left : how many more sites may be added or dropped
    """

    def __init__(self, model: SiteModel, limits: SiteLimits) -> None:
        self.model = model
        self.limits = limits
        self.powers = (1.0, 0.5, 0.0) if limits.is_priced else (0.0,)
        prices = limits.relative_prices
        self._divisors = {power: prices**power for power in self.powers}
        self.updates_left = min(_MAX_UPDATES, _EFFORT / model.work)
        # Other limits than a count make for many more local optima.
        if limits.is_priced or limits.positions is not None or len(limits.regions):
            self.updates_left *= 10

    def start(self) -> Network:
        """Return the best greedy network; if each gets stuck, any permitted one."""
        included = Network.of(self.model, self.limits.included.tolist())
        orders = (False, True) if self.limits.least.any() else (False,)
        starts = [
            self.fill(included, power, regions_first)
            for power in self.powers
            for regions_first in orders
        ]
        starts = [start for start in starts if self.limits.is_complete(start.sites)]
        if not starts:
            return self.fill(Network.of(self.model, permitted_set(self.limits)))
        risks = np.array([start.risk for start in starts])
        return starts[first_best(-risks)]

    def fill(
        self, network: Network, power: float = 0.0, regions_first: bool = False
    ) -> Network:
        """Add the best open site, for as long as there is one."""
        while (site := self._best_site(network, power, regions_first)) is not None:
            network = self._add(network, site)
        return network

    def exchange(self, best: Network, min_sweeps: int = 1) -> Network:
        """Drop each free site in turn and refill, until a sweep gains nothing.

        After `min_sweeps`, it also ends once no updates are left.
        """
        while min_sweeps > 0 or self.updates_left > 0:
            min_sweeps -= 1
            network = best
            for site in self._free(best):
                network = self._replace(network, site)
            if network is best:
                break
            # Solving afresh removes the rounding errors of the updates.
            network = Network.of(self.model, network.sites)
            if not network.beats(best):
                break
            best = network
        return best

    def perturb(self, network: Network, rng: np.random.Generator) -> Network:
        """Drop some of the free sites, add another at random, and refill.

        It drops at most a third of them or four, whichever is more.
        """
        free = self._free(network)
        most_dropped = max(math.ceil(len(free) / 3), 4)
        n_dropped = rng.integers(1, most_dropped, endpoint=True)
        dropped = rng.permutation(free)[:n_dropped].tolist()
        kept = [site for site in network.sites if site not in dropped]
        network = Network.of(self.model, kept)
        self.updates_left -= len(dropped)

        # Without a site that is new, the greedy refill would restore the dropped ones.
        gains = network.gains().clip(0) * self.limits.open_to(kept)
        gains[dropped] = 0
        if gains.any():
            site = int(rng.choice(len(gains), p=gains / gains.sum()))
            network = self._add(network, site)
        power = rng.choice(self.powers)
        return self.fill(network, power, regions_first=bool(rng.integers(2)))

    def _replace(self, network: Network, site: int) -> Network:
        """Return the network with others in place of a site, if that is better."""
        self.updates_left -= 1
        rest = network.minus(site)
        tried = {site}
        for power in self.powers:
            other = self._best_site(rest, power)
            if other is None or other in tried:
                continue
            tried.add(other)
            # A cheaper site may leave money for more.
            candidate = self.fill(self._add(rest, other), self.powers[0])
            if self.limits.is_complete(candidate.sites) and candidate.beats(network):
                network = candidate
        return network

    def _best_site(
        self, network: Network, power: float, regions_first: bool = False
    ) -> int | None:
        """Return the best open site. One that gains nothing is taken only if needed.

        With `regions_first`, it is in a region that lacks sites, if any does.
        """
        limits = self.limits
        if len(network.sites) == limits.max_count:
            return None
        is_open = limits.open_to(network.sites)
        gains = network.gains()
        if power:
            gains /= self._divisors[power]
        gains = np.where(is_open, gains, -np.inf)
        site = first_best(gains)
        if gains[site] > 0 and not regions_first:
            return site

        is_short = limits.shortfalls(network.sites) > 0
        if is_short.any():
            is_open &= limits.regions[is_short].any(axis=0)
            site = first_best(np.where(is_open, gains, -np.inf))
        elif gains[site] <= 0 and limits.is_complete(network.sites):
            return None
        return site if is_open[site] else None

    def _add(self, network: Network, site: int) -> Network:
        """Add a site, and count the update."""
        self.updates_left -= 1
        return network.plus(site)

    def _free(self, network: Network) -> list[int]:
        """Return the sites that the user has not included, which follow the others."""
        return network.sites[len(self.limits.included) :]

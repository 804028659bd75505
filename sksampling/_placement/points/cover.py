"""The fewest sites with which no entry's posterior variance is above its limit.

With v_p(S) the posterior variance of entry p given the sites S, and s_p the inverse of
its limit, the search drives the excess

    sum_p max(s_p v_p(S) - 1, 0)

to zero. Cutting each term off at its limit makes this a problem of covering, for which
a greedy choice is the usual start (Krause, McMahan, Guestrin and Gupta, "Robust
Submodular Observation Selection", 2008). Sites are then dropped, for as long as
exchanges among the others can bring the excess back to zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ..._gaussian import Gaussian
from ..._utils.typing import Array
from .limits import SiteLimits

# Exchanges end after so many trials, or once those have read so many covariances.
_MAX_TRIALS = 1500
_EFFORT = 1e8
# A move must remove this share of the excess. Less would buy sites that cannot help.
_LEAST_GAIN = 1e-4
# So many of the least missed sites are tried for dropping, whatever the effort.
_DROPS_TRIED = 3


@dataclass(frozen=True, eq=False)
class CoverModel:
    """A Gaussian of n entries, with a limit on the variance of each.

    Attributes
    ----------
    covariance : of shape (n, n)
    members : of shape (n_sites, width), the entries of each site. An entry without
        variance pads them.
    noise : of shape (n,), the positive variance that a reading has for other entries
    measured_variance : of shape (n,), the most that an entry keeps if it is measured
    scales : of shape (n,), the inverse of each entry's limit; zero for none
    mean_scales : of shape (n,), for one more limit: ``mean_scales @ variance <= 1``
    """

    covariance: Array
    members: Array
    noise: Array
    measured_variance: Array
    scales: Array
    mean_scales: Array

    def excess(self, variance: Array) -> Array:
        """Return by how much variances of shape (..., n) exceed their limits."""
        at_entries = (variance * self.scales - 1).clip(0).sum(axis=-1)
        return at_entries + (variance @ self.mean_scales - 1).clip(0)


@dataclass(frozen=True, eq=False)
class _Cover:
    """Some sites, and the posterior `covariance` of shape (n, n) that they leave."""

    model: CoverModel
    sites: list[int]
    covariance: Array

    @classmethod
    def of(cls, model: CoverModel, sites: list[int]) -> "_Cover":
        """Condition the model on the sites."""
        entries = model.members[sites].ravel()
        cross = model.covariance[entries]
        readings = Gaussian.of(cross[:, entries], model.noise[entries])
        gains = readings.whitener @ cross
        return cls(model, sites, model.covariance - gains.T @ gains)

    @cached_property
    def variance(self) -> Array:
        """The posterior variance of each entry, of shape (n,)."""
        entries = self.model.members[self.sites]
        variance = self.covariance.diagonal().copy()
        variance[entries] = variance[entries].clip(
            max=self.model.measured_variance[entries]
        )
        return variance

    @cached_property
    def excess(self) -> float:
        """By how much the variances exceed their limits."""
        return float(self.model.excess(self.variance))

    def excess_with(self, sites: Array) -> Array:
        """Return the excess that would be left by adding each one of some sites."""
        members = self.model.members[sites]
        variance = self.covariance.diagonal() - np.square(self._gains(members)).sum(1)
        np.minimum(variance, self.variance, out=variance)
        rows = np.arange(len(sites))[:, None]
        variance[rows, members] = variance[rows, members].clip(
            max=self.model.measured_variance[members]
        )
        return self.model.excess(variance)

    def plus(self, site: int) -> "_Cover":
        """Return the network with one more site."""
        gains = self._gains(self.model.members[[site]])[0]
        covariance = self.covariance - gains.T @ gains
        return _Cover(self.model, [*self.sites, site], covariance)

    def minus(self, site: int) -> "_Cover":
        """Return the network without one of its sites."""
        losses = self._losses(site)
        others = [other for other in self.sites if other != site]
        return _Cover(self.model, others, self.covariance + losses.T @ losses)

    def excess_without(self, site: int) -> float:
        """Return the excess that would be left by dropping one of the sites."""
        increase = np.square(self._losses(site)).sum(axis=0)
        variance = self.covariance.diagonal() + increase
        others = self.model.members[[other for other in self.sites if other != site]]
        variance[others] = variance[others].clip(
            max=self.model.measured_variance[others]
        )
        return float(self.model.excess(variance))

    def _losses(self, site: int) -> Array:
        """Return the G, of shape (width, n), whose G'G dropping a site adds.

        With Q the precision of the readings and W = Q Cov(y, x), dropping the readings
        J adds W_J' Q_JJ^-1 W_J to the covariance.
        """
        width = self.model.members.shape[1]
        start = self.sites.index(site) * width
        rows = self._precision[start : start + width]
        cross = self.model.covariance[self.model.members[self.sites].ravel()]
        return Gaussian.of(rows[:, start : start + width]).whitener @ rows @ cross

    def _gains(self, members: Array) -> Array:
        """Return for each of some sites the G whose G'G it takes off the covariance.

        `members` has shape (k, width), and the result (k, width, n).
        """
        blocks = self.covariance[members[:, :, None], members[:, None, :]]
        blocks += self.model.noise[members][:, :, None] * np.eye(members.shape[1])
        if members.shape[1] == 1:
            return self.covariance[members] / np.sqrt(blocks)
        return np.linalg.inv(np.linalg.cholesky(blocks)) @ self.covariance[members]

    @cached_property
    def _precision(self) -> Array:
        """The inverse covariance of the readings, site by site."""
        entries = self.model.members[self.sites].ravel()
        covariance = self.model.covariance[np.ix_(entries, entries)]
        return Gaussian.of(covariance, self.model.noise[entries]).precision


def cover(
    model: CoverModel, limits: SiteLimits, start: list[int], may_shrink: bool
) -> list[int]:
    """Return a permitted set of few sites without excess, or else of little excess.

    Parameters
    ----------
    start : a permitted set, which the search improves
    may_shrink : whether to look for fewer sites. If not, sites are only added, and
        exchanged where none can be.
    """
    search = _CoverSearch(model, limits)
    network = search.grow(_Cover.of(model, start))
    if network.excess > 0:
        network = search.grow(search.exchange(network))
    if may_shrink:
        network = search.shrink(network)
    return network.sites


def posterior_variance(model: CoverModel, sites: list[int]) -> Array:
    """Return the variance that some sites leave at each entry, of shape (n,)."""
    return _Cover.of(model, sites).variance


def one_site_fewer(
    model: CoverModel, limits: SiteLimits, sites: list[int]
) -> Iterator[list[int]]:
    """Yield a few permitted sets of little excess that have one site fewer."""
    search = _CoverSearch(model, limits)
    for network in islice(search.smaller(_Cover.of(model, sites)), _DROPS_TRIED):
        yield network.sites


class _CoverSearch:
    """The moves of the search, each from a permitted set to another."""

    def __init__(self, model: CoverModel, limits: SiteLimits) -> None:
        self.model = model
        self.limits = limits
        self.trials_left = min(_MAX_TRIALS, _EFFORT / model.covariance.size)

    def grow(self, network: _Cover) -> _Cover:
        """Add the site that removes most excess, for its price if money is short."""
        grown = self._add_greedily(network, np.ones(len(self.limits.costs)))
        if grown.excess > 0 and self.limits.is_priced:
            by_price = self._add_greedily(network, self.limits.relative_prices)
            return by_price if by_price.excess < grown.excess else grown
        return grown

    def exchange(self, network: _Cover) -> _Cover:
        """Replace each free site by the best one, until the excess is gone or stays."""
        has_improved = True
        while has_improved:
            has_improved = False
            for site in self._free(network):
                if network.excess == 0 or self.trials_left <= 0:
                    return network
                self.trials_left -= 1
                rest = network.minus(site)
                candidates = np.flatnonzero(self.limits.open_to(rest.sites))
                if not len(candidates):
                    continue
                excess = rest.excess_with(candidates)
                sites = [*rest.sites, int(candidates[excess.argmin()])]
                is_better = excess.min() < (1 - _LEAST_GAIN) * network.excess
                if is_better and self.limits.permits(sites):
                    network = _Cover.of(self.model, sites)
                    has_improved = True
        return network

    def shrink(self, network: _Cover) -> _Cover:
        """Drop sites, one at a time, for as long as exchanges can make up for it."""
        while network.excess == 0:
            covering = (other for other in self.smaller(network) if other.excess == 0)
            smaller = next(covering, None)
            if smaller is None:
                break
            network = smaller
        return network

    def smaller(self, network: _Cover) -> Iterator[_Cover]:
        """Yield the network without each site, least missed first, after exchanges."""
        rests = {
            site: [other for other in network.sites if other != site]
            for site in self._free(network)
        }
        spare = [site for site, rest in rests.items() if self.limits.is_complete(rest)]
        for number, site in enumerate(sorted(spare, key=network.excess_without)):
            if number >= _DROPS_TRIED and self.trials_left <= 0:
                return
            yield self.exchange(_Cover.of(self.model, rests[site]))

    def _add_greedily(self, network: _Cover, prices: Array) -> _Cover:
        """Add the site of most gain for its price, for as long as one gains."""
        while network.excess > 0:
            candidates = np.flatnonzero(self.limits.open_to(network.sites))
            gains = network.excess - network.excess_with(candidates)
            gains[gains < _LEAST_GAIN * min(network.excess, 1)] = 0
            if not gains.any():
                break
            site = candidates[(gains / prices[candidates]).argmax()]
            network = network.plus(int(site))
        return network

    def _free(self, network: _Cover) -> list[int]:
        """Return the sites that the user has not included."""
        included = set(self.limits.included.tolist())
        return [site for site in network.sites if site not in included]

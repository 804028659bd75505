"""Placement on fields so large that a search looks at only a sample of the entries.

Sensors are then far apart beside the entries, and lose little if they keep to a coarser
mesh: on smooth fields, 1 to 2% with twenty candidates for each.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._covariance.prior import Prior
from ..._utils.progress import announce
from ..._utils.sampling import sample_entries, weighted_sample
from ..._utils.seeds import fixed_generator
from ..._utils.typing import Array, Shape
from ..criteria import reconstruction_risk
from .feasibility import permitted_set
from .limits import SiteLimits
from .ranking import rank_sites
from .search import SiteModel, greedy_sites, least_risk_sites


def shortlist_size(n_points: int) -> int:
    """Return how many entries are sampled to place so many measurements."""
    return max(2048, 20 * n_points)


@dataclass(frozen=True, eq=False)
class Placer:
    """Places sites where they leave the least error of reconstruction.

    Attributes
    ----------
    members : each site's flat entries in a tensor of `shape`, padded with -1
    weights, noise, availability : each flat entry's weight in the error, the variance
        of its readings, and the share of the time that it reports
    """

    shape: Shape
    members: Array
    weights: Array
    noise: Array
    availability: Array

    def best(
        self, prior: Prior, limits: SiteLimits, seed: int, n_samples: int
    ) -> list[int]:
        """Return a permitted set of sites, the most useful first."""
        announce("Searching for the best sites")
        n_points = self.most_points(limits)
        if len(self.weights) <= 4 * shortlist_size(n_points):
            sites = np.arange(len(self.members))
            model = self._whole_model(prior, n_points)
        else:
            sites = np.union1d(self._shortlist(prior, limits), permitted_set(limits))
            model = self.sample_model(prior, sites, n_points, rough=False)
        limits = _among(limits, sites)
        chosen = least_risk_sites(model, limits, seed)
        return sites[rank_sites(model, limits, chosen, n_samples)].tolist()

    def greedy(self, prior: Prior, limits: SiteLimits) -> Array:
        """Return the sites that a quick and rough search picks, in its order."""
        sites = self._shortlist(prior, limits)
        model = self.sample_model(prior, sites, self.most_points(limits), rough=True)
        return sites[greedy_sites(model, _among(limits, sites))]

    def most_points(self, limits: SiteLimits) -> int:
        return self._n_points(limits)

    def _n_points(self, limits: SiteLimits) -> int:
        return min(limits.most_sites() * self.members.shape[1], len(self.weights))

    def _shortlist(self, prior: Prior, limits: SiteLimits) -> Array:
        """Sample the sites by their entries' odds, and for their price and regions."""
        odds = np.append(self._odds(prior), 0)[self.members].sum(axis=1)
        odds = (odds + 1e-9 * odds.mean()) * limits.reachable
        if limits.is_priced:
            odds /= limits.costs / (limits.costs.max() or 1) + 1e-3
        count = shortlist_size(self.most_points(limits)) // self.members.shape[1]
        parts = [weighted_sample(odds, count, self._dither[self.members[:, 0]])[0]]
        for region, least in zip(limits.regions, limits.least):
            parts.append(sample_entries(odds * region, 20 * least))
        return np.union1d(limits.included, np.concatenate(parts))

    def _odds(self, prior: Prior) -> Array:
        """Favour the entries whose error counts, and those that give a clear signal."""
        variance = self.availability * prior.diagonal
        noise = self.noise + np.minimum(prior.nugget, prior.diagonal)
        stakes, clarity = self.weights * variance, variance / noise.clip(1e-300)
        return stakes / stakes.sum() + clarity / clarity.sum() / 4

    @cached_property
    def _dither(self) -> Array:
        """For each entry a number in (0, 1]; those below any bound are evenly spread.

        This is the additive recurrence of Roberts's R sequence. At random, the sample's
        clusters would draw the sensors, which costs 4%. Flat input may hide rows of any
        length, which a regular pattern could resonate with.
        """
        modes = [size for size in self.shape if size > 1]
        if len(modes) < 2:
            return 1 - fixed_generator().random(len(self.weights))
        base = np.roots([1, *[0] * (len(modes) - 1), -1, -1]).real.max()
        indices = np.indices(modes, sparse=True)
        total = sum(index / base ** (k + 1) for k, index in enumerate(indices))
        return 1 - np.ravel(total) % 1

    def _whole_model(self, prior: Prior, n_points: int) -> SiteModel:
        maps = self.weights, self.noise, self.availability
        return SiteModel.group(
            reconstruction_risk(prior, *maps, n_points), self.members
        )

    def sample_model(
        self, prior: Prior, sites: Array, n_points: int, rough: bool
    ) -> SiteModel:
        """Model some sites, with the error summed over a sample of the entries."""
        odds, members = self._odds(prior), self.members[sites]
        targets, factors = weighted_sample(odds, shortlist_size(n_points), self._dither)
        entries = np.union1d(members[members >= 0], targets)
        counts = np.zeros(len(entries))
        counts[entries.searchsorted(targets)] = factors
        maps = self.weights[entries], self.noise[entries], self.availability[entries]
        risk = reconstruction_risk(prior.at(entries, rough), *maps, n_points, counts)
        members = np.where(members < 0, -1, entries.searchsorted(members))
        return SiteModel.group(risk, members)

    _sample_model = sample_model


def _among(limits: SiteLimits, sites: Array) -> SiteLimits:
    """Renumber limits for some sorted sites, among which are the included ones."""
    return replace(
        limits,
        reachable=limits.reachable[sites],
        included=sites.searchsorted(limits.included),
        costs=limits.costs[sites],
        positions=None if limits.positions is None else limits.positions[sites],
        regions=limits.regions[:, sites],
        _near={},
    )

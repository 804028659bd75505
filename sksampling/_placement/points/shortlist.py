"""Placement for the least error of reconstruction, on fields of any size.

On a large field the search looks at only a sample of the entries. Sensors are then far
apart beside the entries, and lose little if they keep to a coarser mesh: on smooth
fields, 1 to 2% with twenty candidates for each.

Entry p is sampled with a probability q_p that follows its weighted variance, and then
counts 1 / q_p times, so that the sample's risk is an unbiased estimate of the field's
(Horvitz and Thompson, 1952).
"""

from dataclasses import dataclass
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

# A mesh this fine loses little, as said above.
_CANDIDATES_PER_SENSOR = 20


def shortlist_size(n_points: int) -> int:
    """Return how many entries are sampled to place so many measurements."""
    return max(2048, _CANDIDATES_PER_SENSOR * n_points)


@dataclass(frozen=True, eq=False)
class Placer:
    """Places sites where they leave the least error of reconstruction.

    Attributes
    ----------
    shape : of one tensor, which has P entries
    members : of shape (n_sites, width), each site's flat entries, padded with -1
    weights, noise, availability : of shape (P,), each entry's weight in the error, the
        variance of its readings, and the share of the time that it reports
    """

    shape: Shape
    members: Array
    weights: Array
    noise: Array
    availability: Array

    def best(
        self, prior: Prior, limits: SiteLimits, seed: int, n_samples: int
    ) -> list[int]:
        """Return a permitted set of sites, the most useful first.

        `prior` was learned from `n_samples` tensors, and `seed` steers the restarts.
        """
        announce("Searching for the best sites")
        sites, model = self._candidates(prior, limits)
        limits = limits.among(sites)
        chosen = least_risk_sites(model, limits, seed)
        return sites[rank_sites(model, limits, chosen, n_samples)].tolist()

    def exchanged(self, prior: Prior, limits: SiteLimits) -> Array:
        """Return the sites that `best` has before its restarts, in no order."""
        sites, model = self._candidates(prior, limits)
        return sites[least_risk_sites(model, limits.among(sites), None)]

    def greedy(self, prior: Prior, limits: SiteLimits) -> Array:
        """Return the sites that a quick and rough search picks, in its order."""
        sites = self._shortlist(prior, limits)
        model = self.sample_model(prior, sites, self.most_points(limits), rough=True)
        return sites[greedy_sites(model, limits.among(sites))]

    def most_points(self, limits: SiteLimits) -> int:
        """Return an upper bound on the number of measurements to be placed."""
        return min(limits.most_sites() * self.members.shape[1], len(self.weights))

    def sample_model(
        self, prior: Prior, sites: Array, n_points: int, rough: bool
    ) -> SiteModel:
        """Return the model of some sites, with the error summed over a sample.

        It resolves what `n_points` measurements can. A `rough` one is quicker to make.
        """
        members = self.members[sites]
        targets, factors = weighted_sample(
            self._importance(prior), shortlist_size(n_points), self._dither
        )
        entries = np.union1d(members[members >= 0], targets)
        counts = np.zeros(len(entries))
        counts[entries.searchsorted(targets)] = factors
        risk = reconstruction_risk(
            prior.at(entries, rough),
            self.weights[entries],
            self.noise[entries],
            self.availability[entries],
            n_points,
            counts,
        )
        members = np.where(members < 0, -1, entries.searchsorted(members))
        return SiteModel.group(risk, members)

    def _candidates(self, prior: Prior, limits: SiteLimits) -> tuple[Array, SiteModel]:
        """Return the sorted sites to search, which are all if few, and their model."""
        n_points = self.most_points(limits)
        if len(self.weights) > 4 * shortlist_size(n_points):
            sites = np.union1d(self._shortlist(prior, limits), permitted_set(limits))
            return sites, self.sample_model(prior, sites, n_points, rough=False)
        risk = reconstruction_risk(
            prior, self.weights, self.noise, self.availability, n_points
        )
        return np.arange(len(self.members)), SiteModel.group(risk, self.members)

    def _shortlist(self, prior: Prior, limits: SiteLimits) -> Array:
        """Sample sites by their importance for their price, and some of each region."""
        # The appended zero is that of the padding in `members`.
        importance = np.append(self._importance(prior), 0)[self.members].sum(axis=1)
        importance = (importance + 1e-9 * importance.mean()) * limits.reachable
        if limits.is_priced:
            importance /= limits.costs / (limits.costs.max() or 1) + 1e-3
        count = shortlist_size(self.most_points(limits)) // self.members.shape[1]
        dither = self._dither[self.members[:, 0]]
        samples = [weighted_sample(importance, count, dither)[0]]
        for region, least in zip(limits.regions, limits.least):
            count = _CANDIDATES_PER_SENSOR * least
            samples.append(sample_entries(importance * region, count))
        return np.union1d(limits.included, np.concatenate(samples))

    def _importance(self, prior: Prior) -> Array:
        """Favour the entries whose error counts, and those that give a clear signal."""
        variance = self.availability * prior.diagonal
        noise = self.noise + np.minimum(prior.nugget, prior.diagonal)
        weighted_variance = self.weights * variance
        signal_to_noise = variance / noise.clip(1e-300)
        return (
            weighted_variance / weighted_variance.sum()
            + signal_to_noise / signal_to_noise.sum() / 4
        )

    @cached_property
    def _dither(self) -> Array:
        """For each entry a number in (0, 1]; those below any bound are evenly spread.

        This is the additive recurrence of Roberts's R sequence. At random, the sample's
        clusters would draw the sensors, which costs 4%. Flat input may hide rows of any
        length, which a regular pattern could resonate with, so it gets random numbers.
        """
        sizes = [size for size in self.shape if size > 1]
        if len(sizes) < 2:
            return 1 - fixed_generator().random(len(self.weights))
        # In d dimensions, the base is the positive root of x^(d + 1) = x + 1.
        base = np.roots([1] + [0] * (len(sizes) - 1) + [-1, -1]).real.max()
        indices = np.indices(sizes, sparse=True)
        total = sum(index / base ** (k + 1) for k, index in enumerate(indices))
        return 1 - np.ravel(total) % 1

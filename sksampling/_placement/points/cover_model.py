"""The Gaussian model in which to look for a network that meets a limit at each entry.

The limits hold for the error of the fitted decoder, which the prior's variances only
approximate. So each variance is multiplied by what it was off by in the latest network
that was fitted.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._covariance.model import Model
from ..._covariance.prior import Prior
from ..._gaussian import Gaussian
from ..._utils.limits import check_size
from ..._utils.sampling import sample_entries
from ..._utils.typing import Array
from .cover import CoverModel, posterior_variance
from .limits import SiteLimits
from .planner import Planner
from .sites import any_member

# The covariance is dense, so of a larger field it takes a sample of the sites.
_MAX_ENTRIES = 2048
_MIN_SITES = 16
# Variances below this share of an entry's prior variance are rounding error.
_LEAST_VARIANCE = 1e-8


class Outcome(NamedTuple):
    """How a fitted network stands to the limits.

    Attributes
    ----------
    sites : the network
    squared_error : of shape (P,), what it is expected to lose at each flat entry
    mean_ratio : its expected error over `max_error`, or zero without that limit
    """

    sites: list[int]
    squared_error: Array
    mean_ratio: float


class CoverProblem(NamedTuple):
    """The `model` and the `limits` of some sorted `sites`, numbered among them."""

    sites: Array
    model: CoverModel
    limits: SiteLimits


@dataclass(eq=False)
class CoverModeller:
    """Makes the model for each round of a search, and learns from each outcome.

    Attributes
    ----------
    planner : has the sites, their limits and their noise
    squared_limits : of shape (P,), the most squared error at each entry, or infinity
    """

    planner: Planner
    squared_limits: Array

    def __post_init__(self) -> None:
        # Each entry's expected squared error over its posterior variance, once known.
        self._factors = np.full(len(self.squared_limits), np.nan)

    def problem(self, model: Model, outcome: Outcome) -> CoverProblem:
        """Return the problem whose variances agree with `outcome` at its sites."""
        planner = self.planner
        sites = self._sample_sites(outcome)
        members = planner.sites.members[sites]
        is_real = (members >= 0) & planner.valid[members]
        entries = np.sort(members[is_real])
        # One more entry, without variance or limit, pads the sites.
        members = np.where(is_real, entries.searchsorted(members), len(entries))

        correlation, unit = _correlation(planner.whole_prior(model), entries)
        measured_variance = planner.noise[entries] / unit
        noise = _effective_noise(
            correlation, measured_variance, planner.availability[entries]
        )
        unlimited = CoverModel(
            covariance=np.pad(correlation, (0, 1)),
            members=members,
            noise=np.append(noise, 1),
            measured_variance=np.append(measured_variance, 0),
            scales=np.zeros(len(entries) + 1),
            mean_scales=np.zeros(len(entries) + 1),
        )
        chosen = sites.searchsorted(outcome.sites).tolist()
        variance = posterior_variance(unlimited, chosen)[:-1]

        errors = outcome.squared_error[entries] / unit
        factors = self._learn_factors(entries, variance, errors)
        limits = (self.squared_limits[entries] / unit).clip(_LEAST_VARIANCE)
        weights = factors * unit * (planner.weights * planner.availability)[entries]
        total = weights @ variance
        mean_scales = weights * (outcome.mean_ratio / total if total > 0 else 0)
        limited = replace(
            unlimited,
            scales=np.append(factors / limits, 0),
            mean_scales=np.append(mean_scales, 0),
        )
        return CoverProblem(sites, limited, planner.limits.among(sites))

    def _sample_sites(self, outcome: Outcome) -> Array:
        """Return all sites, or the chosen ones, the worst, and some of the others."""
        sites = self.planner.sites
        is_valid = any_member(sites.members, self.planner.valid)
        count = max(_MAX_ENTRIES // sites.width, _MIN_SITES)
        if is_valid.sum() <= count:
            return np.flatnonzero(is_valid)
        ratios = np.nan_to_num(outcome.squared_error / self.squared_limits.clip(1e-300))
        worst_ratio = np.append(ratios, 0)[sites.members].max(axis=1)
        parts = [
            np.array(outcome.sites, dtype=np.intp),
            np.argsort(-worst_ratio, kind="stable")[: count // 8],
            sample_entries(worst_ratio > 1, count // 8),
            sample_entries(is_valid & self.planner.limits.reachable, count // 4),
        ]
        return np.unique(np.concatenate(parts))

    def _learn_factors(self, entries: Array, variance: Array, errors: Array) -> Array:
        """Return each entry's factor, given its variance and its error in one unit.

        An entry that is measured exactly shows no factor. It keeps the one that it had
        when it was not, or else takes that of a typical entry.
        """
        is_shown = variance > _LEAST_VARIANCE
        self._factors[entries[is_shown]] = errors[is_shown] / variance[is_shown]
        factors = self._factors[entries]
        is_known = ~np.isnan(factors)
        typical = np.median(factors[is_known]) if is_known.any() else 1.0
        return np.where(is_known, factors, typical)


def _correlation(prior: Prior, entries: Array) -> tuple[Array, Array]:
    """Return the correlation of n entries with their nuggets, and their variances.

    A constant entry gets zeros, and a variance of one to serve as its unit.
    """
    check_size(
        (6, len(entries), len(entries)),
        "The search for max_rmse",
        "Raise max_rmse, read fewer modes whole, or coarsen the tensors.",
    )
    covariance = prior.block(entries, entries)
    variance = np.maximum(covariance.diagonal(), prior.diagonal[entries])
    variance = np.where(variance > 0, variance + prior.nugget[entries], 0)
    np.fill_diagonal(covariance, variance)
    unit = np.where(variance > 0, variance, 1)
    std = np.sqrt(unit)
    return covariance / std / std[:, None], unit


def _effective_noise(correlation: Array, noise: Array, availability: Array) -> Array:
    """Return the noise with which a steady sensor tells as much as each real one.

    A sensor that reports a share of the time gains that share of what it could. What it
    could is taken to be its variance given all other entries.
    """
    noise = noise + _LEAST_VARIANCE
    if (availability == 1).all():
        return noise
    innovation = 1 / Gaussian.of(correlation, noise).precision.diagonal()
    share = availability.clip(1e-9)
    return noise + innovation * (1 - share) / share

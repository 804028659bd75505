"""A network of a given size: its sites, their ranking and its error curve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._covariance.model import AMPLE_SAMPLES, Model, pilot_sensors
from ..._covariance.prior import Prior
from ..._gaussian import Gaussian
from ..._selection.residuals import Residuals
from ..._statistics.classes import ClassSums
from ..._statistics.statistics import Statistics
from ..._utils.limits import check_size
from ..._utils.records import record
from ..._utils.sampling import MAX_ENTRIES
from ..._utils.support import Support
from ..._utils.typing import Array
from .. import criteria
from ..error_curve import ErrorCurve
from ..search import Placement, Reconstructor, Search
from .feasibility import permitted_set
from .limits import SiteLimits
from .ranking import rank_sites
from .search import SiteModel, least_risk_sites
from .shortlist import Placer
from .sites import Sites


@record("ranking")
@dataclass(frozen=True, eq=False)
class Ranking:
    """The measured entries, site by site, the most useful first.

    Attributes
    ----------
    entries : their flat positions
    ranks : the rank of each one's site, from 0
    errors : the expected error of the entries up to each, over the mean predictor's
    costs : the price of each site, or None
    """

    entries: Array
    ranks: Array
    errors: Array
    costs: Array | None

    @property
    def site_errors(self) -> Array:
        """The expected error of the sites up to each."""
        return self.errors[np.diff(self.ranks, append=len(self.ranks)) > 0]


@dataclass(frozen=True, eq=False)
class NetworkSearch(Search):
    """The search for one network within `limits`.

    With `known`, a model and sites that it has ranked, those are taken as they are.
    """

    planner: "Planner"
    limits: SiteLimits
    n_points: int
    known: tuple[Model, list[int]] | None = None

    def learn_prior(self) -> Model:
        if self.known:
            return self.known[0]
        return self.planner._model(self.limits, self.n_points)

    def place(self, model: Model) -> Placement:
        planner = self.planner
        if self.known:
            sites = self.known[1]
        else:
            sites = planner._place(model, self.limits, self.n_points)
        entries = planner.sites.entries(sites, planner._valid)[0]
        support = Support.from_points(planner.statistics.mean.shape, entries)
        targets = None
        if (
            planner.reconstruction != "bayes" or planner.history
        ) and not model.extension:
            targets = ErrorCurve.of(model, planner.weights).targets
        return Placement(support, targets=targets, details=sites)

    def report(
        self,
        model: Model,
        placement: Placement,
        decoder: Reconstructor,
        held_out: Residuals | None,
    ) -> Ranking:
        planner, sites = self.planner, placement.details
        entries, ranks = planner.sites.entries(sites, planner._valid)
        errors = planner._errors(model, decoder, held_out, entries, len(sites))
        costs = None if planner.sites.costs is None else planner.sites.costs[sites]
        return Ranking(entries, ranks, errors, costs)


@dataclass
class Planner:
    """Plans networks of any size. With `classes`, they are to tell those apart."""

    statistics: Statistics
    _noise: Array
    reconstruction: str
    history: int
    sites: Sites
    limits: SiteLimits
    weights: Array
    classes: ClassSums | None
    seed: int

    @cached_property
    def least_count(self) -> int:
        """A number of sites that is enough for `include` and the regions."""
        return len(permitted_set(self.limits))

    @cached_property
    def usual_count(self) -> int:
        half = int(self.limits.reachable.sum()) // 2
        count = min(self._default_count(), half)
        return max(count, self.least_count)

    def search(self, max_count: int) -> NetworkSearch:
        """Return the search for at most `max_count` sites."""
        limits = replace(self.limits, max_count=max_count)
        n_points = min(limits.most_sites() * self.sites.width, self._valid.size)
        self.statistics.check_memory(n_points)
        check_size(
            (n_points, 4 * min(self._valid.size, MAX_ENTRIES) + 8 * n_points),
            f"The error curve of up to {n_points:,} measurements",
            "Take fewer measurements.",
        )
        return NetworkSearch(self, limits, n_points)

    def given(self, model: Model, sites: list[int]) -> NetworkSearch:
        """Return the search that takes ranked sites as they are."""
        return NetworkSearch(self, self.limits, 0, (model, sites))

    def error_floor(self) -> float:
        """Return a share of the error that no network gets below.

        It is half of what all reachable sites leave of the training tensors themselves.
        Nothing of the kind is known for a decoder that is not linear in the readings.
        """
        if self.reconstruction == "nonlinear" or self.history:
            return 0.0
        statistics, variance = self.statistics, self.statistics.variance.ravel()
        entries = self._entries(np.flatnonzero(self.limits.reachable))
        entries, precision = entries[variance[entries] > 0], np.zeros(variance.size)
        precision[entries] = 1 / (self._noise + 1e-10 * variance)[entries]
        unknown = Gaussian.of(statistics.gram(precision), 1.0).precision
        weights = self.weights * self._availability
        error = np.vdot(unknown, statistics.gram(weights))
        return float(error / (weights @ variance)) / 2

    def _default_count(self) -> int:
        return criteria.default_count(self.statistics, self.weights)

    def _model(self, limits: SiteLimits, n_points: int) -> Model:
        allowed = np.zeros_like(self._valid)
        allowed[self._entries(np.flatnonzero(limits.reachable))] = True
        included = self._entries(limits.included)
        sensors = pilot_sensors(self.statistics, n_points, allowed, included)
        return Model(self.statistics, sensors, self._noise)

    def _place(self, model: Model, limits: SiteLimits, n_points: int) -> list[int]:
        n_samples = self.statistics.n_samples
        if self.classes is None:
            return self._placer.best(model.prior, limits, self.seed, n_samples)
        risk = criteria.classification_risk(
            self.statistics, model.scale, self.classes, self._noise, n_points
        )
        site_model = SiteModel.group(risk, self.sites.members)
        sites = least_risk_sites(site_model, limits, self.seed)
        return rank_sites(site_model, limits, sites, n_samples)

    def _errors(
        self,
        model: Model,
        decoder: Reconstructor,
        residuals: Residuals | None,
        ranking: Array,
        n_sites: int,
    ) -> Array:
        """Return the error curve of the ranked entries."""
        curve, limits = ErrorCurve.of(model, self.weights), self.limits
        if self.reconstruction == "bayes" and not decoder.memory:
            residuals = None
        alike = SiteLimits.of_count(limits.reachable, limits.included, n_sites)

        def rerun(prior: Prior) -> Array:
            return self._entries(self._placer.greedy(prior, alike))

        # A choice from few, or with ample samples, hardly fits their noise.
        is_optimistic = (
            self.classes is None
            and len(limits.included) < n_sites < limits.reachable.sum()
            and self.statistics.n_samples < AMPLE_SAMPLES * n_sites
        )
        again = rerun if is_optimistic else None
        return curve.expected(ranking, again, residuals)

    def _entries(self, sites: Array) -> Array:
        return self.sites.entries(sites.tolist(), self._valid)[0]

    @cached_property
    def _placer(self) -> Placer:
        maps = self.weights, self._noise, self._availability
        return Placer(self.statistics.mean.shape, self.sites.members, *maps)

    @cached_property
    def _valid(self) -> Array:
        return self.statistics.valid.ravel()

    @cached_property
    def _availability(self) -> Array:
        return self.statistics.availability.ravel()

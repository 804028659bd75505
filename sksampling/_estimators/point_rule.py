"""How free points are chosen, ranked and given a forecast of their error."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._decoding import DecoderSettings, fit_decoder
from .._decoding.bayes import check_bayes_size
from .._decoding.ridge import choose_ridge
from .._learning.model import Model, model_plan
from .._learning.moments import Plan
from .._placement.feasibility import permitted_set
from .._placement.forecast import Readings, forecast
from .._placement.objectives import (
    classification_model,
    default_count,
    reconstruction_model,
)
from .._placement.point_search import (
    SiteModel,
    greedy_sites,
    least_risk_sites,
    rank_sites,
)
from .._placement.site_limits import SiteLimits
from .._utils.limits import check_size
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array, Shape
from .fit import Choice, Rule
from .sites import Sites
from .weights import error_weights


@record("point_rule")
@dataclass(frozen=True, eq=False)
class PointRule(Rule):
    """`variables` numbers each flat entry's variable, if there are several."""

    sites: Sites
    n_points: int | None
    max_cost: float | None
    max_error: float | None
    weights: Array | None
    variables: Array | None
    seed: int

    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        return for_decoder | model_plan(shape)

    def limits(self, valid: Array | None) -> SiteLimits:
        """Return the limits. Beside another one, `n_points` is only the most."""
        is_exact = self.max_cost is None and self.max_error is None
        min_count = self.n_points if self.n_points and is_exact else 1
        max_count = self.n_points or len(self.sites.members)
        return self.sites.limits(valid, min_count, max_count, self.max_cost)

    def choose(self, model: Model, settings: DecoderSettings, targets: Any) -> Choice:
        model.covariance.check_varies()
        planner = _Planner(self, model, settings, targets)
        if self.max_error is not None:
            network = planner.fewest(self.max_error)
        elif self.n_points or self.max_cost is not None:
            network = planner.network(planner.limits.max_count)
        else:
            network = planner.network(max(planner.usual_count, planner.least_count))
        entries, ranks = self.sites.entries(network.sites, planner.valid)
        costs = None
        if self.sites.costs is not None:
            is_first = np.diff(ranks, prepend=-1) > 0
            costs = self.sites.costs[network.sites][ranks] * is_first
        details = {
            "ranking": entries,
            "sites": ranks,
            "costs": costs,
            "errors": network.errors,
        }
        return Choice(planner.support(network.sites), details=details)


class _Ranked(NamedTuple):
    """Sites in order, and the Bayes decoder's forecast after each of their entries."""

    sites: list[int]
    errors: Array


class _Planner:
    """Plans networks of any size for one model."""

    def __init__(
        self, rule: PointRule, model: Model, settings: DecoderSettings, classes: Any
    ) -> None:
        self.rule, self.model, self.settings = rule, model, settings
        self.sites, self.classes = rule.sites, classes
        self.valid = model.covariance.valid.ravel()
        self.limits = rule.limits(self.valid)
        self.weights = error_weights(model.covariance, rule.weights, rule.variables)
        self.noise = settings.noise_at(np.arange(self.valid.size))

    @cached_property
    def usual_count(self) -> int:
        half = max(int(self.limits.reachable.sum()) // 2, 1)
        return min(default_count(self.model, self.weights), half)

    @cached_property
    def least_count(self) -> int:
        """A number of sites that is enough for `include` and the regions."""
        return len(permitted_set(self.limits))

    @cached_property
    def folds(self) -> list[tuple[Model, Array]]:
        return list(self.model.folds(5))

    def support(self, sites: list[int]) -> Support:
        entries = self.sites.entries(sites, self.valid)[0]
        return Support.from_points(self.model.covariance.mean.shape, entries)

    def network(self, max_count: int) -> _Ranked:
        limits = replace(self.limits, max_count=max_count)
        count = limits.most_affordable()
        self._check_size(count)
        site_model = self._site_model(self.model, count)
        sites = least_risk_sites(site_model, limits, self.rule.seed)
        sites = rank_sites(site_model, sites, len(limits.included))
        proxy = SiteLimits.of_count(limits.reachable, limits.included, len(sites))

        def rerun(model: Model) -> Array:
            own = site_model if model is self.model else self._site_model(model, count)
            return self.sites.entries(greedy_sites(own, proxy), self.valid)[0]

        ranking = self.sites.entries(sites, self.valid)[0]
        readings = Readings(self.weights, self.noise, self._ridge(np.sort(ranking)))
        is_free = len(limits.included) < len(sites) < limits.reachable.sum()
        errors = forecast(
            self.model, self.folds, ranking, readings, rerun if is_free else None
        )
        return _Ranked(sites, errors)

    def fewest(self, max_error: float) -> _Ranked:
        """Find the smallest network whose forecast is at most `max_error`."""
        too_few, most = self.least_count - 1, self.limits.most_affordable()
        count, best = min(max(self.usual_count, too_few + 1), most), None
        while True:
            network = self.network(count)
            ranks = self.sites.entries(network.sites, self.valid)[1]
            errors = network.errors * self._error_ratio(network.sites)
            errors = errors[np.diff(ranks, append=len(ranks)) > 0]
            if errors[-1] <= max_error:
                best, enough = network, len(errors)
                count = min(int((errors > max_error).sum()) + 1, enough - 1)
            elif best is not None:
                too_few, count = count, (count + len(best.sites) + 1) // 2
            elif len(errors) < count or count == most:
                self._report_miss(errors[-1], len(errors))
                return network
            else:
                too_few, count = count, min(2 * count, most)
            if best is not None:
                if len(best.sites) <= too_few + 1:
                    return best
                count = min(max(count, too_few + 1), len(best.sites) - 1)

    def _report_miss(self, error: float, count: int) -> None:
        rule = self.rule
        message = (
            f"max_error={rule.max_error:g} cannot be reached: the {count} sites that "
            f"the other limits allow have an expected error of {error:.3g}."
        )
        if rule.n_points is None and rule.max_cost is None:
            raise ValueError(f"{message} Raise max_error, or loosen the limits.")
        warnings.warn(f"{message} They are used.", UserWarning, stacklevel=2)

    def _error_ratio(self, sites: list[int]) -> float:
        if self.settings.reconstruction == "bayes" and not self.settings.history:
            return 1.0
        return fit_decoder(self.model, self.support(sites), self.settings).error_ratio

    def _site_model(self, model: Model, count: int) -> SiteModel:
        n_points = count * self.sites.width
        if self.classes is None:
            gaussian = reconstruction_model(model, self.weights, self.noise, n_points)
        else:
            gaussian = classification_model(model, self.classes, self.noise, n_points)
        return SiteModel.group(gaussian, self.sites.members)

    def _ridge(self, entries: Array) -> Array:
        """Return the ridge that the Bayes decoder would put on each flat entry."""
        model = self.model
        if model.mixture:
            share = model.mixture.ridge
        else:
            explained = model.covariance.explained_by(entries)
            share = choose_ridge(model, explained, entries, self.noise[entries])
        return share * model.scale + 1e-10 * np.maximum(
            model.scale, model.covariance.variance.ravel()
        )

    def _check_size(self, count: int) -> None:
        n_points = min(count * self.sites.width, self.valid.size)
        check_bayes_size(self.model.covariance, n_points)
        check_size(
            (n_points, 4 * self.valid.size + 6 * n_points),
            f"Forecasting the error of up to {n_points:,} measurements",
            "Lower n_points or max_cost.",
        )

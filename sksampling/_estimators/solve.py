"""A sampler's fit: a function from (parameters, moments, data) to one frozen result.

`fit_design` is the four steps of the model: prior, placement, decoder, error bars.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._covariance.model import Model, Tuning
from .._inference import (
    DecoderSettings,
    UserDecoder,
    calibrate_decoder,
    decoder_plan,
    fit_decoder,
)
from .._inference.extended import extend_decoder
from .._placement.search import Placement, Search
from .._selection.residuals import Residuals
from .._statistics.moments import Moments, Plan
from .._statistics.passes import TrainingData
from .._statistics.statistics import Statistics
from .._utils.parameters import fill_unmeasurable
from .._utils.progress import announce
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array, Shape
from .skill import warn_if_worse_than_mean


class Choice(NamedTuple):
    """The result of each step of `fit_design`, and the search's own `report`."""

    model: Model
    placement: Placement
    decoder: UserDecoder
    held_out: Residuals | None
    report: Any


def fit_design(search: Search, settings: DecoderSettings) -> Choice:
    """Learn the prior, place the sensors, solve their decoder and calibrate it."""
    model = search.learn_prior()
    placement = search.place(model)
    support = placement.support
    # The prior was tuned for stand-ins, and now the sensors are known.
    model = model.for_sensors(support.entries)
    plain, held_out = fit_decoder(
        model, support, settings, placement.basis, placement.targets
    )
    calibrated = calibrate_decoder(plain, held_out, model.statistics, settings)
    decoder = extend_decoder(calibrated, model, support, settings)
    report = search.report(model, placement, decoder, held_out)
    return Choice(model, placement, decoder, held_out, report)


class Rule(ABC):
    """How a support is chosen: a record of checked parameters, free of labels."""

    @abstractmethod
    def plan(self, shape: Shape, for_decoder: Plan) -> Plan:
        """Add the moments that the rule needs to those that the decoder does."""

    @abstractmethod
    def search(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> Search:
        """Apply the rule to data. `targets` is what the sampler kept of y, if any."""

    @property
    def score_weights(self) -> Array | None:
        """The user's weights on the squared errors, if the rule takes any."""
        return getattr(self, "weights", None)

    def choose(
        self, statistics: Statistics, settings: DecoderSettings, targets: Any
    ) -> Choice:
        """Fit one design. A rule that compares whole fits overrides this."""
        return fit_design(self.search(statistics, settings, targets), settings)


@record("request")
@dataclass(frozen=True, eq=False)
class Request:
    """A sampler's parameters as they were when it last saw data."""

    rule: Rule
    settings: DecoderSettings
    center: bool

    def plan(self, shape: Shape) -> Plan:
        """Return the moments to gather from tensors of this shape."""
        return self.rule.plan(shape, decoder_plan(self.settings, shape))


@record("solution")
@dataclass(frozen=True, eq=False)
class Solution:
    """Where to measure, and how to rebuild.

    Attributes
    ----------
    variance : the training variance of each entry; NaN where always missing
    sketch_error : the share of the variance that the decoder's sketch dropped
    report : the rule's own results: a `Ranking`, a `TuckerDesign` or None
    prior : with the fit's moments, the prior; None if the fit needed none
    """

    support: Support
    decoder: UserDecoder
    variance: Array
    sketch_error: float
    report: Any
    prior: Tuning | None


def solve(
    request: Request,
    moments: Moments,
    targets: Any,
    data: TrainingData | None = None,
) -> Solution:
    """Choose the support and solve its decoder, with more passes over any `data`."""
    statistics = Statistics(moments, request.center, data)
    return solve_statistics(request, statistics, moments, targets)


def solve_statistics(
    request: Request, statistics: Statistics, moments: Moments, targets: Any
) -> Solution:
    """Do `solve` with the `statistics` that were made of these moments."""
    settings = request.settings
    if settings.noise_variance.ndim:
        noise = fill_unmeasurable(
            settings.noise_variance, statistics.valid.ravel(), "noise_variance"
        )
        settings = replace(settings, noise_variance=noise)

    announce("Choosing where to measure")
    choice = request.rule.choose(statistics, settings, targets)
    warn_if_worse_than_mean(choice.model, choice.decoder, choice.held_out, settings)

    variance = moments.squares / moments.weight.clip(1)
    is_sketched = settings.reconstruction != "lstsq"
    return Solution(
        support=choice.placement.support,
        decoder=choice.decoder,
        variance=np.where(statistics.valid, variance, np.nan),
        sketch_error=statistics.sketch_error() if is_sketched else 0.0,
        report=choice.report,
        prior=choice.model.tuning,
    )

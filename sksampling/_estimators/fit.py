"""All that a fitted sampler holds, and what is derived from that on demand."""

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from .._covariance.model import Model
from .._data import Layout
from .._inference import UserDecoder
from .._inference.faults import FaultDetector
from .._inference.summary import PlaceSummary, summarise_places
from .._statistics.moments import Moments
from .._statistics.passes import TrainingData
from .._statistics.statistics import Statistics
from .._statistics.stream import settle
from .._utils.parts import join_parts
from .._utils.records import record
from .._utils.typing import Array
from .complex import noise_of_parts, solution_in_parts, solve_complex
from .faults import FaultRecord, SamplerCheck
from .solve import Request, Solution, solve


@record("totals")
@dataclass(frozen=True, eq=False)
class Totals:
    """What a compact sampler keeps of the moments.

    Attributes
    ----------
    mean : the flat training mean; NaN where always missing
    """

    n_samples: int
    mean: Array


@record("fit")
@dataclass(frozen=True, eq=False)
class Fit:
    """All that a sampler has learned.

    Attributes
    ----------
    layout : the shape and the labels of the training tensors
    moments : their moments, or the little that a compact copy keeps of those
    targets : what the rule needs to know of y, or None
    outcome : the solution, or the request that a stream has not had to solve yet. It is
        None in a stream from an old stored format, whose parameters give the request.
    faults : what is known of faults: fences, and the detector once it has been needed
    noise_variance : that of the settings, which the fault detector allows for
    weights : those of the rule, by which `score` counts each squared error; or None
    summary : the error to expect at each entry, in a compact copy
    """

    layout: Layout
    moments: Moments | Totals
    targets: Any
    outcome: Solution | Request | None
    faults: FaultRecord = field(default_factory=FaultRecord)
    noise_variance: Array | None = None
    weights: Array | None = None
    summary: PlaceSummary | None = None
    _lock: Any = field(default_factory=threading.Lock, init=False, repr=False)

    @cached_property
    def settled(self) -> Moments:
        """The moments, with a stream's pending batches in their sums."""
        return settle(self.full_moments("look at its training data"))

    def solve(self, request: Request, data: TrainingData | None = None) -> Solution:
        """Return the solution of a request, with more passes over any `data`."""
        solver = solve_complex if self.layout.is_complex else solve
        return solver(request, self.settled, self.targets, data)

    @cached_property
    def in_parts(self) -> "Fit":
        """This complex fit as one of real tensors, with a last mode of two parts."""
        noise = self.noise_variance
        return Fit(
            layout=self.layout.in_parts(),
            moments=self.settled if isinstance(self.moments, Moments) else self.moments,
            targets=None,
            outcome=solution_in_parts(self.solution),
            faults=self.faults,
            noise_variance=None if noise is None else noise_of_parts(noise),
        )

    def _flat(self, tensors: Array, n_leading: int = 0) -> Array:
        """Flatten tensors of the moments, and join their parts if they are complex."""
        size = self.settled.mean.size
        flat = tensors.reshape(*tensors.shape[:n_leading], size)
        return join_parts(flat) if self.layout.is_complex else flat

    def full_moments(self, purpose: str) -> Moments:
        """Return the moments, or refuse because the sampler is compact."""
        if isinstance(self.moments, Totals):
            raise ValueError(
                f"This sampler is a compact copy, which has no training data, so it "
                f"cannot {purpose}. Use the sampler that it was copied from, or fit."
            )
        return self.moments

    @cached_property
    def totals(self) -> Totals:
        """The number of training tensors and their mean, which `score` needs."""
        if isinstance(self.moments, Totals):
            return self.moments
        centre = self.solution.decoder.mean
        mean = centre  # one array less to store, unless the model is centred on zero
        if not np.nan_to_num(centre).any():
            mean = np.where(np.isnan(centre), np.nan, self._flat(self.settled.mean))
        return Totals(self.moments.n_samples, mean)

    @cached_property
    def model(self) -> Model:
        """The prior that the fit learned, which fault checks and draws use too.

        A fit that needed no prior, or was stored without it, learns it now.
        """
        if self.layout.is_complex:
            return self.in_parts.model
        decoder = self.solution.decoder
        # Only `center=False` leaves a mean of zeros.
        is_centred = bool(np.nan_to_num(decoder.mean).any())
        statistics = Statistics(self.settled, is_centred, None)
        is_recorded = statistics.valid.ravel()[decoder.entries]
        sensors = decoder.entries[is_recorded]
        return Model(statistics, sensors, self._noise, stored=self.solution.prior)

    @cached_property
    def drawing_decoder(self) -> UserDecoder:
        """The decoder, with the held-out errors that draws are made from."""
        self.full_moments("draw")
        return self.solution.decoder.for_draws(self.model)

    @cached_property
    def place_summary(self) -> PlaceSummary:
        """The error to expect at each entry, and the sensor that stands in for it."""
        if self.summary is not None:
            return self.summary
        solution = self.solution
        examples = np.empty(0)  # a compact copy from an older release has none
        gaps = np.empty(0, dtype=bool)
        if isinstance(self.moments, Moments):
            examples = self._flat(self.settled.examples, n_leading=1)
            gaps = self.settled.gaps
            gaps = gaps[..., 0] if self.layout.is_complex else gaps
        optimism = getattr(solution.report, "optimism", 1.0)
        return summarise_places(
            solution.decoder, solution.variance, examples, gaps, self._noise, optimism
        )

    def compact(self, keep_fences: bool) -> "Fit":
        """Return the fit without its training data.

        The fences of all entries are large and only serve `score`, so they stay only
        with `keep_fences`.
        """
        solution = replace(self.solution, decoder=self.solution.decoder.compact())
        return Fit(
            layout=self.layout,
            moments=self.totals,
            targets=None,
            outcome=solution,
            faults=self.fault_check.compact(keep_fences),
            weights=self.weights,
            summary=self.place_summary,
        )

    @property
    def is_solved(self) -> bool:
        """Whether the sensors have been chosen, which a stream puts off."""
        return isinstance(self.outcome, Solution) or "_solved" in vars(self)

    @property
    def solution(self) -> Solution:
        """The solution, which is the same whenever and by whomever it is first read."""
        if isinstance(self.outcome, Solution):
            return self.outcome
        with self._lock:
            return self._solved

    @cached_property
    def fault_check(self) -> SamplerCheck:
        """Derives the fences and the fault detector when they are first needed."""
        return SamplerCheck(self.in_parts if self.layout.is_complex else self)

    @property
    def fault_detector(self) -> FaultDetector:
        """The detector that dropping and flagging use."""
        return self.fault_check.detector

    def to_store(self) -> "Fit":
        """Return the fit with its solution and detector, if they are known by now."""
        return replace(
            self,
            outcome=vars(self).get("_solved", self.outcome),
            faults=self.fault_check.to_store(),
        )

    @property
    def _noise(self) -> Array:
        """The variance of a reading at each flat entry, of shape (P,)."""
        size = self.solution.decoder.mean.size
        noise = 0.0 if self.noise_variance is None else self.noise_variance
        return np.broadcast_to(np.nan_to_num(noise), size)

    @cached_property
    def _solved(self) -> Solution:
        """The solution of a stream's request."""
        if not isinstance(self.outcome, Request):
            raise NotFittedError(
                "This sampler was stored with parameters that do not suit its data. "
                "Correct them with set_params, and call partial_fit."
            )
        try:
            return self.solve(self.outcome)
        except ValueError as error:
            # This is a ValueError too, and one that `hasattr` understands.
            raise NotFittedError(str(error)) from error

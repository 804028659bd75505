"""Where a sampler's check of faults gets its fences, its examples and its prior."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._covariance.model import Model
from ..._inference.extended import ExtendedDecoder
from ..._inference.faults.detector import ReadingPrior
from ..._inference.faults.series import SeriesTests
from ..._statistics.moments import Moments, default_examples, spread_rows
from ..._statistics.screening import Fences, learn_fences
from ..._statistics.screening.frozen import background_sensors
from ..._statistics.screening.survey import sample_size
from ..._statistics.screening.training import remembered_rows
from ..._statistics.statistics import Statistics
from ..._utils.typing import Array
from .check import FaultCheck, FaultRecord, at_new_places


class SamplerCheck(FaultCheck):
    """The check of a sampler's readings, under the prior of its `Fit`."""

    def __init__(self, fit: Any) -> None:
        super().__init__(fit.faults)
        self._fit = fit

    @property
    def decoder(self) -> Any:
        """The fit's decoder, whose readings are checked."""
        return self._fit.solution.decoder

    @property
    def entries(self) -> Array:
        return self.decoder.entries

    @cached_property
    def entry_fences(self) -> Fences | None:
        """The fences of all entries that are rebuilt; None in most compact copies."""
        fences = self.faults.fences
        if not isinstance(self._fit.moments, Moments):
            return fences
        if fences is None:  # the training data were not screened
            moments = self._fit.settled
            rows = remembered_rows(moments, sample_size(moments.mean.shape))
            if not len(rows):
                rows = _simulated(moments, slice(None))
            fences = learn_fences(rows, self.faults.valid_range)
        fences = at_new_places(fences, getattr(self.decoder, "extension", None))
        return fences.without(np.isnan(self.decoder.mean))

    def compact(self, keep_fences: bool) -> FaultRecord:
        """Return the least that gives the same flags.

        The fences of all entries are large, and only serve `score`.
        """
        fences = self.entry_fences if keep_fences else None
        return FaultRecord(fences=fences, detector=self.detector)

    @property
    def _noise(self) -> Array:
        noise = self._fit.noise_variance
        noise = 0.0 if noise is None else np.nan_to_num(noise)
        return np.broadcast_to(noise, self.decoder.mean.shape)[self.entries]

    @property
    def _is_new(self) -> Array:
        """Whether each sensor is in use at a place without a record."""
        n_observed = self._fit.settled.observed.ravel()[self.entries]
        return self.decoder.usable & (n_observed == 0)

    def _all_fences(self) -> Fences:
        assert self.entry_fences is not None
        return self.entry_fences

    def _examples(self) -> tuple[Array, Array]:
        moments = self._fit.settled
        decoder = self.decoder
        rows = spread_rows(len(moments.examples), default_examples(self.entries.shape))
        if not len(rows):
            simulated = _simulated(moments, self.entries)
            return simulated, np.isnan(simulated)
        examples = moments.examples.reshape(-1, decoder.mean.size)
        chosen = np.ix_(rows, self.entries)
        gaps = moments.gaps.reshape(examples.shape)[chosen] & ~self._is_new
        if isinstance(decoder, ExtendedDecoder) and decoder.update:
            return decoder.stand_ins(examples[rows]), gaps
        return examples[chosen], gaps

    def _prior(self) -> ReadingPrior | None:
        moments = self._fit.settled
        if moments.sketch is None or moments.n_samples < 2 or self._is_new.any():
            return None
        model = self._fit.model
        if not model.statistics.center:  # readings are judged about their mean
            model = Model(Statistics(moments, True, None), model.sensors, model.noise)
        prior = model.prior

        def covariance(group: Array) -> Array:
            """Return the covariance of some readings, with what a sketch has lost."""
            entries = self.entries[group]
            block = prior.block(entries, entries)
            return block + np.diag((prior.diagonal[entries] - block.diagonal()).clip(0))

        return ReadingPrior(prior.mean[self.entries], covariance)

    def _unlearned_series(self) -> SeriesTests:
        moments = self._fit.settled
        if not len(moments.examples):
            return super()._unlearned_series()
        flat_shape = len(moments.examples), -1
        examples = moments.examples.reshape(flat_shape)
        on_background = background_sensors(examples)[self.entries]
        if self.faults.excerpt is not None:
            return SeriesTests(
                self.faults.excerpt[:, self.entries], True, on_background
            )
        readings = examples[:, self.entries]
        readings[moments.gaps.reshape(flat_shape)[:, self.entries]] = np.nan
        is_consecutive = bool((np.diff(moments.positions) == 1).all())
        return SeriesTests(readings, is_consecutive, on_background)


def _simulated(moments: Moments, entries: Array | slice) -> Array:
    """Draw stand-ins for the examples, which the oldest stored samplers lack."""
    statistics = Statistics(moments, True, None)
    root = statistics.root()[:, entries]
    unique_variance = statistics.variance.ravel()[entries] - np.square(root).sum(axis=0)
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(sample_size(root.shape[1:]), len(root))) @ root
    rows += np.sqrt(unique_variance.clip(0)) * rng.normal(size=rows.shape)
    return statistics.mean.ravel()[entries] + rows

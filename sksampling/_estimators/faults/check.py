"""What a fit knows of faults, and the fences and the detector that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._covariance.spatial.extension import Extension
from ..._inference.faults import FaultDetector, fit_detector
from ..._statistics.moments import Moments
from ..._statistics.screening import Fences
from ..._utils.records import record
from ..._utils.typing import Array
from .legacy import detector_of, fences_at_sensors, fences_of


@record("fault_record")
@dataclass(frozen=True, eq=False)
class FaultRecord:
    """All that a fit stores about faults."""

    fences: Fences | None = None
    excerpt: Array | None = None
    detector: FaultDetector | None = None


class FaultCheck(ABC):
    """Derives the fences and the detector of a fit, each when it is first needed."""

    def __init__(self, faults: FaultRecord) -> None:
        self.faults = faults

    @property
    @abstractmethod
    def reading_fences(self) -> Fences:
        """The fences of the columns that are read."""

    @abstractmethod
    def _learn_detector(self) -> FaultDetector:
        """Learn to judge the columns that are read."""

    @cached_property
    def detector(self) -> FaultDetector:
        """Only dropping and flagging need it, so it is learned when first asked for."""
        return self.faults.detector or self._learn_detector()

    def with_detector(self) -> FaultRecord:
        """Return the record with its detector, which results then depend on."""
        return replace(self.faults, detector=self.detector)

    def to_store(self) -> FaultRecord:
        """Return the record, with the detector if that is known by now."""
        return self.with_detector() if "detector" in vars(self) else self.faults


class SamplerCheck(FaultCheck):
    """The check of a sampler's readings, under the prior of its `Fit`."""

    def __init__(self, fit: Any) -> None:
        super().__init__(fit.faults)
        self._fit = fit

    @property
    def decoder(self) -> Any:
        return self._fit.solution.decoder

    @cached_property
    def entry_fences(self) -> Fences | None:
        """The fences of all entries that are rebuilt; None in most compact copies."""
        if not (self.faults.fences or isinstance(self._fit.moments, Moments)):
            return None
        fences = self.faults.fences or fences_of(self._fit.settled)
        return fences.without(np.isnan(self.decoder.mean))

    @cached_property
    def reading_fences(self) -> Fences:
        if self.faults.detector:
            return self.faults.detector.fences
        assert self.entry_fences is not None
        fences = fences_at_sensors(self._fit.settled, self.decoder, self.entry_fences)
        noise = self._fit.noise_variance
        noise = np.nan_to_num(0.0 if noise is None else noise)
        noise = np.broadcast_to(noise, self.decoder.mean.shape)
        return fences.widened(10 * np.sqrt(noise[self.decoder.entries]))

    def _learn_detector(self) -> FaultDetector:
        fit = self._fit
        return detector_of(fit.settled, fit.model, self.decoder, self.reading_fences)

    def compact(self, keep_fences: bool) -> FaultRecord:
        """Return the least that gives the same flags.

        The fences of all entries are large, and only serve `score`.
        """
        fences = self.entry_fences if keep_fences else None
        return FaultRecord(fences, detector=self.detector)


class ImputerCheck(FaultCheck):
    """The check of an imputer's rows, in which every entry may be read."""

    def __init__(
        self,
        faults: FaultRecord,
        fill: Callable[[Array], Array],
        noise: Array,
        extension: Extension | None,
    ) -> None:
        super().__init__(faults)
        self._fill = fill
        self._noise = noise
        self._extension = extension

    @cached_property
    def reading_fences(self) -> Fences:
        if self.faults.detector:
            return self.faults.detector.fences
        fences, extension = self.faults.fences, self._extension
        assert fences is not None
        if extension is None:
            return fences
        median, limits = fences.median.copy(), fences.limits.copy()
        for layer in extension.layers:
            reach = np.abs(limits[:, layer.recorded] - median[layer.recorded])
            widest = reach[np.isfinite(reach)].max(initial=0) or np.inf
            widest = widest + 10 * np.sqrt(extension.residual_variance[layer.new])
            median[layer.new] = extension.mean[layer.new]
            limits[:, layer.new] = median[layer.new] + [-widest, widest]
        return replace(fences, median=median, limits=limits)

    def _learn_detector(self) -> FaultDetector:
        rows = self.faults.excerpt
        assert rows is not None
        fences = self.reading_fences
        return fit_detector(self._fill(rows), np.isnan(rows), fences, self._noise)

    def compact(self) -> FaultRecord:
        """Return the least that gives the same flags."""
        return FaultRecord(detector=self.detector)

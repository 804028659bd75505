"""What a fit knows of faults, and the fences and the detector that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._covariance.spatial.extension import Extension
from ..._inference.faults import FaultDetector, fit_detector
from ..._inference.faults.cleaning import fill_by_regression, outliers_among
from ..._inference.faults.detector import ReadingPrior
from ..._inference.faults.series import SeriesTests
from ..._inference.faults.spikes import SpikeTest
from ..._statistics.screening import Fences
from ..._statistics.screening.frozen import RunTest
from ..._utils.progress import announce
from ..._utils.records import record
from ..._utils.typing import Array

# With more than this share of faults among its examples, a fit has learned from them.
_TAINTED = 0.002


@record("fault_record")
@dataclass(frozen=True, eq=False)
class FaultRecord:
    """All that a fit stores about the faults of its P flat entries.

    A field is None if it is not known, or if a compact copy does without it.

    Attributes
    ----------
    valid_range : the user's least and greatest value, which broadcast to (2, P)
    extremes : of shape (2, P): the least and greatest value that the fit has used
    excerpt : of shape (k, P): training rows that follow each other
    run_test, spike_test : of all entries, if they were learned from the whole record
    training : what the fit has learned from. "cleaned" data had their faults dropped,
        "faulty" ones have blatant faults, and "raw" ones may have lesser faults.
        "trusted" ones are those of a fit in format 3 or before, which keeps its tests.
    looks_ahead : whether a row's flags may depend on later rows
    detector : of the readings, if it was needed before the fit was stored
    """

    valid_range: Array | None = None
    fences: Fences | None = None
    extremes: Array | None = None
    excerpt: Array | None = None
    run_test: RunTest | None = None
    spike_test: SpikeTest | None = None
    training: str = "raw"
    looks_ahead: bool = False
    detector: FaultDetector | None = None


class FaultCheck(ABC):
    """Derives the tests of a fit's m readings, each when it is first needed."""

    def __init__(self, faults: FaultRecord) -> None:
        self.faults = faults

    @property
    @abstractmethod
    def entries(self) -> Array:
        """The flat entry of each reading, of shape (m,)."""

    @property
    @abstractmethod
    def _noise(self) -> Array:
        """The variance that each future reading has besides, of shape (m,)."""

    @abstractmethod
    def _all_fences(self) -> Fences:
        """Return the fences of all entries."""

    @abstractmethod
    def _examples(self) -> tuple[Array, Array]:
        """Return training readings (n, m) with their gaps filled, and those gaps."""

    def _prior(self) -> ReadingPrior | None:
        """Return the fit's prior of the readings, or None for that of the examples."""
        return None

    def _unlearned_series(self) -> SeriesTests:
        """Return the tests of runs and spikes, to be learned from the excerpt."""
        excerpt = self.faults.excerpt
        return SeriesTests(None if excerpt is None else excerpt[:, self.entries])

    @cached_property
    def reading_fences(self) -> Fences:
        """The fences of the readings."""
        if self.faults.detector:
            return self.faults.detector.fences
        return self._all_fences().at(self.entries).widened(10 * np.sqrt(self._noise))

    @cached_property
    def series_tests(self) -> SeriesTests:
        """The tests of the readings' runs and spikes."""
        faults = self.faults
        if faults.detector:
            return SeriesTests.known(
                faults.detector.run_test, faults.detector.spike_test
            )
        if faults.training == "trusted":
            return SeriesTests(None)
        if faults.run_test and faults.spike_test:
            run_test = faults.run_test.at(self.entries)
            return SeriesTests.known(run_test, faults.spike_test.at(self.entries))
        return self._unlearned_series()

    @cached_property
    def detector(self) -> FaultDetector:
        """All tests of the readings. Only dropping and flagging need them."""
        if self.faults.detector:
            return self.faults.detector
        announce("Learning to detect faults")
        fences = self.reading_fences
        if self.faults.training == "trusted":
            examples, gaps = self._examples()
            detector = fit_detector(
                examples, gaps, fences, self._noise, self._prior(), robust=False
            )
            return replace(detector, most_flagged=1.0)
        examples, gaps, prior, extremes = self._sound_examples()
        detector = fit_detector(examples, gaps, fences, self._noise, prior)
        if extremes is not None:
            detector = detector.with_range(extremes[:, self.entries])
        spike_test = self.series_tests.spike_test
        return replace(
            detector,
            run_test=self.series_tests.run_test,
            spike_test=spike_test.with_noise(self._noise) if spike_test else None,
            looks_ahead=self.faults.looks_ahead,
        )

    def _sound_examples(self) -> tuple[Array, Array, ReadingPrior | None, Array | None]:
        """Return `_examples` without faults, and the fit's prior and extremes.

        The last two are None if they have been learned from faults.
        """
        examples, gaps = self._examples()
        if self.faults.training == "cleaned":
            return examples, gaps, self._prior(), self.faults.extremes
        readings = np.where(gaps, np.nan, examples)
        flags = outliers_among(readings, self.reading_fences)
        if self.faults.training == "raw" and flags.mean() <= _TAINTED:
            return examples, gaps, self._prior(), self.faults.extremes
        readings[flags] = np.nan
        return fill_by_regression(readings), np.isnan(readings), None, None

    def with_detector(self) -> FaultRecord:
        """Return the record with its detector, which results then depend on."""
        return replace(self.faults, detector=self.detector)

    def to_store(self) -> FaultRecord:
        """Return the record, with the detector if that is known by now."""
        return self.with_detector() if "detector" in vars(self) else self.faults


class ImputerCheck(FaultCheck):
    """The check of an imputer's rows, in which every entry may be read.

    Parameters
    ----------
    fill : from flat rows with gaps to the same rows filled, under the fit's prior
    noise : of shape (P,): the variance that each future reading has besides
    extension : to the places without a record, if any
    """

    def __init__(
        self,
        faults: FaultRecord,
        fill: Callable[[Array], Array],
        noise: Array,
        extension: Extension | None,
    ) -> None:
        super().__init__(faults)
        self._fill = fill
        self._entry_noise = noise
        self._extension = extension

    @property
    def entries(self) -> Array:
        return np.arange(len(self._entry_noise))

    @property
    def _noise(self) -> Array:
        return self._entry_noise

    def _all_fences(self) -> Fences:
        assert self.faults.fences is not None
        return at_new_places(self.faults.fences, self._extension)

    def _examples(self) -> tuple[Array, Array]:
        rows = self.faults.excerpt
        assert rows is not None
        return self._fill(rows), np.isnan(rows)

    def compact(self) -> FaultRecord:
        """Return the least that gives the same flags and warnings."""
        return FaultRecord(extremes=self.faults.extremes, detector=self.detector)


def at_new_places(fences: Fences, extension: Extension | None) -> Fences:
    """Return the fences of all entries, with those of the places without a record.

    Such a place gets the reach of the widest fences in its map, about its kriged mean,
    and ten standard deviations of the error of kriging on top.
    """
    if extension is None:
        return fences
    median = fences.median.copy()
    limits = fences.limits.copy()
    for layer in extension.layers:
        reach = np.abs(limits[:, layer.recorded] - median[layer.recorded])
        widest = reach[np.isfinite(reach)].max(initial=0) or np.inf
        widest = widest + 10 * np.sqrt(extension.residual_variance[layer.new])
        median[layer.new] = extension.mean[layer.new]
        limits[:, layer.new] = median[layer.new] + [-widest, widest]
    return replace(fences, median=median, limits=limits)

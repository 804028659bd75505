"""What a fit knows of faults, and what a call does about them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._covariance.model import Model
from .._data import Layout
from .._inference import Decoder
from .._inference.decoder import Decoded
from .._inference.extended import ExtendedDecoder
from .._inference.faults import FaultDetector, fit_detector
from .._statistics.moments import Moments, default_examples
from .._statistics.screening import Fault, Fences, learn_fences
from .._statistics.screening.survey import sample_size
from .._statistics.screening.training import remembered_rows, spread
from .._statistics.statistics import Statistics
from .._utils.parameters import check_option
from .._utils.progress import announce
from .._utils.typing import Array
from .._utils.warning import warn
from ..exceptions import FaultyReadingWarning


def check_on_fault(on_fault: str) -> str:
    check_option(on_fault, "on_fault", ("warn", "drop", "ignore"))
    return on_fault


def warn_of_fault(fault: Fault | None, layout: Layout, name: str) -> None:
    """Name the place, the row, the value and the remedy, at the user's own line."""
    if fault is None:
        return
    more = f", nor can {fault.n_faults - 1:,} more" if fault.n_faults > 1 else ""
    cause = " That row is a total of other rows." if fault.is_total else ""
    warn(
        f"The value {fault.value:.7g} at {layout.describe(fault.entry)} in row "
        f"{fault.row} of {name} cannot be right{more}.{cause} Replace such values by "
        "NaN, or set on_fault='drop' to treat them as missing. If they are real, set "
        "on_fault='ignore'.",
        FaultyReadingWarning,
    )


def fences_of(moments: Moments) -> Fences:
    """Set the fences of a fit whose training data were not screened."""
    rows = remembered_rows(moments, sample_size(moments.mean.shape))
    return learn_fences(rows if len(rows) else _simulated(moments, slice(None)))


def fences_at_sensors(moments: Moments, decoder: Decoder, fences: Fences) -> Fences:
    """Pick the fences of the readings. New places get those of simulated ones."""
    fences = fences.at(decoder.entries)
    if (is_new := _is_new(moments, decoder)).any():
        return fences.where(~is_new, learn_fences(_examples(moments, decoder)[0]))
    return fences


def detector_of(
    moments: Moments, fitted: Model, decoder: Decoder, fences: Fences
) -> FaultDetector:
    """Learn to judge a decoder's readings, under the prior of its fit."""
    announce("Learning to detect faults")
    entries, noise, prior = decoder.entries, fitted.noise, None
    has_covariance = moments.sketch is not None and moments.n_samples > 1
    if has_covariance and not _is_new(moments, decoder).any():
        if not fitted.statistics.center:  # readings are judged about their own mean
            fitted = Model(Statistics(moments, True, None), fitted.sensors, noise)
        model = fitted.prior

        def covariance(group: Array) -> Array:
            block = model.block(entries[group], entries[group])
            own = model.diagonal[entries[group]] - block.diagonal()
            return block + np.diag(own.clip(0))

        prior = model.mean[entries], covariance
    return fit_detector(*_examples(moments, decoder), fences, noise[entries], prior)


def _is_new(moments: Moments, decoder: Decoder) -> Array:
    """Tell which sensors are in use at places without a record."""
    return decoder.usable & (moments.observed.ravel()[decoder.entries] == 0)


def _examples(moments: Moments, decoder: Decoder) -> tuple[Array, Array]:
    """Return readings of the training tensors with their gaps filled, and the gaps."""
    entries, size = decoder.entries, decoder.mean.size
    rows = spread(len(moments.examples), default_examples(entries.shape))
    if not len(rows):
        examples = _simulated(moments, entries)
        return examples, np.isnan(examples)
    examples, at = moments.examples.reshape(-1, size), np.ix_(rows, entries)
    gaps = moments.gaps.reshape(-1, size)[at] & ~_is_new(moments, decoder)
    if isinstance(decoder, ExtendedDecoder) and decoder.update:
        return decoder.stand_ins(examples[rows]), gaps
    return examples[at], gaps


def _simulated(moments: Moments, entries: Array | slice) -> Array:
    """Draw stand-ins for the examples, which the oldest stored samplers lack."""
    statistics = Statistics(moments, True, None)
    root = statistics.root()[:, entries]
    own = (statistics.variance.ravel()[entries] - np.square(root).sum(axis=0)).clip(0)
    rng, count = np.random.default_rng(0), sample_size(root.shape[1:])
    rows = rng.normal(size=(count, len(root))) @ root
    rows += np.sqrt(own) * rng.normal(size=rows.shape)
    return statistics.mean.ravel()[entries] + rows


@dataclass(eq=False)
class Watch:
    """Warns of one blatant fault in a call, however many chunks and threads it has.

    Attributes
    ----------
    fences : of the columns that it is shown, or None to warn of nothing
    name : that of the call's argument
    entries : the flat entry of each column, unless they are all entries
    """

    fences: Fences | None
    layout: Layout
    name: str
    entries: Array | None = None
    _reported: dict[str, Fault] = field(default_factory=dict, init=False)

    def __call__(self, rows: Array, first_row: int = 0) -> None:
        if self.fences is None or self._reported:
            return
        fault = Fault.first(self.fences.blatant(rows), rows, first_row)
        # `setdefault` is atomic, and unlike a lock it can be sent to a cluster.
        if fault and self._reported.setdefault("fault", fault) is fault:
            if self.entries is not None:
                fault = fault._replace(entry=int(self.entries[fault.entry]))
            warn_of_fault(fault, self.layout, self.name)


@dataclass(eq=False)
class Guard:
    """A decoder for the length of one call, with the call's handling of faults.

    Attributes
    ----------
    watch : is shown the readings
    detector : if faults are to be dropped
    """

    decoder: Decoder
    layout: Layout
    watch: Watch
    detector: FaultDetector | None = None

    @cached_property
    def memory(self) -> int:
        """How many earlier rows a result depends on."""
        return self.decoder.memory + (self.detector.memory if self.detector else 0)

    def prepare(self, readings: Array, n_past: int = 0) -> tuple[Array, int]:
        """Return the rows that the decoder needs, with NaN for what is dropped.

        The number of those that only lead in comes with them.
        """
        if self.detector is None:
            return readings, n_past
        start = max(n_past - self.decoder.memory, 0)
        flags = self.detector.flag(readings, start)
        return np.where(flags, np.nan, readings[start:]), n_past - start

    def decode(
        self,
        readings: Array,
        return_std: bool = False,
        dtype: Any = np.float64,
        n_past: int = 0,
    ) -> Decoded:
        readings, n_past = self.prepare(readings, n_past)
        return self.decoder.decode(readings, return_std, dtype, n_past)

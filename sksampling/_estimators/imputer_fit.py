"""The imputer's fit from top to bottom, its result, and one call of that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._covariance.spatial.places import Places
from .._data import Layout
from .._data.times.samples import SampleTimes
from .._inference.imputation.fit import choose_gap_model
from .._inference.imputation.imputation import Imputation, extend
from .._inference.imputation.memory import check_fill_size, check_fit_size
from .._inference.imputation.series.fit import SeriesSettings, fit_series
from .._inference.imputation.series.model import SeriesModel
from .._statistics.digests import digest_rows
from .._utils.records import record
from .._utils.typing import Array
from .._utils.warning import silenced
from .faults import FaultRecord, ImputerCheck, RowGuard, screen_record
from .imputer_time import Timing, calendar_periods


class ImputerRequest(NamedTuple):
    """The checked parameters of an imputer, for tensors of one layout.

    periods : in the unit of the times, or None to find them
    noise, bounds : of shapes (P,) and (2, P), for the P flat entries
    """

    layout: Layout
    timing: Timing
    history: int
    causal: bool
    periods: list[float] | None
    noise: Array
    bounds: Array | None
    places: Places | None
    on_fault: str
    valid_range: Any
    seed: int


@record("imputer_fit")
@dataclass(frozen=True, eq=False)
class ImputerFit:
    """The result of `TensorImputer.fit`.

    Attributes
    ----------
    imputation : fills a row from its own readings
    in_order : whether rows are in time order
    series : adds what the other rows tell; None if they tell nothing
    timing : None in a fit of format 3, whose `imputation` takes the rows to be even
    digests : recognise the training rows; None in a fit of format 3
    """

    layout: Layout
    imputation: Imputation
    n_samples: int
    in_order: bool
    faults: FaultRecord
    series: SeriesModel | None
    timing: Timing | None
    digests: Array | None

    @cached_property
    def fault_check(self) -> ImputerCheck:
        """What judges the readings."""
        imputation = self.imputation
        return ImputerCheck(
            self.faults,
            self._fill_without_times,
            imputation.noise,
            imputation.extension,
        )

    @property
    def needs_runs(self) -> bool:
        """Whether a row's result depends on the whole of its run."""
        return self.in_order or (
            self.timing is not None and self.timing.max_gap is not None
        )

    def compact(self) -> "ImputerFit":
        """Return the fit without the rows that are kept to learn what a fault is."""
        return replace(self, faults=self.fault_check.compact())

    def times(self, X: Any) -> SampleTimes:
        """Check the times of X, and return them. Where none matter, they count rows."""
        with silenced():
            n_samples = self.layout.open_whole(X, may_lack=True)[1].shape[0]
        if self.timing and (self.in_order or self.timing.is_gap_a_span):
            return self.timing.read(self.layout, X, n_samples)
        times = SampleTimes.even(n_samples)
        return (
            replace(times, restarts=self.layout.restarts(X)) if self.in_order else times
        )

    def at(self, times: Array | None, clock: str) -> tuple[Imputation, Array | None]:
        """Return what fills one run of rows at (n,) times, and those times in rows."""
        if times is None or not self.in_order:
            return self.imputation, None
        in_rows = times / self.timing.row_step if self.timing else times
        if self.series is None:
            return self.imputation, in_rows
        model: Any = self.series.at(self.imputation.model, times, is_dated=bool(clock))
        return replace(self.imputation, model=model), in_rows

    def fill_rows(self, rows: Array, times: SampleTimes) -> tuple[Array, Array]:
        """Return (n, P) rows filled, and their error bars, whatever `max_gap` is."""
        filled = np.empty(rows.shape)
        std = np.empty(rows.shape)
        for run in times.runs:
            imputation, steps = self.at(times.values[run], times.clock)
            filled[run], std[run] = imputation.fill(rows[run], np.float64, steps)
        return filled, std

    def _fill_without_times(self, rows: Array) -> Array:
        return self.imputation.model.estimate(rows).mean


def refuse_infinity(rows: Array) -> None:
    """Raise a ValueError if the (n, P) rows of X hold infinity."""
    if np.isinf(rows).any():
        raise ValueError(
            "X contains infinity. Replace it by NaN to mark it as missing."
        )


def read_rows(layout: Layout, X: Any) -> Array:
    """Return the training tensors as (n, P) rows, if they fit in memory."""
    n_samples = layout.blocks(X).shape[0]
    check_fit_size(n_samples, layout.labels.size)
    rows = layout.head(X, n_samples).reshape(n_samples, -1)
    refuse_infinity(rows)
    if np.isnan(rows).all():
        raise ValueError("X is all NaN, so there is nothing to learn from.")
    return rows


def learn_imputer(
    request: ImputerRequest, rows: Array, times: SampleTimes
) -> tuple[ImputerFit, bool]:
    """Fit (n, P) rows with gaps. Also tell whether a fault was warned of."""
    layout = request.layout
    in_order = request.history > 0
    check_fit_size(len(rows), rows.shape[1], is_series=in_order)
    digests = digest_rows(rows)
    rows, faults, has_warned = screen_record(
        rows,
        layout,
        request.on_fault,
        request.valid_range,
        looks_ahead=in_order and not request.causal,
    )
    if request.places:
        request.places.check(~np.isnan(np.fmax.reduce(rows)))

    series = None
    if in_order:
        settings = SeriesSettings(
            request.history,
            request.causal,
            request.periods,
            calendar_periods(times.clock),
            request.seed,
        )
        model, series = fit_series(
            rows, times.values, times.elapsed, layout.shape, request.noise, settings
        )
    else:
        model, _ = choose_gap_model(
            rows, layout.shape, request.noise, seed=request.seed
        )

    extension = None
    if request.places:
        steps = times.elapsed / times.step if in_order else None
        model, extension = extend(model, rows, request.places, request.noise, steps)
    imputation = Imputation(
        model, extension, request.noise, request.bounds, request.causal
    )
    fit = ImputerFit(
        layout, imputation, len(rows), in_order, faults, series, request.timing, digests
    )
    # Results depend on a detector that drops, so it is learned now and stored.
    return fit.compact() if request.on_fault == "drop" else fit, has_warned


class Call:
    """A fit for the length of one call on X, which may come in several pieces.

    Attributes
    ----------
    route : tells the layout which rows to hand over together, and who is to see them
    """

    def __init__(self, fit: ImputerFit, X: Any, on_fault: str) -> None:
        self.fit = fit
        self.guard = RowGuard(fit.fault_check, fit.layout, on_fault)
        self.route: dict[str, Any] = {
            "memory": self.guard.memory,
            "watch": self.guard.watch,
        }
        self.clock = ""
        if fit.needs_runs:
            times = fit.times(X)
            self.clock = times.clock
            self.route |= {"in_order": True, "times": times.values}

    def fill(
        self, rows: Array, n_past: int, dtype: Any, times: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the (n, P) rows after the first `n_past` filled, and their bars."""
        check_fill_size(len(rows), rows.shape[1], is_series=self.fit.series is not None)
        rows = self.guard.drop(rows, n_past)
        imputation, steps = self.fit.at(times, self.clock)
        filled, std = imputation.fill(rows, dtype, steps)
        self._empty_long_gaps(rows, times, filled, std)
        self.guard.check_fills(filled, rows)
        return filled, std

    def draw(
        self,
        rows: Array,
        n_past: int,
        dtype: Any,
        count: int,
        rng: np.random.Generator,
        times: Array | None = None,
    ) -> Array:
        """Return (count, n, P) draws of the rows after the first `n_past`."""
        rows = self.guard.drop(rows, n_past)
        imputation, steps = self.fit.at(times, self.clock)
        draws = imputation.draw(rows, count, rng, dtype, steps)
        self._empty_long_gaps(rows, times, draws)
        return draws

    def _empty_long_gaps(
        self, rows: Array, times: Array | None, *results: Array
    ) -> None:
        """Put NaN back into the results, at the gaps that are beyond `max_gap`."""
        timing = self.fit.timing
        if timing is None or timing.max_gap is None or times is None:
            return
        # A place without a record is one long gap, which the user has asked to fill.
        has_record = ~np.isnan(self.fit.imputation.model.mean)
        is_too_long = timing.is_too_long(rows, times) & has_record
        for result in results:
            result[..., is_too_long] = np.nan

"""How wrong an imputer's fills are: `score` and `gap_table`.

Both hide runs of known values, fill them, and compare. Which values they hide depends
on X alone, so that imputers with different parameters are tried on the same ones.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._data.gap_table import gap_table
from .._data.times.samples import SampleTimes
from .._data.times.spans import is_span, read_length
from .._inference.imputation.memory import check_fill_size
from .._inference.imputation.series.interpolation import interpolate, runs_of_gaps
from .._inference.imputation.trial_gaps import hide_trial_gaps, typical_lengths
from .._statistics.digests import share_found
from .._utils.extras import require
from .._utils.parameters import check_integer, check_option
from .._utils.seeds import fixed_generator
from .._utils.typing import Array, Shape
from .._utils.warning import silenced, warn
from .faults import RowGuard
from .imputer_fit import ImputerFit, learn_imputer, refuse_infinity

# Values are hidden again until each row of a table rests on so many runs, or until the
# rounds are used up. A round of the training data costs a fit.
_ENOUGH_RUNS = 400
_ENOUGH_RUNS_AT_A_PLACE = 30
_MAX_ROUNDS = 20
_MAX_REFITS = 6
# X counts as training data if more than this share of its rows are.
_TRAINED_SHARE = 0.1
_Z_95 = 1.959964


class GapReportMixin:
    """Measures an imputer's errors at values that it hides."""

    _fitted: Any
    _request: Any
    on_fault: str

    def score(self, X: Any, y: Any = None) -> float:
        """Hide known values of X, and return minus the relative error of their fills.

        The hidden runs are like the gaps that X has, and are the same whatever the
        parameters, so `GridSearchCV` and `cross_val_score` need no scorer. As usual,
        the score of the training data is too good; :meth:`gap_table` allows for that.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors, which may have gaps. They are read into memory.
        y : None
            Ignored.

        Returns
        -------
        float
            Minus the squared error of the fills over that of `mean_`. Zero is perfect,
            and -1 is no better than the mean.
        """
        fit = self._fitted
        raw, times = _read(fit, X)
        rows = self._sound(raw)
        run_lengths = runs_of_gaps(raw)
        lengths = typical_lengths(run_lengths)
        rng = fixed_generator()
        mean = fit.imputation.mean
        error = mean_error = 0.0
        count = 0
        for _ in range(_n_rounds(rows, refits=False)):
            hidden = hide_trial_gaps(run_lengths, fit.layout.shape, lengths, rng)
            filled, _ = fit.fill_rows(np.where(hidden, np.nan, rows), times)
            scored = hidden & ~np.isnan(rows) & ~np.isnan(mean)
            error += np.square(filled - rows)[scored].sum()
            mean_error += np.square(mean - rows)[scored].sum()
            count += scored.sum()
            if count >= _ENOUGH_RUNS * sum(lengths):
                break
        if not mean_error > 0:
            raise ValueError(
                "The score is undefined, because X has no value to hide that differs "
                "from the training mean. Score more samples."
            )
        return -float(error / mean_error)

    def gap_table(self, X: Any, lengths: Any = None, by: str | None = None) -> Any:
        """Tell how wrong the fills are in gaps of each length, beside plain methods.

        Runs of known values are hidden, at entries that tend to be missing together,
        and filled. If X is the training data, a copy of the imputer is first fitted
        without them, up to six times. So the errors are always at values that the
        model has not seen. `max_gap` is not applied, as the table helps to choose it.

        Parameters
        ----------
        X : array-like of shape (n_samples, N_1, ..., N_R) or (n_samples, n_features)
            Tensors, which may have gaps: the whole training data, or other data. They
            are read into memory.
        lengths : list of int or of spans, default=None
            The lengths of the gaps, in rows or as spans such as "6h". None takes a few
            that the gaps of X have; or 1, 4, 16 and 64, if it has none.
        by : {None, "place"}, default=None
            With "place", each entry has its own rows, as columns in unlike units need.

        Returns
        -------
        pandas.DataFrame
            Indexed by `length`, or by `place` and `length`. It has the `count` of
            hidden values, the `rmse` of their fills, the `coverage` of the 95%
            intervals, the `interpolation_rmse` of a straight line across each gap (with
            `causal`, of the last reading), and the `mean_rmse` of the training mean.
        """
        fit = self._fitted
        require("pandas", "pandas")
        check_option(by, "by", (None, "place"))
        raw, times = _read(fit, X)
        run_lengths = runs_of_gaps(raw)
        if lengths is None:
            labels = lengths = _default_lengths(raw, fit.layout.shape)
        else:
            labels, lengths = _read_lengths(lengths, times)

        request = None
        if _is_training_data(fit, raw):
            with silenced():  # the fit has given these warnings
                request, training_times = self._request(X, fit.layout)
        rows = self._sound(raw)
        is_scored = ~np.isnan(rows) & ~np.isnan(fit.imputation.mean)
        has_readings = is_scored.any(axis=0)
        rng = fixed_generator()
        sums = np.zeros((5, rows.shape[1], len(lengths)))
        for _ in range(_n_rounds(rows, refits=request is not None)):
            hidden = hide_trial_gaps(run_lengths, fit.layout.shape, lengths, rng)
            gappy = np.where(hidden, np.nan, rows)
            if request:
                with silenced():
                    fit = learn_imputer(request, gappy, training_times)[0]
            sums += _error_sums(fit, gappy, times, rows, lengths)
            n_runs = sums[0, has_readings] / lengths
            if by and (n_runs >= _ENOUGH_RUNS_AT_A_PLACE).all():
                break
            if not by and (n_runs.sum(axis=0) >= _ENOUGH_RUNS).all():
                break

        _warn_of_untried(labels, sums[0].sum(axis=0))
        entries = np.flatnonzero(has_readings) if by else None
        sums = sums[:, has_readings] if by else sums.sum(axis=1)
        return gap_table(fit.layout, labels, entries, _columns(sums))

    def _sound(self, rows: Array) -> Array:
        """Return (n, P) rows less the faults that `on_fault` drops, or warn of any."""
        fit = self._fitted
        guard = RowGuard(fit.fault_check, fit.layout, self.on_fault)
        guard.watch(rows)
        return guard.drop(rows)


def _read(fit: ImputerFit, X: Any) -> tuple[Array, SampleTimes]:
    """Return X as (n, P) rows in the fitted order, and their times."""
    tensors = fit.layout.open_whole(X, may_lack=True)[1]
    n_samples = tensors.shape[0]
    check_fill_size(n_samples, fit.layout.labels.size, is_series=fit.series is not None)
    rows = tensors.head(n_samples).reshape(n_samples, -1)
    refuse_infinity(rows)
    if np.isnan(rows).all():
        raise ValueError("X is all NaN, so it has no known value to hide.")
    return rows, fit.times(X)


def _n_rounds(rows: Array, refits: bool) -> int:
    """Return how often values may be hidden. Large data need, and can afford, few."""
    if refits:
        return int(np.clip(np.sqrt(2**19 / rows.size), 1, _MAX_REFITS))
    return int(np.clip(2**21 / rows.size, 1, _MAX_ROUNDS))


def _is_training_data(fit: ImputerFit, rows: Array) -> bool:
    """Tell whether (n, P) rows are training data, and warn if only a small part."""
    if fit.digests is None:
        return len(rows) == fit.n_samples
    share = share_found(fit.digests, rows)
    if share * fit.n_samples <= _TRAINED_SHARE * len(rows):
        return False
    if 2 * len(rows) < fit.n_samples:
        warn(
            "X is a small part of the training data. The table is that of an imputer "
            "fitted on X alone, and may overstate the errors. Pass all of the training "
            "data, or samples that the fit has not seen."
        )
    return True


def _default_lengths(rows: Array, shape: Shape) -> list[int]:
    """Return the typical lengths of the gaps of (n, P) rows, if such can be made.

    Where readings are sparse, as in every second row, hiding one joins two real gaps.
    The lengths are then those that result.
    """
    run_lengths = runs_of_gaps(rows)
    lengths = typical_lengths(run_lengths)
    hidden = hide_trial_gaps(run_lengths, shape, lengths, fixed_generator())
    made = runs_of_gaps(np.where(hidden, np.nan, rows)) * hidden
    return lengths if np.isin(lengths, made).any() else typical_lengths(made)


def _read_lengths(lengths: Any, times: SampleTimes) -> tuple[list[Any], list[int]]:
    """Check the argument `lengths`. Return it as a list, and in numbers of rows."""
    if is_span(lengths) or not isinstance(lengths, Iterable):
        lengths = [lengths]
    labels: dict[Any, Any] = {}
    for length in lengths:
        if is_span(length):
            duration = read_length(length, "lengths", times.clock, times.step)
            n_rows = max(round(duration / times.step), 1)
        else:
            n_rows = check_integer(length, "Each of lengths")
        if n_rows >= len(times.values):
            raise ValueError(
                f"A gap of length {length!r} leaves none of the {len(times.values):,} "
                "samples of X to fill it from. Pass shorter lengths, or more samples."
            )
        labels.setdefault(n_rows, length)
    if not labels:
        raise ValueError("lengths is empty. Pass None for those of the real gaps.")
    return list(labels.values()), list(labels)


def _error_sums(
    fit: ImputerFit, gappy: Array, times: SampleTimes, truth: Array, lengths: list[int]
) -> Array:
    """Fill (n, P) rows, and sum the errors at the values that only `truth` has.

    The result is (5, P, len(lengths)): the count, the squared error, the count within
    the intervals, and the squared errors of interpolation and of the mean. A run that
    has merged with a real gap counts only if it then has one of the lengths.
    """
    mean = fit.imputation.mean
    filled, std = fit.fill_rows(gappy, times)
    causal = fit.imputation.causal
    line = np.vstack(
        [interpolate(gappy[r], times.values[r], causal) for r in times.runs]
    )
    line = np.where(np.isnan(line), mean, line)

    is_scored = np.isnan(gappy) & ~np.isnan(truth) & ~np.isnan(mean)
    run_lengths = runs_of_gaps(gappy)
    sums = np.empty((5, len(mean), len(lengths)))
    for column, length in enumerate(lengths):
        cells = np.nonzero(is_scored & (run_lengths == length))
        entries = cells[1]
        error = filled[cells] - truth[cells]
        terms = (
            None,
            error**2,
            np.abs(error) <= _Z_95 * std[cells],
            (line[cells] - truth[cells]) ** 2,
            (mean[entries] - truth[cells]) ** 2,
        )
        sums[..., column] = [np.bincount(entries, term, len(mean)) for term in terms]
    return sums


def _columns(sums: Array) -> dict[str, Array]:
    """Turn what `_error_sums` gives into a table's columns, with NaN at no count."""
    count = sums[0]
    squared, covered, of_line, of_mean = sums[1:] / np.where(count, count, np.nan)
    return {
        "count": count.astype(np.int64),
        "rmse": np.sqrt(squared),
        "coverage": covered,
        "interpolation_rmse": np.sqrt(of_line),
        "mean_rmse": np.sqrt(of_mean),
    }


def _warn_of_untried(labels: list[Any], counts: Array) -> None:
    """Warn of the lengths at which no value was hidden."""
    untried = [label for label, count in zip(labels, counts) if not count]
    if untried:
        warn(
            f"X has no room between its readings for gaps of the lengths {untried}, so "
            "their errors are NaN. Pass other lengths, or fewer, or more samples."
        )

"""Linear interpolation in time, and the sizes of the gaps that it bridges."""

import numpy as np

from ...._utils.typing import Array


def interpolate(rows: Array, times: Array, causal: bool = False) -> Array:
    """Fill each column linearly in time, and with its nearest reading at the ends.

    Parameters
    ----------
    rows : (n_rows, n_entries), with NaN at the gaps
    times : (n_rows,), rising
    causal : if true, a gap takes the latest reading before it, or else stays NaN

    Returns
    -------
    filled : (n_rows, n_entries); NaN in a column without readings
    """
    if causal:
        before, _ = bracketing_rows(np.isnan(rows))
        return np.take_along_axis(rows, before.clip(0), axis=0)
    columns = rows.T.copy()
    for column in columns:
        gaps = np.isnan(column)
        if not gaps.all():
            column[gaps] = np.interp(times[gaps], times[~gaps], column[~gaps])
    return columns.T


def bracketing_rows(gaps: Array) -> tuple[Array, Array]:
    """Return the rows of the readings before and after each cell of a mask of gaps.

    They are -1 and ``len(gaps)`` where there is none, and a reading's are its own.
    """
    n_rows = len(gaps)
    row = np.arange(n_rows, dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(gaps, -1, row))
    after = np.minimum.accumulate(np.where(gaps, n_rows, row)[::-1])[::-1]
    return before, after


def runs_of_gaps(rows: Array) -> Array:
    """Return the number of rows in each cell's run of NaN; zero at the readings."""
    before, after = bracketing_rows(np.isnan(rows))
    return (after - before - 1).clip(0)


def gap_spans(rows: Array, times: Array, step: float) -> Array:
    """Return how long each cell's run of NaN lasts; zero at the readings.

    That is the time between the readings around it less one `step`, so that k even
    rows last k steps.
    """
    before, after = bracketing_rows(np.isnan(rows))
    padded = np.concatenate([[times[0] - step], times, [times[-1] + step]])
    return (padded[after + 1] - padded[before + 1] - step).clip(0)

"""Linear interpolation in time, and the sizes of the gaps that it bridges.

x(t) = x(a) + (x(b) - x(a)) (t - a) / (b - a),    for the readings at a < t < b
"""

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

    Both have the (n_rows, n_entries) shape of the mask. They are -1 and n_rows where
    there is no such reading. At a reading, both are its row.
    """
    n_rows = len(gaps)
    row = np.arange(n_rows, dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(gaps, -1, row))
    after = np.minimum.accumulate(np.where(gaps, n_rows, row)[::-1])[::-1]
    return before, after


def runs_of_gaps(rows: Array) -> Array:
    """Return (n_rows, n_entries): the rows in each cell's run of NaN; zero if read."""
    before, after = bracketing_rows(np.isnan(rows))
    return (after - before - 1).clip(0)


def gap_spans(rows: Array, times: Array, step: float) -> Array:
    """Return (n_rows, n_entries): how long each cell's run of NaN lasts; zero if read.

    That is the time between the readings around it less one `step`, so that k even
    rows last k steps.
    """
    before, after = bracketing_rows(np.isnan(rows))
    padded = np.concatenate([[times[0] - step], times, [times[-1] + step]])
    return (padded[after + 1] - padded[before + 1] - step).clip(0)

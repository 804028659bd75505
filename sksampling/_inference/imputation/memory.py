"""What the imputer holds at its peak, so that it can refuse before it takes that.

The figures count float64 values. They are upper bounds on measured peaks.
"""

from ..._covariance.factor import MAX_RANK
from ..._utils.limits import check_size

# Copies of the rows that a fit holds, and that filling them does.
_FIT_COPIES = 12
_FILL_COPIES = 6
# A series is filled from several estimates of each gap, all of which are held at once.
_SERIES_COPIES = 44
# What a fit holds for each entry, for each factor and however few the rows are.
_VALUES_PER_FACTOR = 8
_VALUES_PER_ENTRY = 96
# Both also work on pieces, which hold so many copies of the rows, up to so many values.
_FIT_PIECES = (128, 2**24)
_FILL_PIECES = (8, 2**22)


def check_fit_size(n_rows: int, n_entries: int, *, is_series: bool = False) -> None:
    """Raise a ValueError if a fit to (n_rows, n_entries) would pass `max_memory`."""
    copies = _SERIES_COPIES if is_series else _FIT_COPIES
    for_factors = _VALUES_PER_FACTOR * min(n_rows, MAX_RANK)
    overhead = _overhead(n_rows, n_entries, *_FIT_PIECES)
    check_size(
        (copies * n_rows + for_factors + overhead, n_entries),
        f"Fitting an imputer to {n_rows:,} samples of {n_entries:,} entries",
        "Fit it to fewer of them, as transform can then fill them all, or fill large "
        "maps in tiles.",
    )


def check_fill_size(n_rows: int, n_entries: int, *, is_series: bool = False) -> None:
    """Raise a ValueError if filling (n_rows, n_entries) would pass `max_memory`."""
    copies = _SERIES_COPIES if is_series else _FILL_COPIES
    overhead = _overhead(n_rows, n_entries, *_FILL_PIECES)
    check_size(
        (copies * n_rows + overhead, n_entries),
        f"Filling {n_rows:,} samples of {n_entries:,} entries at once",
        "Fill fewer of them at a time.",
    )


def _overhead(n_rows: int, n_entries: int, copies: int, most: int) -> float:
    """Return what is held for each entry besides the copies of the rows."""
    return _VALUES_PER_ENTRY + min(copies * n_rows, most / n_entries)

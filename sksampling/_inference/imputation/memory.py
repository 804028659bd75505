"""What the imputer holds at its peak, so that it can refuse before it takes that.

The figures are float64 values, measured by `benchmarks/clouds.py`.
"""

from ..._covariance.factor import MAX_RANK
from ..._utils.limits import check_size

# Copies of the rows that a fit holds, and that filling them does.
_FIT_COPIES = 12
_FILL_COPIES = 6
# What a fit holds for each entry, for each factor and however few the rows are.
_VALUES_PER_FACTOR = 8
_VALUES_PER_ENTRY = 64


def check_fit_size(n_rows: int, n_entries: int) -> None:
    """Raise a ValueError if a fit to (n_rows, n_entries) would pass `max_memory`."""
    for_factors = _VALUES_PER_FACTOR * min(n_rows, MAX_RANK)
    check_size(
        (_FIT_COPIES * n_rows + for_factors + _VALUES_PER_ENTRY, n_entries),
        f"Fitting an imputer to {n_rows:,} samples of {n_entries:,} entries",
        "Fit it to fewer of them, as transform can then fill them all, or fill large "
        "maps in tiles.",
    )


def check_fill_size(n_rows: int, n_entries: int) -> None:
    """Raise a ValueError if filling (n_rows, n_entries) would pass `max_memory`."""
    check_size(
        (_FILL_COPIES * n_rows + _VALUES_PER_ENTRY, n_entries),
        f"Filling {n_rows:,} samples of {n_entries:,} entries at once",
        "Fill fewer of them at a time.",
    )

"""Which readings of a series to hide, so that every length of gap is tried.

This is cross-validation in blocks (Roberts and others, "Cross-validation strategies for
data with temporal, spatial, hierarchical, or phylogenetic structure", 2017). The blocks
last 1, 2, 4, ... rows, and cover one entry, a band of entries, or all of them.
"""

import numpy as np

from ...._utils.typing import Array

# Runs last up to so many steps, or up to the second share of the record.
_LONGEST_RUN = 400
_LONGEST_SHARE = 1 / 6
# The shares of the cells that are hidden: in runs at one entry, in runs at a band of
# entries, in outages of all, in the shapes of the real gaps, and in a sparse stretch.
_SINGLE = 0.12
_BANDS = 0.02
_OUTAGES = 0.03
_REAL = 0.04
_SPARSE = 0.02
# The sparse stretch loses this share of its cells, to try rows with few readings.
_SPARSITY = 0.7
# An entry keeps at least so many readings to learn from.
_LEAST_KEPT = 3


def hide_runs(seen: Array, rng: np.random.Generator) -> Array:
    """Return a mask of about a fifth of the (n_rows, n_entries) readings `seen`."""
    n_rows, size = seen.shape
    hidden = _runs(n_rows, size, 1, _SINGLE, _LONGEST_RUN, rng)
    hidden |= _runs(n_rows, size, max(size // 3, 1), _BANDS, _LONGEST_RUN // 4, rng)
    hidden |= _runs(n_rows, size, size, _OUTAGES, _LONGEST_RUN // 4, rng)

    # The gaps of other rows fall on a stretch that is long enough to hide their share.
    missing = 1 - seen.mean()
    stretch = _stretch(n_rows, min(_REAL / max(missing, 1e-9), 1), rng)
    hidden[stretch] |= ~seen[(stretch + rng.integers(n_rows)) % n_rows]
    stretch = _stretch(n_rows, _SPARSE / _SPARSITY, rng)
    hidden[stretch] |= rng.random((len(stretch), size)) < _SPARSITY

    hidden &= seen
    return hidden & ((seen & ~hidden).sum(axis=0) >= _LEAST_KEPT)


def _runs(
    n_rows: int,
    size: int,
    width: int,
    share: float,
    longest: int,
    rng: np.random.Generator,
) -> Array:
    """Return a mask of runs in time, each at `width` adjacent entries.

    Their lengths double from one row. A longer length gets more of the cells, since the
    errors of one run go together.
    """
    longest = max(min(longest, int(_LONGEST_SHARE * n_rows)), 1)
    lengths = 2 ** np.arange(int(np.log2(longest)) + 1)
    cells = lengths**0.2 / (lengths**0.2).sum() * share * n_rows * size
    # Rounding at random keeps the expected share, even if it is less than one run.
    counts = np.floor(cells / (lengths * width) + rng.random(len(lengths))).astype(int)
    length = np.repeat(lengths, counts)
    # A run may pass an end of the record, as when a sensor dies.
    first_row = rng.integers(1 - length // 2 - 1, n_rows - length // 2)
    first_entry = rng.integers(size - width + 1, size=len(length))
    # Each rectangle is marked at its corners, and filled by two cumulative sums.
    corners = np.zeros((n_rows + 1, size + 1), dtype=np.int32)
    for row, row_sign in (first_row, 1), (first_row + length, -1):
        for entry, entry_sign in (first_entry, 1), (first_entry + width, -1):
            np.add.at(corners, (row.clip(0, n_rows), entry), row_sign * entry_sign)
    return np.asarray(corners.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0)


def _stretch(n_rows: int, share: float, rng: np.random.Generator) -> Array:
    """Return a share of the rows, in one piece that may wrap around."""
    return (rng.integers(n_rows) + np.arange(round(share * n_rows))) % n_rows

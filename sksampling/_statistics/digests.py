"""Recognise training rows later, without keeping them.

Each row has a checksum, and the smallest few are kept. They are a random sample of the
rows, so the share of them that other data have is the share of the rows that those have
(Broder, "On the Resemblance and Containment of Documents", 1997).
"""

import zlib

import numpy as np

from .._utils.typing import Array

# A sample of this size tells a share to within three points.
_N_KEPT = 256
# A checksum covers so many values at least, since a few rounded ones recur by chance.
_LEAST_VALUES = 16


def digest_rows(rows: Array) -> Array:
    """Return up to 256 checksums of (n, P) rows, by which to recognise them."""
    return _checksums(rows)[:_N_KEPT].copy()


def share_found(digests: Array, rows: Array) -> float:
    """Return the share of the `digests` whose rows are among `rows` (n, P)."""
    return float(np.isin(digests, _checksums(rows)).sum() / max(len(digests), 1))


def _checksums(rows: Array) -> Array:
    """Return the sorted, distinct checksums of rows. Narrow rows are joined first."""
    with np.errstate(over="ignore"):
        # Single precision survives a file, and NaN has several bit patterns.
        values = np.nan_to_num(rows.astype(np.float32, order="C"), copy=False, nan=-1)
    span = min(-(-_LEAST_VALUES // rows.shape[1]), len(rows))
    starts = range(len(rows) - span + 1)
    checksums = (zlib.crc32(values[start : start + span].data) for start in starts)
    return np.unique(np.fromiter(checksums, np.uint32, len(starts)))

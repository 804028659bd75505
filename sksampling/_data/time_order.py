"""The order of the samples, for decoders that use the past."""

import warnings
from collections.abc import Container, Hashable
from typing import Any

import numpy as np

from .._utils.extras import is_xarray
from .coordinates import Coordinate, stands_for
from .tables import library_of

# Calendar months differ by less than this, and a skipped sample by more.
_UNEVEN = 1.5


def check_time_order(*batches: Any, modes: Container[Hashable]) -> None:
    """Refuse times that do not increase through `batches`, and warn of uneven ones."""
    found = [own for X in batches if (own := _times(X, modes)) is not None]
    if not found:
        return
    times = found[0].append(found[1:])
    if (late := np.flatnonzero(~np.asarray(times[1:] > times[:-1]))).size:
        raise ValueError(
            f"With history, samples must be in time order, but {times[late[0] + 1]} "
            f"follows {times[late[0]]}. Sort them by time, drop repeated times, and "
            "split them without shuffling."
        )
    if len(times) < 3 or (steps := _steps(times)) is None:
        return
    if steps.max() / steps.min() > _UNEVEN:
        at = steps.argmax()
        warnings.warn(
            f"With history, samples are taken to be evenly spaced, but {times[at + 1]} "
            f"follows {times[at]}. Insert samples of NaN for the times between.",
            stacklevel=2,
        )


def last_samples(X: Any, count: int, modes: Container[Hashable]) -> Any:
    """Return up to `count` samples from the end, unread; None if X has none."""
    if is_xarray(X):
        dims = [dim for dim in X.dims if dim not in modes]
        if len(dims) != 1:
            return X
        return X.tail({dims[0]: count}) if X.sizes[dims[0]] else None
    if not len(X):
        return None
    return X.iloc[-count:] if library_of(X) == "pandas" else X[max(len(X) - count, 0) :]


def _times(X: Any, modes: Container[Hashable]) -> Any:
    """Return the pandas Index of the samples, if it holds times."""
    indexes = {}
    if is_xarray(X):
        indexes = {dim: X.get_index(dim) for dim in X.dims if dim in X.xindexes}
    elif library_of(X) == "pandas":
        indexes = {X.index.name: X.index}
    for dim, index in indexes.items():
        if dim in modes or index.nlevels > 1 or not len(index):
            continue
        first = Coordinate.of(index[:1], attrs=X[dim].attrs if is_xarray(X) else {})
        is_text = first.values.dtype.kind in "OSU" and not first.holds_times
        if not is_text and (index.dtype.kind == "m" or stands_for("time", dim, first)):
            return index
    return None


def _steps(times: Any) -> Any:
    if hasattr(times, "asi8") and times.asi8 is not None:  # dates, durations, periods
        return np.diff(times.asi8)
    return np.diff(times.to_numpy(float)) if times.dtype.kind in "iuf" else None

"""Reads the pairs of a least and a greatest value: `bounds` and `valid_range`."""

from typing import Any

import numpy as np

from .._data import Layout
from .._utils.typing import Array


def read_bounds(layout: Layout, bounds: Any, name: str = "bounds") -> Array | None:
    """Return the least and the greatest value of the parameter `name`, or None.

    They are of shape (2, 1) if all P entries have the same, and else (2, P).
    """
    if bounds is None:
        return None
    is_array = isinstance(bounds, np.ndarray) and bounds.ndim > 0
    if not (is_array or isinstance(bounds, tuple | list)) or len(bounds) != 2:
        raise ValueError(
            f"{name} must be a pair (low, high), each a number, a map or None, such as "
            f"(0, None); got {bounds!r}."
        )
    both = np.empty((2, int(np.prod(layout.shape))))
    for side, unbounded in enumerate([-np.inf, np.inf]):
        both[side] = unbounded
        if bounds[side] is not None:
            given = layout.read_map(bounds[side], f"{name}[{side}]", optional=True)
            both[side] = np.where(np.isnan(given), unbounded, given).ravel()
    low, high = both
    is_empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if is_empty.any():
        entry = int(is_empty.argmax())
        verb = "leave" if name == "bounds" else "leaves"
        raise ValueError(
            f"{name} {verb} no value for {layout.describe(entry)}: they are "
            f"({low[entry]:g}, {high[entry]:g}). Give (low, high) in that order."
        )
    return both[:, :1].copy() if (both == both[:, :1]).all() else both

"""The warning about sensors that have no value in training, and so stay NaN."""

import numpy as np

from .._utils.typing import Array
from .._utils.warning import warn
from .labels import VARIABLE, Labels, objects
from .labels.spelling import preview, stands_for


def warn_of_unfilled(
    labels: Labels, container: str, is_unfilled: Array, owner: str, in_arrays: bool
) -> None:
    """Name the columns, stations or variables that a flat mask marks.

    Land in a map is no surprise, so it gets no warning. A plain 2-D array may be either
    a table or a flattened map, and counts as a table only if `in_arrays` is true.
    """
    if not is_unfilled.any():
        return
    names = _unfilled_names(labels, container, is_unfilled, in_arrays)
    if names.size:
        warn(
            f"X has no value for {preview(names, most=10)}, so these stay NaN in all "
            f"results of {owner}. Drop them from X, or fill them from their neighbours "
            "with the `interpolate` and `positions` of PointSampler or TensorImputer."
        )


def _unfilled_names(
    labels: Labels, container: str, is_unfilled: Array, in_arrays: bool
) -> Array:
    """Return the labels to name, which may be none."""
    located = labels.locate()
    names = []
    is_left = is_unfilled.copy()
    if container == "dataset":
        is_empty = np.bincount(located[VARIABLE], ~is_unfilled) == 0
        names += labels.coords[VARIABLE].values[is_empty].tolist()
        is_left &= ~is_empty[located.pop(VARIABLE)]
    if len(located) != 1:
        return objects(names)

    ((dim, rows),) = located.items()
    rows = np.unique(rows[is_left & (rows >= 0)])
    index = labels.index(dim)
    # `stack` makes one mode of a map, and gives it a level for each dimension.
    is_stacked_map = container != "table" and len(labels.indexes(dim)) > 1
    if index is not None and not is_stacked_map:
        names += index[rows].tolist()
    elif index is None and (in_arrays or stands_for("station", dim)):
        names += [f"column {row}" for row in rows]
    return objects(names)

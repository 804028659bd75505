"""True tensors beside their reconstructions, matched entry by entry."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.extras import is_xarray
from .._utils.typing import Array, Blocks
from .blocks import Tensors
from .containers import Source
from .containers.xarrays import dims_of
from .files import FileArray
from .labels.indexes import index_labels
from .labels.matching import find
from .labels.names import is_numbered
from .layout import Layout


def reduced_dim(X: Any, mean: Any) -> Hashable:
    """Name the one dimension of X that a labelled mean lacks, if there is one."""
    if not (is_xarray(X) and is_xarray(mean)):
        return None
    lacking = [dim for dim in dims_of(X) if dim not in mean.dims]
    return lacking[0] if len(lacking) == 1 else None


def side_by_side(layout: Layout, X_true: Any, X_pred: Any) -> Blocks:
    """Return blocks of shape (n, 2, n_entries): the truth, and then the prediction.

    They are complex if either of the two is.
    """
    layout = replace(layout, is_complex=True)
    true = layout.open_tensors(X_true, "X_true", quiet=True)[0]
    predicted = layout.open_tensors(X_pred, "X_pred", quiet=True)[0]
    n_samples = true.shape[0]
    if predicted.shape[0] != n_samples:
        raise ValueError(
            f"X_true has shape {true.shape}, so X_pred must have {n_samples} "
            f"samples too; got shape {predicted.shape}."
        )

    predicted_parts = predicted.parts
    rows = _matching_rows(true, predicted)
    if rows is not None:
        # A file can be read only in slices, so it is loaded to be put in order.
        loaded = [p[:] if isinstance(p, FileArray) else p for p in predicted.parts]
        predicted_parts = [part[rows] for part in loaded]

    size = layout.labels.size
    where = None
    if true.where is not None or predicted.where is not None:
        true_where, predicted_where = (
            np.arange(size) if source.where is None else source.where
            for source in (true, predicted)
        )
        where = np.concatenate([true_where, size + predicted_where])
    is_complex = true.is_complex or predicted.is_complex
    parts = [*true.parts, *predicted_parts]
    return Tensors(parts, where, (n_samples, 2, size), is_complex)


def _matching_rows(true: Source, predicted: Source) -> Array | None:
    """Find each true sample among the predicted ones; None if they are in order."""
    if true.index is None or predicted.index is None:
        return None
    if true.index.equals(predicted.index):
        return None
    wanted = index_labels(true.index, unnamed="sample")
    given = index_labels(predicted.index, unnamed="sample")
    given = replace(given, coords=dict(zip(wanted.coords, given.coords.values())))
    try:
        return find(wanted, given, "X_pred")
    except ValueError:
        if is_numbered(wanted):
            return None
        raise ValueError(
            f"X_true and X_pred label different samples: they begin with "
            f"{true.index[0]} and {predicted.index[0]}, and end with {true.index[-1]} "
            f"and {predicted.index[-1]}. Align them, or pass arrays to pair them in "
            "order."
        ) from None

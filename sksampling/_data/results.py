"""Flat results, put into the container that the input came in."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.extras import is_dask, is_dataset, is_xarray, require
from .._utils.support import Support
from .._utils.typing import Array
from .blocks import take_columns
from .containers import Source
from .containers.tables import column_index, library_of, write_table
from .containers.xarrays import replace_values, split, write_xarray
from .dtypes import output_dtype
from .labels import Labels, plain
from .labels.indexes import to_index
from .labels.spelling import spelled_like
from .reading import Reader


def readings(
    fit: Reader, values: Any, source: Source, support: Support, frame: str | None
) -> Any:
    """Label what `sample` read."""
    if not source.is_xarray:
        shaped = values.reshape(-1, *support.reading_shape)
        return _framed(fit, shaped, support.entries, source, frame)
    labels, own = fit.labels, source.labels
    if not (labels.is_named or labels.keys or own.parts) and own.shape == labels.shape:
        labels = own
    labels = _in_terms_of(own, labels)
    is_grid = support.indices is not None
    as_dataset = is_grid and source.container == "dataset" and labels.has_variables
    attrs = source.attrs if as_dataset or source.container == "dataarray" else {}
    return write_xarray(values, labels.of_readings(support), source, attrs, as_dataset)


def tensors(
    fit: Reader,
    values: Any,
    source: Source | None,
    frame: str | None = None,
    what: str = "values",
) -> Any:
    """Label what `reconstruct` rebuilt from the readings in `source`."""
    if source is None:
        return values.reshape(-1, *fit.shape)
    if not source.is_xarray:
        shaped = values.reshape(-1, *fit.shape)
        return _framed(fit, shaped, np.arange(fit.labels.size), source, frame)
    labels = _in_terms_of(source.labels, fit.labels)
    as_dataset = fit.container == "dataset"
    attrs = plain(fit.attrs)
    if as_dataset == (source.container == "dataset"):
        attrs.update({key: own for key, own in source.attrs.items() if own})
    return write_xarray(values, labels, source, attrs, as_dataset, what)


def like_input(
    fit: Reader, values: Any, source: Source, frame: str | None, what: str = "values"
) -> Any:
    """Give whole samples the form of the input, as scikit-learn's transformers do."""
    values, where = values.astype(source.dtype, copy=False), source.where
    if source.container == "table" and (frame or where is not None):
        # Columns that came in another order keep the fitted one, and say so.
        columns = column_index(source.origin)
        columns = columns if where is None else columns[where]
        library = frame or library_of(source.origin)
        return write_table(library, values, columns, source.index)
    if frame:
        entries = np.arange(fit.labels.size)
        return _framed(fit, np.asarray(values), entries, source, frame)
    return values if source.container == "table" else own_form(values, source, what)


def own_form(values: Any, source: Source, what: str = "values") -> Any:
    """Give flat rows the container, order and labels of the input."""
    if (where := source.where) is not None:
        back = np.full(source.labels.size, -1)
        back[where[where >= 0]] = np.flatnonzero(where >= 0)
        values = take_columns(values, back)
        values = values & (back >= 0) if what == "flags" else values
    if source.container == "table":
        table = source.origin
        return write_table(library_of(table), values, column_index(table), source.index)
    parts = split(values, [part.shape[1:] for part in source.parts])
    if what != "flags":
        dtypes = [
            output_dtype(part, is_complex=source.for_complex_fit)
            for part in source.parts
        ]
        parts = [part.astype(dtype, copy=False) for part, dtype in zip(parts, dtypes)]
    if source.origin is None:
        return parts[0]
    result = replace_values(source, parts, what)
    return result if source.is_xarray else result.data


def stacked(draws: list[Any], variables: list[Hashable]) -> Any:
    """Join results along a new first dimension, which only some `variables` get."""
    if not is_xarray(draws[0]):
        return np.stack([np.asarray(draw) for draw in draws])
    fields = variables if is_dataset(draws[0]) else "all"
    xarray = require("xarray", "xarray")
    return xarray.concat(draws, "draw", fields, "minimal", "override", join="override")


def check_fits_table(source: Source, frame: str | None) -> None:
    if frame and (len(source.shape) > 2 or source.container == "dataset"):
        raise ValueError(
            f"set_output asks for a {frame} table, which has two dimensions, but X is "
            f"of shape {source.shape}. Flatten X and pass tensor_shape, or call "
            "set_output(transform='default')."
        )


def _framed(
    fit: Reader, values: Any, entries: Array, source: Source, frame: str | None
) -> Any:
    """Make 2-D results a table of the library `frame`, if there is one."""
    if frame is None or values.ndim > 2 or is_dask(values):
        return values
    labels, columns = fit.labels, [f"x{entry}" for entry in entries]
    if fit.feature_names is not None:
        columns = list(fit.feature_names[entries])
    if labels.indexes() and labels.parts is None and frame == "pandas":
        own = labels.columns(entries)
        columns = to_index({key: own[key] for key in labels.indexes()})
    return write_table(frame, values, columns, source.index)


def _in_terms_of(given: Labels, fitted: Labels) -> Labels:
    """Spell the fitted labels as the input does, and borrow names for unnamed modes."""
    if not fitted.is_named and len(given.sizes) == len(fitted.sizes):
        dims, coords = tuple(given.sizes), {}
        for key, coordinate in fitted.keys.items():
            is_column = len(dims) == 1 and fitted.indexes() == [key]
            coords[dims[0] if is_column else key] = replace(coordinate, dims=dims)
        if len(dims) == 1 or coords.keys().isdisjoint(dims):
            fitted = Labels(dict(zip(dims, fitted.shape)), coords)
    coords = {
        k: spelled_like(k, c, given.keys[k])
        for k, c in fitted.keys.items()
        if k in given.keys
    }
    return replace(fitted, coords={**fitted.coords, **coords})

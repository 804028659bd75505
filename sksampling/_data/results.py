"""Flat results, put into the container that the input came in.

Throughout, `values` has shape (n_samples, n_entries) in the fitted order, and may be
lazy. `frame` names the library whose table ``set_output`` asks for, if any. `what` says
whether the numbers are "values", their "std" or "flags".
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.extras import is_dask, is_dataset, is_xarray, require
from .._utils.support import Support
from .._utils.typing import Array
from .blocks import take_columns
from .containers import Source, cf
from .containers.tables import column_index, library_of, write_table
from .containers.xarray_results import replace_values, split, write_xarray
from .dtypes import output_dtype
from .feature_names import generated_names
from .labels import Labels, plain
from .labels.indexes import to_index
from .labels.spelling import spelled_like
from .reading import Reader


def readings(
    fit: Reader, values: Any, source: Source, support: Support, frame: str | None
) -> Any:
    """Label the entries of the support that `sample` read from `source`."""
    if not source.is_xarray:
        shaped = values.reshape(-1, *support.reading_shape)
        return _framed(fit, shaped, support.entries, source, frame)
    labels = fit.labels
    given = source.labels
    is_unlabelled_fit = not (labels.is_named or labels.keys)
    if is_unlabelled_fit and not given.parts and given.shape == labels.shape:
        labels = given
    labels = _in_terms_of(given, labels)
    is_grid = support.indices is not None
    as_dataset = is_grid and source.container == "dataset" and labels.has_variables
    attrs = source.attrs
    if source.container == "dataset" and not as_dataset:
        # Free points of several variables have only their CRS in common.
        attrs = {None: cf.grid_mapping(attrs[key] for key in given.variable_names)}
    return write_xarray(values, labels.of_readings(support), source, attrs, as_dataset)


def tensors(
    fit: Reader,
    values: Any,
    source: Source | None,
    frame: str | None = None,
    what: str = "values",
) -> Any:
    """Give whole samples the fitted shape and labels, and the samples of `source`."""
    if source is None:
        return values.reshape(-1, *fit.shape)
    if not source.is_xarray:
        shaped = values.reshape(-1, *fit.shape)
        return _framed(fit, shaped, np.arange(fit.labels.size), source, frame)
    labels = _in_terms_of(source.labels, fit.labels)
    as_dataset = fit.container == "dataset"
    attrs = plain(fit.attrs)
    if as_dataset == (source.container == "dataset"):
        for key, given in source.attrs.items():
            fitted = attrs.get(key, {})
            # The result is on the fitted grid, whether or not the input names its CRS.
            mapping = cf.grid_mapping([given]) or cf.grid_mapping([fitted])
            attrs[key] = {**given, **mapping} if given else fitted
    return write_xarray(values, labels, source, attrs, as_dataset, what)


def like_input(
    fit: Reader, values: Any, source: Source, frame: str | None, what: str = "values"
) -> Any:
    """Give whole samples the form of the input, as scikit-learn's transformers do.

    If the input lacked entries, the result has them, and so has the fitted form.
    """
    values = values.astype(source.dtype, copy=False)
    is_table = source.container == "table"
    if source.lacking.size and not is_table:
        return tensors(fit, values, source, frame, what)
    if is_table and (frame or source.where is not None):
        # Columns that came in another order keep the fitted one, so the result must be
        # a table that says which they are.
        library = frame or library_of(source.origin)
        columns = column_index(source.origin)
        if source.lacking.size:
            columns = _fitted_columns(fit.labels, library)
        elif source.where is not None:
            columns = columns[source.where]
        return write_table(library, values, columns, source.index)
    if frame:
        entries = np.arange(fit.labels.size)
        return _framed(fit, np.asarray(values), entries, source, frame)
    return values if is_table else in_input_order(values, source, what)


def in_input_order(values: Any, source: Source, what: str = "values") -> Any:
    """Give flat rows the container, order and labels of the input."""
    where = source.where
    if where is not None:
        fitted_position = np.full(source.labels.size, -1)
        fitted_position[where[where >= 0]] = np.flatnonzero(where >= 0)
        values = take_columns(values, fitted_position)
        if what == "flags":  # A spare entry of the input is no fault.
            values = values & (fitted_position >= 0)
    if source.container == "table":
        table = source.origin
        return write_table(library_of(table), values, column_index(table), source.index)

    parts = split(values, [part.shape[1:] for part in source.parts])
    if what != "flags":
        is_complex = source.for_complex_fit
        parts = [
            part.astype(output_dtype(given, is_complex=is_complex), copy=False)
            for part, given in zip(parts, source.parts)
        ]
    if source.origin is None:
        return parts[0]
    result = replace_values(source, parts, what)
    return result if source.is_xarray else result.data


def stacked(draws: list[Any], variables: list[Hashable]) -> Any:
    """Join results along a new first dimension, which only some `variables` get."""
    if not is_xarray(draws[0]):
        return np.stack([np.asarray(draw) for draw in draws])
    return require("xarray", "xarray").concat(
        draws,
        "draw",
        data_vars=variables if is_dataset(draws[0]) else "all",
        coords="minimal",
        compat="override",
        join="override",
    )


def check_fits_table(source: Source, frame: str | None) -> None:
    """Refuse input whose result cannot be the table that is asked for."""
    if frame and (len(source.shape) > 2 or source.container == "dataset"):
        raise ValueError(
            f"set_output asks for a {frame} table, which has two dimensions, but X is "
            f"of shape {source.shape}. Flatten X and pass tensor_shape, or call "
            "set_output(transform='default')."
        )


def _framed(
    fit: Reader, values: Any, entries: Array, source: Source, frame: str | None
) -> Any:
    """Make 2-D results of some flat entries a table, if one is asked for."""
    if frame is None or values.ndim > 2 or is_dask(values):
        return values
    labels = fit.labels
    if labels.indexes() and labels.parts is None and frame == "pandas":
        columns = _column_index(labels, entries)
    elif fit.feature_names is not None:
        columns = list(fit.feature_names[entries])
    else:
        columns = generated_names(entries)
    return write_table(frame, values, columns, source.index)


def _column_index(labels: Labels, entries: Array) -> Any:
    """Return a pandas Index of the labels of some flat entries."""
    columns = labels.columns(entries)
    return to_index({key: columns[key] for key in labels.indexes() or labels.keys})


def _fitted_columns(labels: Labels, library: str) -> Any:
    """Return the labels of all flat entries, as the columns of a library's table."""
    entries = np.arange(labels.size)
    if not labels.keys:
        return generated_names(entries)
    if library == "pandas":
        return _column_index(labels, entries)
    return labels.columns(entries)[next(iter(labels.keys))].values


def _in_terms_of(given: Labels, fitted: Labels) -> Labels:
    """Spell the fitted labels as the input does, and borrow names for unnamed modes."""
    if not fitted.is_named and len(given.sizes) == len(fitted.sizes):
        dims = tuple(given.sizes)
        coords = {}
        for key, coordinate in fitted.keys.items():
            are_columns = len(dims) == 1 and fitted.indexes() == [key]
            coords[dims[0] if are_columns else key] = replace(coordinate, dims=dims)
        if len(dims) == 1 or coords.keys().isdisjoint(dims):
            fitted = Labels(dict(zip(dims, fitted.shape)), coords)
    respelled = {
        key: spelled_like(key, coordinate, given.keys[key])
        for key, coordinate in fitted.keys.items()
        if key in given.keys
    }
    return replace(fitted, coords={**fitted.coords, **respelled})

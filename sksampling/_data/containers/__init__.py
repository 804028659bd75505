"""Every container is read into a `Source`: plain blocks, labels and attributes."""

import re
from collections import deque
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..._utils.extras import is_dataset, is_instance, is_xarray
from ..._utils.typing import Array
from ..dtypes import output_dtype, to_double
from ..labels import Coordinate, Labels
from ..labels.indexes import index_labels
from ..labels.matching import find
from ..labels.names import holder_of, synonyms
from ..labels.spelling import stands_for
from .arrays import as_numeric, check_samples
from .cf import attrs_of
from .doubts import warn_of_doubts
from .source import Source
from .stored import is_stored, opened
from .tables import collected, column_index, is_pandas, is_series, is_table, read_table
from .xarrays import dims_of, read_xarray


def open_first(X: Any, name: str, sample_dim: Hashable) -> Source:
    """Read training data, whose samples run along `sample_dim` or else come first."""
    held = native(X)
    dims = dims_of(held) if is_xarray(held) else []
    if is_pandas(held) and held.index.name is not None:
        dims = [held.index.name]
    if sample_dim is not None and sample_dim not in dims:
        remedy = (
            f"its dimensions are {tuple(dims)}."
            if dims
            else "only xarray objects name theirs. Put the samples first, and leave "
            "sample_dim at None."
        )
        raise ValueError(
            f"sample_dim={sample_dim!r} is no dimension of {name}: {remedy}"
        )
    if is_xarray(held) and not dims:
        raise ValueError(f"{name} has no variable of numbers along any dimension.")
    source = _open(
        X, held, name, dims[0] if sample_dim is None and dims else sample_dim
    )
    warn_of_doubts(source, name, sample_dim is not None)
    return source


def open_later(X: Any, name: str, fitted: Labels, sample_dim: Hashable) -> Source:
    """Read later input, whose samples run along the dimension that is not a mode."""
    held = native(X)
    dim = find_sample_dim(held, name, fitted, sample_dim) if is_xarray(held) else None
    return _open(X, held, name, dim, fitted.variable_names)


def open_tensor(
    value: Any, name: str, allow_complex: bool = False
) -> tuple[Array, Labels]:
    """Return the numbers and the labels of one tensor, in its own order."""
    values, labels = _read_tensor(value, name)
    if values.dtype.kind == "c" and not allow_complex:
        raise ValueError(f"{name} must hold real numbers, but it is complex.")
    return values, labels


def _read_tensor(value: Any, name: str) -> tuple[Array, Labels]:
    if is_dataset(value := native(value)):
        raise ValueError(f"{name} is a Dataset. Join Datasets with xarray.concat.")
    if is_xarray(value):
        source = read_xarray(value.expand_dims("__sample__"), name, "__sample__")
        values = to_double(np.asanyarray(source.parts[0][:])).reshape(value.shape)
        return values, _unless_made_up(source.labels)
    if is_table(value):
        values = to_double(read_table(value, name).parts[0])
        coords = index_labels(column_index(value), 1).coords
        if is_pandas(value):
            coords = {**index_labels(value.index, 0, "row").coords, **coords}
        elif len(values) > 1:
            coords = {}
        return values, Labels(dict(enumerate(values.shape)), coords)
    try:
        numbers = as_numeric(np.asarray(value) if is_series(value) else value, name)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers. {error}") from None
    values = to_double(np.asanyarray(numbers[:] if numbers.shape else numbers))
    labels = index_labels(value.index) if is_series(value) else None
    return values, labels or Labels.bare(values.shape)


def last_samples(X: Any, count: int, fitted: Labels, sample_dim: Hashable) -> Any:
    """Return up to `count` samples from the end, unread; None if X has none."""
    if is_xarray(X := native(X)):
        dim = find_sample_dim(X, "past", fitted, sample_dim) if dims_of(X) else None
        return X.tail({dim: count}) if X.sizes.get(dim) else None
    if X is None or np.isscalar(X):
        return X
    if not (size := X.shape[0] if hasattr(X, "shape") else len(X)):
        return None
    if is_pandas(X):  # the labels of every run count
        return X if X.index.nlevels > 1 else X.iloc[-count:]
    return X[max(size - count, 0) :]


def native(X: Any) -> Any:
    """Collect a lazy table, and hand a stored variable to xarray."""
    if is_table(X):
        return collected(X)
    if is_stored(X):
        return opened(X)
    return list(X) if isinstance(X, deque) else X


def find_sample_dim(X: Any, name: str, fitted: Labels, known: Hashable) -> Hashable:
    dims, coords = dims_of(X), X.coords.variables
    if known in dims and known not in fitted.sizes:
        return known
    if not dims:
        raise ValueError(f"{name} has no variable of numbers along any dimension.")
    keys = [*(key for key in fitted.keys if key in coords), *synonyms(coords, fitted)]
    if not fitted.is_named:  # a table's columns are known by their text
        texts = {
            k: c for k, c in coords.items() if c.dtype.kind in "OSU" and c.ndim == 1
        }
        keys += [k for k, c in texts.items() if holder_of(Coordinate.of(c), fitted)]
    modes = {*fitted.sizes, *(dim for key in keys for dim in coords[key].dims)}
    if not (others := [dim for dim in dims if dim not in modes]):
        raise ValueError(
            f"{name} is a single sample. Add the sample axis with "
            f"{name}.expand_dims({known or 'sample'!r})."
        )
    times = [dim for dim in others if stands_for("time", dim) and fitted.is_named]
    return (times + others)[0]


def _open(X: Any, held: Any, name: str, sample_dim: Hashable, only: Any = ()) -> Source:
    _check_container(held, name)
    if is_xarray(held):
        source = read_xarray(held, name, sample_dim, only)
        if is_stored(X):
            labels = _unless_made_up(source.labels)
            source = replace(source, container="array", labels=labels)
    elif is_table(held):
        source = read_table(held, name)
    elif isinstance(held, list | tuple) and any(map(_has_labels, held)):
        source = _read_list(held, name)
    else:
        values = as_numeric(held, name)
        check_samples(values, name)
        return Source("array", [values], Labels.bare(values.shape[1:]))
    check_samples(source, name)
    return source


def _check_container(X: Any, name: str) -> None:
    if is_series(X) or is_instance(X, "polars", "Series"):
        raise ValueError(
            f"{name} is a Series, but it must be a table with a row for each sample. "
            f"Reshape your data with {name}.to_frame().transpose() if it is a single "
            f"sample, or {name}.to_frame() if it is a single sensor."
        )
    # SciPy's DOK format is a dict too.
    is_dict = isinstance(X, Mapping) and not (issparse(X) or is_dataset(X))
    if (
        is_dict
        or is_instance(X, "netCDF4", "Dataset")
        or is_instance(X, "zarr", "Group")
    ):
        raise ValueError(
            f"{name} is a collection of arrays. Pass one of them, or make a DataFrame "
            "or an xarray Dataset of them."
        )
    if isinstance(X, list | tuple) and any(isinstance(row, dict) for row in X):
        raise ValueError(f"{name} is a list of dicts. Make a DataFrame of it.")
    if isinstance(X, Iterator):
        raise ValueError(
            f"{name} is an iterator. Make a list of its samples, or pass each batch."
        )


def _read_list(items: Any, name: str) -> Source:
    """Stack labelled samples in the order of the first."""
    tensors = [_read_tensor(item, f"{name}[{row}]") for row, item in enumerate(items)]
    labels, rows = tensors[0][1], []
    for row, (values, own) in enumerate(tensors):
        where = find(labels, own, f"{name}[{row}]")
        rows.append(
            values if where is None else values.ravel()[where].reshape(labels.shape)
        )
    values = np.array(rows)
    if all(isinstance(getattr(item, "dtype", None), np.dtype) for item in items):
        dtype = output_dtype(*items, is_complex=values.dtype.kind == "c")
        values = values.astype(dtype, copy=False)
    first = native(items[0])
    attrs = attrs_of("values", first.attrs) if is_xarray(first) else {}
    return Source("array", [values], labels, attrs={None: attrs})


def _has_labels(item: Any) -> bool:
    return is_stored(item) or is_series(item) or is_pandas(item) or is_xarray(item)


def _unless_made_up(labels: Labels) -> Labels:
    is_made_up = all(re.fullmatch(r"dim_\d+", str(dim)) for dim in labels.sizes)
    return Labels.bare(labels.shape) if is_made_up and not labels.keys else labels

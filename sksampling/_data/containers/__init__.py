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
from ..labels.names import holder_of, is_numbered, synonyms
from ..labels.spelling import stands_for
from .arrays import as_numeric, check_not_ragged, check_samples
from .cf import result_attrs
from .pitfalls import warn_of_pitfalls
from .source import Source
from .station_files import check_shared_times
from .stored import is_stored, opened
from .tables import collected, column_index, is_pandas, is_series, is_table, read_table
from .xarrays import dims_of, read_xarray


def open_first(X: Any, name: str, sample_dim: Hashable) -> Source:
    """Open training data, whose samples run along `sample_dim` or else come first."""
    data = native(X)
    _check_container(data, name)
    dims = dims_of(data) if is_xarray(data) else []
    if is_pandas(data) and data.index.name is not None:
        dims = [data.index.name]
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
    if is_xarray(data) and not dims:
        raise ValueError(f"{name} has no variable of numbers along any dimension.")

    if is_xarray(data) and not is_dataset(data) and data.ndim == 1:
        raise ValueError(
            f"{name} must have samples and sensors, but it has only the dimension "
            f"{dims[0]!r}. Reshape your data with {name}.to_dataset(name='value') if "
            "it is a single sensor. If it holds the values of many stations one after "
            "the other, as a CF ragged array does, `pivot` them to a column for each."
        )

    is_dim_given = sample_dim is not None
    if dims and not is_dim_given:
        sample_dim = dims[0]
    source = _open(data, name, sample_dim, is_stored(X))
    warn_of_pitfalls(source, name, is_dim_given)
    return source


def open_later(X: Any, name: str, fitted: Labels, sample_dim: Hashable) -> Source:
    """Open later input, whose samples run along the dimension that is not a mode."""
    data = native(X)
    _check_container(data, name)
    dim = find_sample_dim(data, name, fitted, sample_dim) if is_xarray(data) else None
    return _open(data, name, dim, is_stored(X), fitted.variable_names)


def open_tensor(
    value: Any, name: str, allow_complex: bool = False
) -> tuple[Array, Labels]:
    """Return the numbers and the labels of one tensor, in its own order and shape."""
    values, labels = _read_tensor(native(value), name)
    if values.dtype.kind == "c" and not allow_complex:
        raise ValueError(f"{name} must hold real numbers, but it is complex.")
    return values, labels


def last_samples(X: Any, count: int, fitted: Labels, sample_dim: Hashable) -> Any:
    """Return up to `count` samples from the end, unread; None if X has none."""
    X = native(X)
    if is_xarray(X):
        dim = find_sample_dim(X, "past", fitted, sample_dim) if dims_of(X) else None
        return X.tail({dim: count}) if X.sizes.get(dim) else None
    if X is None or np.isscalar(X):
        return X
    n_samples = X.shape[0] if hasattr(X, "shape") else len(X)
    if not n_samples:
        return None
    if is_pandas(X):
        # A MultiIndex is kept whole, since all of its labels tell where runs start.
        return X if X.index.nlevels > 1 else X.iloc[-count:]
    return X[max(n_samples - count, 0) :]


def native(X: Any) -> Any:
    """Collect a lazy table, and hand a stored variable to xarray."""
    if is_table(X):
        return collected(X)
    if is_stored(X):
        return opened(X)
    return list(X) if isinstance(X, deque) else X


def find_sample_dim(X: Any, name: str, fitted: Labels, known: Hashable) -> Hashable:
    """Name the dimension of samples of a later xarray object.

    It is the `known` one of the training data, or else one along which none of the
    `fitted` labels run.
    """
    dims = dims_of(X)
    if known in dims and known not in fitted.sizes:
        return known
    if not dims:
        raise ValueError(f"{name} has no variable of numbers along any dimension.")

    coords = X.coords.variables
    keys = [key for key in fitted.keys if key in coords]
    keys += synonyms(coords, fitted)
    if not fitted.is_named:  # A table's columns are known by their text.
        for key, coordinate in coords.items():
            is_text = coordinate.dtype.kind in "OSU" and coordinate.ndim == 1
            if is_text and holder_of(Coordinate.of(coordinate), fitted):
                keys.append(key)
    modes = {*fitted.sizes, *(dim for key in keys for dim in coords[key].dims)}

    candidates = [dim for dim in dims if dim not in modes]
    if not candidates:
        raise ValueError(
            f"{name} is a single sample. Add the sample axis with "
            f"{name}.expand_dims({known or 'sample'!r})."
        )
    times = [dim for dim in candidates if stands_for("time", dim) and fitted.is_named]
    return (times or candidates)[0]


def _open(
    data: Any, name: str, sample_dim: Hashable, was_stored: bool, only: Any = ()
) -> Source:
    """Read what `native` gave. A stored variable's results are to be plain arrays."""
    if is_xarray(data):
        source = read_xarray(data, name, sample_dim, only)
        if was_stored:
            labels = _without_default_names(source.labels)
            source = replace(source, container="array", labels=labels)
    elif is_table(data):
        source = read_table(data, name)
    elif isinstance(data, list | tuple) and any(map(_has_labels, data)):
        source = _read_list(data, name)
    else:
        values = as_numeric(data, name)
        check_samples(values, name)
        return Source("array", [values], Labels.bare(values.shape[1:]))
    check_samples(source, name)
    return source


def _check_container(X: Any, name: str) -> None:
    """Refuse the containers that hold no samples, and say how to convert them."""
    if is_series(X) or is_instance(X, "polars", "Series"):
        remedy = (
            f"Reshape your data with {name}.to_frame().transpose() if it is a single "
            f"sample, or {name}.to_frame() if it is a single sensor."
        )
        if is_series(X) and X.index.nlevels > 1:
            remedy += f" If it is indexed by time and station, pass {name}.unstack()."
        raise ValueError(
            f"{name} is a Series, but it must be a table with a row for each sample. "
            + remedy
        )
    # SciPy's DOK format is a dict too.
    is_dict = isinstance(X, Mapping) and not (issparse(X) or is_dataset(X))
    is_group = is_instance(X, "netCDF4", "Dataset") or is_instance(X, "zarr", "Group")
    if is_dict or is_group:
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
    if is_xarray(X):
        check_shared_times(X, name)


def _read_tensor(value: Any, name: str) -> tuple[Array, Labels]:
    """Return one tensor in double precision, and its labels."""
    if is_dataset(value):
        raise ValueError(f"{name} is a Dataset. Join Datasets with xarray.concat.")
    if is_xarray(value):
        source = read_xarray(value.expand_dims("__sample__"), name, "__sample__")
        values = to_double(np.asanyarray(source.parts[0][:])).reshape(value.shape)
        return values, _without_default_names(source.labels)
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
        check_not_ragged(value, name)
        raise ValueError(f"{name} must hold numbers. {error}") from None
    values = to_double(np.asanyarray(numbers[:] if numbers.shape else numbers))
    if is_series(value):
        return values, index_labels(value.index)
    return values, Labels.bare(values.shape)


def _read_list(items: Any, name: str) -> Source:
    """Stack labelled samples in the order of the first."""
    tensors = [
        _read_tensor(native(item), f"{name}[{row}]") for row, item in enumerate(items)
    ]
    labels = tensors[0][1]
    if is_numbered(labels):
        check_not_ragged([values for values, _ in tensors], name)
    rows = []
    for row, (values, given) in enumerate(tensors):
        try:
            where = find(labels, given, f"{name}[{row}]")
        except ValueError as error:
            raise ValueError(
                f"{name}[{row}] has other labels or another shape than {name}[0]. Give "
                "all samples the same, with NaN for the values that are missing."
            ) from error
        if where is not None:
            values = values.ravel()[where].reshape(labels.shape)
        rows.append(values)
    check_not_ragged(rows, name)

    stacked = np.array(rows)
    if all(isinstance(getattr(item, "dtype", None), np.dtype) for item in items):
        dtype = output_dtype(*items, is_complex=stacked.dtype.kind == "c")
        stacked = stacked.astype(dtype, copy=False)
    first = native(items[0])
    attrs = result_attrs("values", first.attrs) if is_xarray(first) else {}
    return Source("array", [stacked], labels, attrs={None: attrs})


def _has_labels(item: Any) -> bool:
    """Tell whether an item of a list may carry labels."""
    return is_stored(item) or is_series(item) or is_pandas(item) or is_xarray(item)


def _without_default_names(labels: Labels) -> Labels:
    """Drop the names "dim_0", "dim_1", ... that xarray gives an unlabelled array."""
    has_defaults = all(re.fullmatch(r"dim_\d+", str(dim)) for dim in labels.sizes)
    return Labels.bare(labels.shape) if has_defaults and not labels.keys else labels

"""Tell containers apart, and find the dimension along which their samples run."""

import warnings
from collections.abc import Hashable
from typing import Any

from .._utils.extras import is_instance, is_xarray
from .arrays import as_numeric, check_samples
from .coordinates import Coordinate, stands_for
from .files import FileArray
from .labels import VARIABLE, Labels
from .source import Source
from .tables import index_labels, is_series, library_of, read_table
from .xarrays import dims_of, read_xarray

_SAMPLE_NAMES = {
    *("sample", "samples", "snapshot", "frame", "image", "member", "realization"),
    *("t", "day", "month", "year"),
}
_ROW_LABELS = {
    "unnamed: 0",
    "__index_level_0__",
    "time",
    "date",
    "datetime",
    "timestamp",
}


def open_first(X: Any, name: str, sample_dim: Hashable) -> Source:
    """Read training data, whose samples run along `sample_dim` or else come first."""
    dims = _dims(X)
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
    if is_xarray(X) and not dims:
        raise ValueError(f"{name} has no variable of numbers along any dimension.")
    source = _open(X, name, dims[0] if sample_dim is None and dims else sample_dim)
    if sample_dim is None:
        _warn_of_other_samples(source, name)
    return source


def open_later(X: Any, name: str, fitted: Labels, sample_dim: Hashable) -> Source:
    """Read later input, whose samples run along the dimension that is not a mode."""
    if library_of(X) or not (dims := _dims(X)):
        return _open(X, name, None)
    coords = X.coords.variables if is_xarray(X) else {}
    modes = {dim for key in fitted.keys if key in coords for dim in coords[key].dims}
    others = [dim for dim in dims if dim not in {*fitted.sizes, *modes}]
    if sample_dim not in dims or sample_dim in fitted.sizes:
        if not others:
            raise ValueError(
                f"{name} is a single sample. Add the sample axis with "
                f"{name}.expand_dims({sample_dim or 'sample'!r})."
            )
        sample_dim = others[0]
    variables = fitted.keys.get(VARIABLE)
    return _open(X, name, sample_dim, variables and variables.values.tolist())


def sample_index(source: Source) -> Any:
    """Return the pandas Index that labels the samples, or None."""
    if source.is_xarray:
        return source.origin.indexes.get(source.sample_dim)
    return source.origin.index if library_of(source.origin) == "pandas" else None


def _dims(X: Any) -> list[Hashable]:
    if is_xarray(X):
        return dims_of(X)
    if is_instance(X, "netCDF4", "Variable"):
        return list(X.dimensions)
    name = X.index.name if library_of(X) == "pandas" else None
    return [] if name is None else [name]


def _open(X: Any, name: str, sample_dim: Hashable, variables: Any = None) -> Source:
    if is_xarray(X):
        source = read_xarray(X, name, sample_dim, variables)
    elif library_of(X):
        source = read_table(X, name)
    elif is_series(X) or is_instance(X, "polars", "Series"):
        raise ValueError(
            f"{name} is a Series, but it must be a table with a row for each sample. "
            f"Reshape your data with {name}.to_frame().transpose() if it is a single "
            f"sample, or {name}.to_frame() if it is a single sensor."
        )
    elif is_instance(X, "netCDF4", "Variable") and X.size:
        source = _read_netcdf(X, name, sample_dim)
    else:
        if is_instance(X, "h5py", "Dataset") or is_instance(X, "zarr", "Array"):
            X = FileArray(X.__getitem__, X.shape, X.dtype, 0, X.chunks or "contiguous")
        values = as_numeric(X, name)
        check_samples(values, name)
        return Source("array", [values], Labels.bare(values.shape[1:]))
    check_samples(source, name)
    return source


def _read_netcdf(X: Any, name: str, sample_dim: Hashable) -> Source:
    """Read a variable of the netCDF4 library, which masks and unpacks by itself."""
    sizes = {dim: n for dim, n in zip(X.dimensions, X.shape) if dim != sample_dim}
    coords: dict[Hashable, Coordinate] = {}
    for dim in sizes:
        index = X.group().variables.get(dim)
        if index is not None and index.dimensions == (dim,):
            coords[dim] = Coordinate.of(index[:], (dim,), "index", index.__dict__)
    dtype = X[(slice(1),) * X.ndim].dtype
    axis, chunks = X.dimensions.index(sample_dim), X.chunking() or "contiguous"
    values = as_numeric(FileArray(X.__getitem__, X.shape, dtype, axis, chunks), name)
    return Source("array", [values], Labels(sizes, coords), X, sample_dim)


def _warn_of_other_samples(source: Source, name: str) -> None:
    labels, index = source.labels, sample_index(source)
    own = [] if index is None else index_labels(index[:1]).coords.items()
    if source.container == "table":
        columns = next(iter(labels.coords.values()))
        if rows := [
            c for c in columns.values.tolist() if str(c).lower() in _ROW_LABELS
        ]:
            warnings.warn(
                f"Column {rows[0]!r} of {name} is taken for a sensor. If it labels the "
                "samples, move it to the index or drop it.",
                stacklevel=2,
            )
        if columns.holds_times and not any(_runs_over_samples(*key) for key in own):
            warnings.warn(
                f"The columns of {name} are times, but its rows are taken as the "
                f"samples. If each column is a sample, pass {name}.T.",
                stacklevel=2,
            )
    elif not any(_runs_over_samples(*key) for key in [(source.sample_dim, None), *own]):
        for dim in labels.sizes:
            if _runs_over_samples(dim, labels.coords.get(dim)):
                warnings.warn(
                    f"The first dimension of {name}, {source.sample_dim!r}, is taken "
                    f"to run over the samples, but {dim!r} looks as if it does. Pass "
                    f"sample_dim={dim!r}, or confirm the first by its name.",
                    stacklevel=2,
                )
                return


def _runs_over_samples(name: Hashable, index: Coordinate | None) -> bool:
    return str(name).lower() in _SAMPLE_NAMES or stands_for("time", name, index)

"""Variables of netCDF4, SciPy, HDF5 and Zarr, handed to xarray as they are stored.

xarray's own ``NetCDF4DataStore`` would switch masking off on the caller's variable,
and it cannot open an ``MFDataset``.
"""

import posixpath
import re
from base64 import b64decode
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..._utils.extras import is_instance, require
from ..files import FileArray
from .decoding import CODING, FOREIGN
from .station_files import RAGGED_ATTRS, check_not_ragged

#: The class of a stored variable, by its module.
_CLASSES = {
    "netCDF4": "Variable",
    "scipy.io": "netcdf_variable",
    "h5netcdf": "Variable",
    "h5py": "Dataset",
    "zarr": "Array",
}
_MEANING = ("units", "standard_name", "flag_values", "flag_masks")


def is_stored(X: Any) -> bool:
    """Tell whether X is a variable of an open file."""
    is_known = any(is_instance(X, module, name) for module, name in _CLASSES.items())
    return is_known or _is_multifile(X)


def opened(X: Any) -> Any:
    """Return a lazy DataArray or, if there is nothing to decode, a FileArray."""
    if is_instance(X, "netCDF4", "Variable") or _is_multifile(X):
        return _with_coordinates(X)
    if is_instance(X, "zarr", "Array") and X.path:
        group, name = posixpath.split(X.path)
        options = {"chunks": None, "consolidated": False, "decode_timedelta": False}
        # xarray can open the group only if it wrote it.
        with suppress(ImportError, KeyError, ValueError):
            data = require("xarray", "xarray").open_zarr(X.store, group, **options)
            return data[name]

    attrs = _attributes(X)
    if is_instance(X, "scipy.io", "netcdf_variable"):
        X = X.data
    chunks = getattr(X, "chunks", None) or "contiguous"
    if attrs is None:
        return FileArray(X.__getitem__, X.shape, X.dtype, 0, chunks)
    dims = [f"dim_{axis}" for axis in range(X.ndim)]
    variable = _lazy_variable(X.__getitem__, X.shape, X.dtype, dims, attrs, chunks)
    return require("xarray", "xarray").Dataset({"values": variable})["values"]


def _attributes(X: Any) -> dict[str, Any] | None:
    """Return the CF attributes, or None for a plain array of HDF5 or Zarr."""
    attrs = dict(X.attrs if hasattr(X, "attrs") else vars(X))
    # xarray writes the fill as the array's own in Zarr 2, and in base 64 in Zarr 3.
    fill_text = str(attrs.get("_FillValue"))
    if "_ARRAY_DIMENSIONS" in attrs and X.fill_value is not None:
        attrs["_FillValue"] = X.fill_value
    elif re.fullmatch(r"\S{11}=", fill_text):
        attrs["_FillValue"] = np.frombuffer(b64decode(fill_text), "<f8")

    is_netcdf = hasattr(X, "dimensions") or "_Netcdf4Coordinates" in attrs
    if not (is_netcdf or attrs.keys() & CODING):
        return None
    kept = {}
    for key in attrs.keys() & {*CODING, *_MEANING}:
        value = attrs[key]
        value = value.decode("latin-1") if isinstance(value, bytes) else value
        kept[key] = np.squeeze(value)[()]
    return kept


def _with_coordinates(X: Any) -> Any:
    """Return a netCDF4 variable as a lazy DataArray, with its decoded coordinates."""
    xarray = require("xarray", "xarray")
    field = _netcdf_variable(X)
    names = {*X.dimensions, *str(field.attrs.get("coordinates", "")).split()}
    coords = {}
    ragged: dict[Any, Any] = {}
    for name, variable in _visible_variables(X).items():
        attrs = variable.ncattrs()
        if variable is not X and (name in names or "cf_role" in attrs):
            coords[name] = _netcdf_variable(variable)
        if variable is not X and any(key in attrs for key in RAGGED_ATTRS):
            ragged[name] = _netcdf_variable(variable)
    check_not_ragged(ragged, field.sizes, "The variable")

    labels = xarray.decode_cf(xarray.Dataset(coords), decode_times=False)
    with suppress(ValueError, OverflowError):  # "months since" cannot be decoded.
        labels = xarray.decode_cf(labels, decode_timedelta=False)
    coords = {k: v for k, v in labels.variables.items() if {*v.dims} <= {*field.dims}}
    return xarray.Dataset({"__values__": field}, coords)["__values__"]


def _visible_variables(X: Any) -> dict[str, Any]:
    """Return the variables of a netCDF4 variable's group and of the groups above it."""
    if _is_multifile(X):
        return dict(X._grp.variables)  # It has no public way to its group.
    variables: dict[str, Any] = {}
    group = X.group()
    while group is not None:
        variables = {**group.variables, **variables}
        group = group.parent
    return variables


def _netcdf_variable(X: Any) -> Any:
    """Wrap a netCDF4 variable in a lazy Variable of xarray."""
    attrs = {key: getattr(X, key) for key in X.ncattrs()}
    dtype = np.dtype(object if X.dtype is str else X.dtype)
    if not _is_multifile(X):
        read = partial(_read_as_stored, X)
        chunks = X.chunking() or "contiguous"
        return _lazy_variable(read, X.shape, dtype, X.dimensions, attrs, chunks)

    # Each file has its own packing, which only netCDF4 can apply.
    unpacked = X[:1].dtype
    if unpacked != dtype:
        attrs = {key: value for key, value in attrs.items() if key not in CODING}
    if unpacked.kind in "iuf":
        unpacked = np.result_type(unpacked, np.float32)
    read = partial(_read_unpacked, X, unpacked)
    return _lazy_variable(read, X.shape, unpacked, X.dimensions, attrs, "contiguous")


def _read_unpacked(X: Any, dtype: Any, key: tuple[Any, ...]) -> Any:
    """Read some of a netCDF4 variable, with NaN where the library masks it."""
    return np.ma.filled(X[key].astype(dtype), np.nan)


def _read_as_stored(X: Any, key: tuple[Any, ...]) -> Any:
    """Read the raw numbers of a netCDF4 variable, and restore its settings."""
    masks = X.mask
    scales = X.scale
    joins_characters = X.chartostring
    X.set_auto_maskandscale(False)
    X.set_auto_chartostring(False)
    try:
        return X[key]
    finally:
        X.set_auto_mask(masks)
        X.set_auto_scale(scales)
        X.set_auto_chartostring(joins_characters)


def _lazy_variable(
    read: Any, shape: Any, dtype: Any, dims: Any, attrs: Any, chunks: Any
) -> Any:
    """Make a Variable that calls `read`, as xarray's guide to new backends does."""
    xarray = require("xarray", "xarray")
    indexing = require("xarray.core.indexing", "xarray")

    class Backend(xarray.backends.BackendArray):  # type: ignore[name-defined]
        def __getitem__(self, key: Any) -> Any:
            """Read by slices, and leave any other indexing to xarray."""
            basic = indexing.IndexingSupport.BASIC
            values = indexing.explicit_indexing_adapter(key, shape, basic, read)
            return np.asarray(values)

    array = Backend()
    array.shape = shape
    array.dtype = dtype
    encoding = {"dtype": dtype, "contiguous": chunks == "contiguous", FOREIGN: True}
    if chunks != "contiguous":
        encoding["preferred_chunks"] = dict(zip(dims, chunks))
    return xarray.Variable(dims, indexing.LazilyIndexedArray(array), attrs, encoding)


def _is_multifile(X: Any) -> bool:
    """Tell whether X is a variable of an ``MFDataset``, whose class is private."""
    return type(X).__module__.startswith("netCDF4") and hasattr(X, "typecode")

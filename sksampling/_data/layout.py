"""The shape and labels of the training tensors, by which later input is read."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._utils.arrays import to_float
from .._utils.extras import is_dask, is_xarray, require
from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array, Blocks, Shape
from .blocks import as_tensors, map_blocks, rechunk_for, reduce_blocks
from .input import as_numeric, check_columns, check_layout, check_samples, output_dtype
from .labels import (
    Labels,
    align,
    label_like,
    number_modes,
    read_labels,
    replace_values,
    select_labels,
)

T = TypeVar("T")


@dataclass(frozen=True)
class _Blocks:
    tensors: Any
    verbose: int

    @property
    def shape(self) -> Shape:
        return tuple(self.tensors.shape)

    def reduce(
        self,
        summarise: Callable[[Array, int], T],
        merge: Callable[[T, T], T],
        stage: str = "",
        threaded: bool = False,
    ) -> T:
        plain = partial(_summarise, summarise)
        verbose = self.verbose if stage else 0
        return reduce_blocks(plain, merge, self.tensors, stage, verbose, threaded)


@record("layout")
@dataclass(frozen=True, eq=False)
class Layout:
    """Reads containers into plain arrays, and puts their labels back."""

    shape: Shape
    labels: Labels
    feature_names: Array | None
    owner: str = ""

    @classmethod
    def learn(
        cls,
        X: Any,
        *,
        sample_dim: Hashable = None,
        shape: Shape | None = None,
        ragged: bool = False,
        owner: str = "",
    ) -> "Layout":
        values = as_numeric(X, "X")
        check_samples(values, "X")
        shape = shape or tuple(values.shape[1:])
        check_layout(values, "X", shape, f"{owner} with tensors of shape {shape}")
        probe = BaseEstimator()
        if hasattr(X, "columns"):
            validate_data(probe, X, skip_check_array=True)
        names = getattr(probe, "feature_names_in_", None)
        return cls(shape, read_labels(X, shape), names, owner)

    @classmethod
    def from_format_1(
        cls, shape: Shape, labels: Labels, feature_names: Array | None
    ) -> "Layout":
        return cls(shape, labels, feature_names, "This sampler")

    @property
    def variables(self) -> Array | None:
        return None

    def blocks(self, X: Any, verbose: int = 0) -> Blocks:
        return _Blocks(self._read(X)[1], verbose)

    def sample(self, X: Any, support: Support, frame: str | None = None) -> Any:
        X, tensors = self._read(X)
        dtype = output_dtype(tensors)
        measure = partial(_measure, support=support, dtype=dtype)
        values = map_blocks(measure, tensors, support.reading_shape, dtype)
        if support.indices is None:
            return label_like(values, X, {"sensor": None})
        labels = self.labels or read_labels(X, self.shape)
        return label_like(values, X, select_labels(labels, support.indices))

    def readings(self, Y: Any, support: Support, usable: Array) -> Array:
        return _plain(np.asanyarray(self._readings(Y, support, usable)[1]))

    def reconstruct(
        self,
        Y: Any,
        support: Support,
        usable: Array,
        decode: Any,
        *,
        return_std: bool = False,
        memory: int = 0,
        past: Array | None = None,
        frame: str | None = None,
    ) -> Any:
        Y, values, dtype = self._readings(Y, support, usable)
        if is_dask(values) and not memory:
            values = rechunk_for(values, self.shape)
            results = [
                map_blocks(
                    partial(_decode, decode=decode, shape=self.shape, dtype=dtype, k=k),
                    values,
                    self.shape,
                    dtype,
                )
                for k in range(1 + return_std)
            ]
        else:
            values = _plain(np.asanyarray(values))
            n_past = 0 if past is None else len(past)
            values = values if past is None else np.concatenate([past, values])
            both = decode(values, return_std=return_std, dtype=dtype, n_past=n_past)
            results = [r.reshape(-1, *self.shape) for r in both[: 1 + return_std]]
        results = [label_like(result, Y, self.labels) for result in results]
        return tuple(results) if return_std else results[0]

    def transform(
        self,
        X: Any,
        support: Support,
        decode: Any,
        *,
        memory: int = 0,
        frame: str | None = None,
    ) -> Any:
        aligned, tensors = self._read(X)
        dtype, shape = output_dtype(tensors), aligned.shape[1:]
        measure = partial(_measure, support=support, dtype=np.float64)
        values = map_blocks(measure, tensors, support.reading_shape, np.float64)
        if memory and is_dask(values):
            values = values.rechunk(-1)
        rebuild = partial(_decode, decode=decode, shape=shape, dtype=dtype, k=0)
        result = replace_values(aligned, map_blocks(rebuild, values, shape, dtype))
        return result.transpose(*X.dims) if is_xarray(X) else result

    def check_time_order(self, X: Any) -> None:
        """Refuse samples whose labels are times that do not increase."""

    def read_map(self, value: Any, name: str, *, boolean: bool = False) -> Array:
        values = np.array(value, dtype=bool if boolean else float)
        if values.shape not in ((), self.shape, (math.prod(self.shape),)):
            raise ValueError(
                f"{name} must have one value for each entry, in shape {self.shape} or "
                f"flat; got shape {values.shape}."
            )
        return (
            values.reshape(self.shape) if values.ndim else np.full(self.shape, values)
        )

    def grid_places(self, places: Any, name: str) -> Any:
        return number_modes(places, self.labels)

    def point_places(self, places: Any, name: str) -> Array:
        places = np.asarray([] if places is None else places)
        if places.dtype == bool:
            return self.read_map(places, name, boolean=True)
        mask = np.zeros(self.shape, dtype=bool)
        mask.flat[places.astype(np.intp)] = True
        return mask

    def mode_numbers(self, modes: Any, name: str) -> tuple[int, ...]:
        modes = [] if modes is None else modes
        modes = [modes] if isinstance(modes, str | int) else modes
        dims = list(self.labels)
        return tuple(dims.index(m) if isinstance(m, str) else m for m in modes)

    def sites(self, modes: Any) -> Array:
        whole = self.mode_numbers(modes, "read_whole")
        shape = [1 if mode in whole else n for mode, n in enumerate(self.shape)]
        numbers = np.arange(math.prod(shape)).reshape(shape)
        return np.broadcast_to(numbers, self.shape).flatten()

    def read_positions(self, positions: Any, name: str) -> Array:
        if positions is None:
            positions = np.moveaxis(np.indices(self.shape), 0, -1)
        return np.array(positions, dtype=float).reshape(math.prod(self.shape), -1)

    def geographic_positions(self) -> Array | None:
        return None

    def coords(self, support: Support) -> dict[Hashable, Array]:
        indices = support.indices or np.unravel_index(support.entries, self.shape)
        labels: Mapping[Any, Any] = self.labels or dict.fromkeys(range(len(indices)))
        return {
            dim: rows.copy() if coords is None else coords[rows]
            for (dim, coords), rows in zip(labels.items(), indices)
        }

    def table(self, entries: Array, **columns: Any) -> Any:
        coords = self.coords(Support(self.shape, np.asarray(entries)))
        return require("pandas", "pandas").DataFrame({**coords, **columns})

    def label(self, flat_values: Array) -> Any:
        values = np.reshape(flat_values, self.shape)
        if not self.labels:
            return values
        coords = {dim: c for dim, c in self.labels.items() if c is not None}
        return require("xarray", "xarray").DataArray(values, coords, list(self.labels))

    def _read(self, X: Any) -> tuple[Any, Any]:
        X = align(X, self.labels, "X")
        values = as_numeric(X, "X")
        check_samples(values, "X")
        size = math.prod(self.shape)
        if values.ndim == 2 and (hasattr(X, "columns") or values.shape[1] == size):
            probe = type(self.owner, (BaseEstimator,), {})()
            probe.n_features_in_ = size
            if self.feature_names is not None:
                probe.feature_names_in_ = self.feature_names
            table = X if hasattr(X, "columns") else values
            validate_data(probe, table, reset=False, skip_check_array=True)
        check_layout(values, "X", self.shape, self.owner)
        return X if is_xarray(X) else values, as_tensors(values, self.shape)

    def _readings(
        self, Y: Any, support: Support, usable: Array
    ) -> tuple[Any, Any, Any]:
        if support.indices is not None:
            Y = align(Y, select_labels(self.labels, support.indices), "Y")
        values = as_numeric(Y, "Y")
        check_samples(values, "Y")
        dtype = output_dtype(values)
        omits = not usable.all() and values.shape[1:] == (usable.sum(),)
        if hasattr(Y, "columns") and self.feature_names is not None:
            measured = support.entries[usable] if omits else support.entries
            check_columns(Y, self.feature_names, measured)
        if omits:
            values = as_tensors(values, values.shape[1:])
            spread = partial(_spread, usable=usable)
            values = map_blocks(spread, values, usable.shape, np.float64)
        check_layout(values, "Y", support.reading_shape, f"{self.owner}.reconstruct")
        return Y, as_tensors(values, support.reading_shape), dtype


def _summarise(summarise: Callable[[Array, int], T], block: Array, start: int) -> T:
    return summarise(to_float(block) if np.ma.isMaskedArray(block) else block, start)


def _plain(block: Array) -> Array:
    values = to_float(block).reshape(len(block), -1)
    if np.isinf(values).any():
        raise ValueError(
            "The measurements contain infinity. Replace it by NaN to mark the sensor "
            "as dead."
        )
    return values


def _measure(block: Array, support: Support, dtype: Any) -> Array:
    where = (slice(None), *np.unravel_index(support.entries, support.shape))
    values = _plain(block[where]).astype(dtype, copy=False)
    return values.reshape(-1, *support.reading_shape)


def _spread(block: Array, usable: Array) -> Array:
    values = np.full((len(block), len(usable)), np.nan)
    values[:, usable] = to_float(block)
    return values


def _decode(block: Array, decode: Any, shape: Shape, dtype: Any, k: int) -> Array:
    return decode(_plain(block), return_std=bool(k), dtype=dtype)[k].reshape(-1, *shape)

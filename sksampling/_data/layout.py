"""The shape and labels of the training tensors, by which later input is read."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._utils.records import record
from .._utils.support import Support
from .._utils.typing import Array, Blocks, Shape
from .applying import Applier
from .arguments import geometry, maps, masks, places, positions
from .blocks import SplitTensors
from .containers import open_first
from .containers.arrays import check_layout
from .containers.pitfalls import warn_before_fit
from .dtypes import split_complex
from .labels import VARIABLE, plain
from .reports import report_table
from .times.reading import quiet_times_of, times_of
from .unfilled import warn_of_unfilled


@record("layout")
@dataclass(frozen=True, eq=False)
class Layout(Applier):
    """Reads samples and arguments in the fitted order, and puts labels back."""

    @classmethod
    def learn(
        cls,
        X: Any,
        *,
        sample_dim: Hashable = None,
        shape: Shape | None = None,
        ragged: bool = False,
        owner: str = "",
        name: str = "X",
        allow_complex: bool | None = None,
        for_fit: bool = True,
    ) -> "Layout":
        """Remember the labels of X, folding flat samples into a declared `shape`.

        A Dataset's variables form the first mode. With `ragged` they may differ in
        their dimensions, and then follow each other in one flat mode. `allow_complex`
        is the owner's parameter of that name, or None if it has none.
        """
        source = open_first(X, name, sample_dim)
        if source.is_complex and not allow_complex:
            raise _complex_error(owner, name, has_option=allow_complex is not None)
        if for_fit:
            warn_before_fit(source, name)
        labels = source.labels
        if labels.parts and len(set(map(frozenset, labels.parts))) == 1:
            labels = replace(labels, parts=None)
        if labels.parts and not ragged:
            dims = dict(zip(labels.coords[VARIABLE].values, labels.parts))
            raise ValueError(
                f"{owner} measures a grid, so the variables of {name} need the same "
                f"dimensions; got {dims}. Select some, or use PointSampler."
            )
        if shape is not None and shape != labels.shape:
            owner_with_shape = f"{owner} with tensors of shape {shape}"
            check_layout(replace(source, labels=labels), name, shape, owner_with_shape)
            if source.container == "dataset":
                raise ValueError("A Dataset has its own shape. Leave tensor_shape out.")
            labels = labels.folded(shape)
        # A time that all samples share, such as a forecast's start, is theirs alone.
        coords = {k: c for k, c in labels.coords.items() if c.dims or not c.holds_times}
        labels = replace(labels, coords=coords)
        return cls(
            labels,
            source.container,
            owner,
            source.sample_dim,
            plain(source.attrs),
            is_complex=source.is_complex,
        )

    def in_parts(self) -> "Layout":
        """Return the layout of real tensors that hold both parts of complex ones."""
        dim = "part"
        while dim in self.labels.sizes or dim in self.labels.coords:
            dim += "_"
        labels = replace(self.labels, sizes={**self.labels.sizes, dim: 2})
        if labels.parts:
            labels = replace(labels, parts=tuple((*dims, dim) for dims in labels.parts))
        return SplitLayout(
            labels,
            self.container,
            self.owner,
            self.sample_dim,
            self.attrs,
            self.timeline,
            whole=self,
        )

    @property
    def variables(self) -> Array | None:
        """The number of each flat entry's variable, in a Dataset."""
        return self.labels.locate()[VARIABLE] if self.container == "dataset" else None

    def blocks(self, X: Any, verbose: int = 0) -> Blocks:
        """Match X to the fit, without reading it."""
        return replace(self.open_whole(X)[1], verbose=verbose)

    def extended(self, X: Any, n_seen: int = 0) -> "Layout":
        """Check that X follows `n_seen` training samples, and remember its times."""
        times = times_of(X, self.labels, self.sample_dim)
        return replace(self, timeline=self.timeline.extended(times, n_seen))

    def noting_times(self, X: Any) -> "Layout":
        """Remember the times of a batch in any order, and warn if they are not new."""
        times = quiet_times_of(X, self.labels, self.sample_dim)
        return replace(self, timeline=self.timeline.noting(times))

    @property
    def training_restarts(self) -> Array:
        """The numbers of the training samples, after the first, that start a run."""
        return self.timeline.restarts

    def read_map(
        self, value: Any, name: str, *, boolean: bool = False, optional: bool = False
    ) -> Array:
        """Return a tensor from a number, an array, or anything with matching labels.

        If `optional`, a dict may leave out variables, which get NaN or False.
        """
        if optional:
            value = maps.for_all_variables(self.labels, value, name)
        if not boolean:
            return maps.read_map(self.labels, value, name)[0].reshape(self.shape)
        read = places.point_places if places.are_labels(value) else masks.read_mask
        return read(self.labels, value, name).reshape(self.shape)

    def read_mean(self, value: Any) -> Array:
        """Return a flat mean, which unlike other maps may be complex."""
        return maps.read_map(self.labels, value, "mean", allow_complex=True)[0]

    def read_weights(self, value: Any) -> tuple[Array, bool]:
        """Return flat weights, and whether they were given for each variable."""
        return maps.read_map(self.labels, value, "weights")

    def grid_places(self, value: Any, name: str) -> dict[int, Array] | None:
        """Return the positions along each mode that indices, labels or masks name."""
        return places.grid_places(self.labels, value, name)

    def point_places(self, value: Any, name: str) -> Array:
        """Return a boolean tensor of the entries that indices, labels or a map name."""
        return places.point_places(self.labels, value, name).reshape(self.shape)

    def mode_numbers(self, modes: Any, name: str) -> tuple[int, ...]:
        """Number modes. Variables that differ in shape count all their dimensions."""
        if isinstance(modes, str) or not isinstance(modes, Iterable):
            modes = [] if modes is None else [modes]
        dims = list(self.labels.sizes)
        return tuple(dims.index(places.dim_of(self.labels, m, name)) for m in modes)

    def sites(self, modes: Any) -> Array:
        """Number the flat entries' sites, if one sensor reads `modes` whole."""
        whole = self.mode_numbers(modes, "read_whole")
        keys = np.zeros(self.labels.size, dtype=np.int64)
        for mode, rows in enumerate(self.labels.locate().values()):
            if mode not in whole:
                keys = np.unique(keys * (rows.max() + 2) + rows, return_inverse=True)[1]
        return keys

    def read_positions(
        self, value: Any, name: str = "positions", metric: str = "euclidean"
    ) -> Array:
        """Return a row for each flat entry: by default, its indices.

        For "haversine", the rows are latitude and longitude in degrees.
        """
        if metric == "haversine":
            return positions.read_degrees(self.labels, value, name)
        return positions.read_cartesian(self.labels, value, name)

    def metric_for(self, value: Any, metric: str) -> str:
        """Return the metric for positions: "haversine" if their CRS is geographic."""
        return "haversine" if geometry.is_geographic(value) else metric

    def position_columns(
        self, value: Any, metric: str = "euclidean"
    ) -> dict[Hashable, Array]:
        """Return each axis of `positions` by name, with a value for each flat entry."""
        if value is None:
            return {}
        return positions.read_columns(self.labels, value, "positions", metric)

    def warn_of_unfilled(self, is_unfilled: Array, in_arrays: bool = False) -> None:
        """Name the columns, stations or variables that will stay NaN.

        With `in_arrays`, the columns of a plain 2-D array are named too.
        """
        mask = np.ravel(is_unfilled)
        warn_of_unfilled(self.labels, self.container, mask, self.owner, in_arrays)

    def read_covariates(self, value: Any, name: str = "covariates") -> Array:
        """Return a row for each flat entry, which is empty for None."""
        if value is None:
            return np.empty((self.labels.size, 0))
        return positions.read_covariates(self.labels, value, name)

    def geographic_positions(self) -> Array | None:
        """Return each flat entry's latitude and longitude, if the labels have them."""
        names = positions.geographic_names(self.labels)
        return positions.read_covariates(self.labels, names, "X") if names else None

    def coords(self, support: Support) -> dict[Hashable, Array]:
        """Return the support's labels, or else positions, along each dimension."""
        if support.indices is None:
            located = self.labels.locate(support.entries)
        else:
            located = dict(zip(self.labels.sizes, support.indices))
        found = {}
        for dim, rows in located.items():
            index = self.labels.index(dim) if self.labels.is_named else None
            found[dim] = rows.copy() if index is None else index[rows]
            if (rows < 0).any():  # the point's variable lacks this dimension
                found[dim] = np.where(rows < 0, None, found[dim].astype(object))  # type: ignore[call-overload]
        return found

    def label_columns(self, entries: Array) -> dict[Hashable, Any]:
        """Return each label of some flat entries, as the columns of a table."""
        columns = self.labels.columns(np.asarray(entries, dtype=np.intp))
        return {key: column.restore() for key, column in columns.items()}

    def table(self, entries: Array, **columns: Any) -> Any:
        """Return a DataFrame of some flat entries' labels, and then `columns`."""
        return report_table(self.label_columns(entries) | columns)

    def axes(self) -> dict[Hashable, Array | None]:
        """Return each mode's name and labels or None, if the modes have names."""
        labels = self.labels
        is_named = labels.is_named and labels.parts is None
        return {dim: labels.index(dim) for dim in labels.sizes} if is_named else {}

    def head(self, X: Any, n_samples: int) -> Array:
        """Read the first samples of X alone, as float64 tensors in the fitted order."""
        return self.open_tensors(X)[1].head(n_samples)

    def flat_rows(self, X: Any) -> Array:
        """Return labelled results as a plain array of shape (n_samples, n_entries)."""
        source, tensors = self.open_tensors(X, quiet=True)
        n_samples = source.shape[0]
        rows = tensors.head(n_samples).reshape(n_samples, -1)
        return rows.astype(source.dtype, copy=False)


@dataclass(frozen=True, eq=False)
class SplitLayout(Layout):
    """A complex layout seen as a real one, with the two parts along a last mode.

    Flat entry ``2 * p`` is the real part of the complex entry p, and ``2 * p + 1`` its
    imaginary part. Users know only the complex shape, so their arguments are read by
    the layout `whole`, and hold for both parts. That layout also labels the results,
    and is the one to store.
    """

    whole: Layout = field(kw_only=True)

    @property
    def shape(self) -> Shape:
        """The complex shape, and then 2."""
        return (*self.whole.shape, 2)

    def blocks(self, X: Any, verbose: int = 0) -> Blocks:
        """Return complex X as real blocks of shape (n, *complex shape, 2)."""
        return SplitTensors(replace(self.whole.open_whole(X)[1], verbose=verbose))

    def head(self, X: Any, n_samples: int) -> Array:
        """Read the first samples of complex X as real tensors."""
        return split_complex(self.whole.head(X, n_samples))

    def extended(self, X: Any, n_seen: int = 0) -> Layout:
        """Check that X follows `n_seen` training samples, and remember its times."""
        return self.whole.extended(X, n_seen).in_parts()

    def noting_times(self, X: Any) -> Layout:
        """Remember the times of a batch in any order, and warn if they are not new."""
        return self.whole.noting_times(X).in_parts()

    def restarts(self, X: Any) -> Array:
        """Check the order and step of X, and return the later rows that start a run."""
        return self.whole.restarts(X)

    def describe(self, entry: int) -> str:
        """Name the complex entry that a flat entry is a part of."""
        return self.whole.describe(entry // 2)

    def read_map(
        self, value: Any, name: str, *, boolean: bool = False, optional: bool = False
    ) -> Array:
        """Return a map of the complex shape, repeated for both parts."""
        values = self.whole.read_map(value, name, boolean=boolean, optional=optional)
        return np.stack([values, values], axis=-1)

    def read_weights(self, value: Any) -> tuple[Array, bool]:
        """Return flat weights, and whether they were given for each variable."""
        weights, is_by_variable = self.whole.read_weights(value)
        return weights.repeat(2), is_by_variable

    def grid_places(self, value: Any, name: str) -> dict[int, Array] | None:
        """Return the positions that `value` names along the complex modes."""
        return self.whole.grid_places(value, name)

    def point_places(self, value: Any, name: str) -> Array:
        """Return a boolean tensor of both parts of the entries that `value` names."""
        is_named = self.whole.point_places(value, name)
        return np.stack([is_named, is_named], axis=-1)

    def mode_numbers(self, modes: Any, name: str) -> tuple[int, ...]:
        """Number some of the complex modes. Users cannot name that of the parts."""
        return self.whole.mode_numbers(modes, name)

    def sites(self, modes: Any) -> Array:
        """Number the flat entries' sites. Both parts of an entry are at one site."""
        return self.whole.sites(modes).repeat(2)

    def read_positions(
        self, value: Any, name: str = "positions", metric: str = "euclidean"
    ) -> Array:
        """Return a row for each flat entry, which is the same for both parts."""
        return self.whole.read_positions(value, name, metric).repeat(2, axis=0)

    def read_covariates(self, value: Any, name: str = "covariates") -> Array:
        """Return a row for each flat entry, which is the same for both parts."""
        return self.whole.read_covariates(value, name).repeat(2, axis=0)


def _complex_error(owner: str, name: str, has_option: bool) -> ValueError:
    """Return the error for complex training data. scikit-learn fixes its start."""
    if has_option:
        remedy = f"Pass allow_complex=True to {owner}."
    else:
        remedy = (
            f"{owner} takes only real numbers. Give it both parts, as "
            f"np.stack([{name}.real, {name}.imag], axis=-1), and join its result R "
            "with R[..., 0] + 1j * R[..., 1]."
        )
    return ValueError(f"Complex data not supported, but {name} is complex. {remedy}")

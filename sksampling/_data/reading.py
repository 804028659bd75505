"""Later input, matched to the fit."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.extras import is_dask
from .._utils.support import Support
from .._utils.typing import Array, Shape
from .._utils.warning import warn
from .blocks import Tensors
from .containers import Source, open_later
from .containers.arrays import check_layout
from .feature_names import (
    feature_names,
    generated_entries,
    positions_of,
    raise_as_scikit_learn,
)
from .labels import Labels
from .labels.matching import find
from .labels.names import adopt, is_numbered, warn_of_order
from .labels.spelling import agree, preview, stands_for
from .times.reading import times_of
from .times.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Reader:
    """What is known of the training data, by which later input is opened.

    Attributes
    ----------
    labels : those of one training tensor
    container : "array", "table", "dataarray" or "dataset"
    owner : the estimator's name, for messages
    sample_dim : the name of the training data's dimension of samples, if any
    attrs : the attributes of each variable by name, and the container's under None
    timeline : what the training times have shown, if their order matters
    is_complex : whether the training data were complex, as rows and results then are
    """

    labels: Labels
    container: str
    owner: str
    sample_dim: Hashable = None
    attrs: dict[Hashable, dict[Hashable, Any]] = field(default_factory=dict)
    timeline: Timeline = field(default_factory=Timeline)
    is_complex: bool = False

    @property
    def shape(self) -> Shape:
        """The shape of one tensor."""
        return self.labels.shape

    @cached_property
    def feature_names(self) -> Array | None:
        """scikit-learn's ``feature_names_in_``: a table's columns, if all are text."""
        return feature_names(self.labels) if self.container == "table" else None

    def restarts(self, X: Any) -> Array:
        """Check the order and step of X, and return the later rows that start a run."""
        return self.timeline.check(times_of(X, self.labels, self.sample_dim))[0]

    def describe(self, entry: int) -> str:
        """Name a flat entry by its labels, for a message."""
        labels = self.labels
        if not (labels.keys or labels.is_named):
            index = tuple(map(int, np.unravel_index(entry, self.shape)))
            return f"entry {index if len(index) > 1 else index[0]}"
        columns = labels.columns(np.array([entry]))
        names = [key for key, column in columns.items() if column.role == "index"]
        if not labels.is_named:
            names = labels.indexes() or names
        return ", ".join(f"{key}={preview(columns[key].values)[1:-1]}" for key in names)

    def open_tensors(
        self, X: Any, name: str = "X", quiet: bool = False, may_lack: bool = False
    ) -> tuple[Source, Tensors]:
        """Open whole tensors, without reading them.

        Parameters
        ----------
        name : that of the argument, for messages
        quiet : whether to leave out the warnings about feature names
        may_lack : whether entries that labelled X lacks are NaN, and no error

        Returns
        -------
        source : X in its own order, with where each fitted entry is in it
        tensors : of shape (n_samples, *self.shape), in the fitted order
        """
        source = self._open(X, name, self.labels)
        entries = self._entries_by_generated_names(source)
        # Fewer columns without a hole in their numbers may have been numbered anew.
        is_short = entries is not None and len(entries) < self.labels.size
        if entries is None or (is_short and (not may_lack or _has_no_hole(entries))):
            where = self._match_tensors(source, name, quiet, may_lack)
        elif np.array_equal(entries, np.arange(self.labels.size)):
            where = None
        else:
            where = positions_of(entries, self.labels.size)
        self._warn_of_other_quantity(source, name)
        shape = (source.shape[0], *self.shape)
        tensors = Tensors(source.parts, where, shape, self.is_complex)
        return replace(source, where=where), tensors

    def open_whole(self, X: Any, may_lack: bool = False) -> tuple[Source, Tensors]:
        """Open tensors, as `open_tensors`, for a method that is to use all of X."""
        source, tensors = self.open_tensors(X, may_lack=may_lack)
        if source.spare:
            warn(
                f"The variables {source.spare} of X are left out, since the training "
                "data did not have them. Drop them, or fit again with them."
            )
        lacking = source.lacking
        if lacking.size:
            warn(
                f"X lacks {lacking.size} of the entries of the training data, such as "
                f"{self.describe(lacking[0])}. They are treated as gaps, and filled "
                "results include them."
            )
        return source, tensors

    def open_readings(
        self, Y: Any, support: Support, usable: Array, name: str = "Y"
    ) -> tuple[Source, Any]:
        """Open and read the measurements of a support.

        Parameters
        ----------
        usable : of shape (n_readings,), false at the grid points that are always
            missing, which Y may leave out

        Returns
        -------
        source : Y in its own order, with where each reading is in it
        rows : of shape (n_samples, n_readings), with NaN for the readings that Y lacks.
            They are lazy if Y is.
        """
        source = self._open(Y, name, self.labels.of_readings(support))
        where = self._readings_by_generated_names(source, support, usable)
        if where is None:
            where = self._match_readings(source, support, usable, name)
        self._warn_of_other_quantity(source, name)
        dead = support.entries[usable & (where < 0)]
        if dead.size:
            warn(
                f"{name} lacks {dead.size} of the sensors, such as "
                f"{self.describe(dead[0])}. They are treated as dead."
            )
        shape = (source.shape[0], len(where))
        readings = Tensors(source.parts, where, shape, self.is_complex)
        rows = readings.gather(np.arange(len(where)), name)
        rows = rows.rechunk({1: -1}) if is_dask(rows) else rows
        return replace(source, where=where), rows

    def _open(self, X: Any, name: str, labels: Labels) -> Source:
        """Open later input that should have these labels, and check its dtype."""
        source = open_later(X, name, labels, self.sample_dim)
        if source.is_complex and not self.is_complex:
            raise ValueError(
                f"Complex data not supported: {name} is complex, but {self.owner} was "
                "fitted to real data. Only a sampler that was fitted to complex data, "
                "with allow_complex=True, takes it."
            )
        return replace(source, for_complex_fit=self.is_complex)

    def _match_tensors(
        self, source: Source, name: str, quiet: bool, may_lack: bool
    ) -> Array | None:
        """Return where each fitted entry is in whole samples; None if in order."""
        is_table = source.container == "table"
        is_other_container = is_table != (self.container == "table")
        given = adopt(source.labels, self.labels, name, lenient=is_other_container)
        names = feature_names(source.labels) if is_table else None
        # scikit-learn's conventions require an error for a missing feature name.
        both_have_names = names is not None and self.feature_names is not None
        try:
            is_lenient = may_lack and not both_have_names
            where = find(
                self.labels, given, name, "subset" if is_lenient else "samples"
            )
        except ValueError:
            if names is not None and self.feature_names is not None:
                raise_as_scikit_learn(self.feature_names, names, source, name)
            raise
        if where is None:
            shares_labels = given.keys.keys() & self.labels.keys
            if len(source.shape) == 2 and not (quiet or shares_labels):
                self._warn_of_names(names, source, name)
            check_layout(source, name, self.shape, self.owner)
        return where

    def _match_readings(
        self, source: Source, support: Support, usable: Array, name: str
    ) -> Array:
        """Return where each reading is in the source, or -1: shape (n_readings,)."""
        wanted = self.labels.of_readings(support)
        expected = np.arange(len(usable))
        if not usable.all() and source.shape[1:] == (usable.sum(),):
            wanted = self.labels.at(support.entries[usable])
            expected = expected[usable]
        given = adopt(source.labels, self.labels, name, lenient=True)
        try:
            found = find(wanted, given, name, "readings")
        except ValueError as error:
            if source.container != "table":
                raise
            raise ValueError(
                f"The columns of {name} must be the measured features, which "
                f"get_support() selects. {error}"
            ) from None
        if found is None:
            check_layout(source, name, wanted.shape, f"{self.owner}.reconstruct")
            self._warn_of_unused_columns(source, support.entries[expected], name)
            found = np.arange(wanted.size)
        where = np.full(len(usable), -1)
        where[expected] = found
        return where

    def _entries_by_generated_names(self, source: Source) -> Array | None:
        """Return each column's flat entry, if the input has our names x0, x1, ..."""
        if self.feature_names is not None:
            return None
        return generated_entries(source.labels, self.labels)

    def _readings_by_generated_names(
        self, source: Source, support: Support, usable: Array
    ) -> Array | None:
        """Return where each reading is, if the names x0, x1, ... are flat entries.

        They are, unless another step of a Pipeline may have numbered the readings anew.
        """
        entries = self._entries_by_generated_names(source)
        if entries is None:
            return None
        where = positions_of(entries, self.labels.size)[support.entries]
        has_all_sensors = (where[usable] >= 0).all()
        is_renumbered = _has_no_hole(entries) and len(entries) in (
            len(usable),
            usable.sum(),
        )
        is_another_network = not (where >= 0).any()
        if not has_all_sensors and (is_renumbered or is_another_network):
            return None
        return where

    def _warn_of_names(self, names: Array | None, source: Source, name: str) -> None:
        """Warn, in scikit-learn's words, if only one side has feature names."""
        if names is not None and not self.labels.keys:
            message = f"has feature names, but {self.owner} was fitted without"
        elif self.feature_names is not None and source.shape[1] == self.labels.size:
            message = (
                f"does not have valid feature names, but {self.owner} was fitted with"
            )
        else:
            self._warn_of_unused_columns(source, np.arange(self.labels.size), name)
            return
        warn(f"{name} {message} feature names")

    def _warn_of_unused_columns(
        self, source: Source, entries: Array, name: str
    ) -> None:
        """Warn of the labels of a table or of Series, which a fit without any ignores.

        The numbers of the flat `entries`, and 0, 1, 2, ..., confirm the order.
        """
        given = source.labels
        if given.is_named or not given.keys or is_numbered(given) or self.labels.keys:
            return
        columns = next(iter(given.keys.values())).values
        if columns.tolist() != entries.tolist():
            warn_of_order(name, given.keys, ())

    def _warn_of_other_quantity(self, source: Source, name: str) -> None:
        """Warn of other units, or another level or member. Either may be meant."""
        changes = []
        for key, attrs in source.attrs.items():
            now = attrs.get("units")
            before = self.attrs.get(key, {}).get("units")
            if now is not None and before is not None and str(now) != str(before):
                changes.append(f"units {now!r} in place of {before!r}")

        for key, given in source.labels.coords.items():
            fitted = self.labels.coords.get(key)
            if fitted is None:
                continue
            if not given.dims and fitted.values.size == 1:
                if not agree(key, fitted.rearranged((), np.squeeze), given):
                    now = preview(given.values)
                    changes.append(f"{key} {now} in place of {preview(fitted.values)}")
                continue
            # The units of these have several spellings that mean the same.
            kinds = ("latitude", "longitude", "time")
            if not any(stands_for(what, key, given.attrs) for what in kinds):
                now = given.attrs.get("units")
                before = fitted.attrs.get("units")
                if now and before and now != before:
                    changes.append(f"{key} in {now!r} in place of {before!r}")
        if changes:
            warn(
                f"{name} differs from the training data: it has "
                f"{', and '.join(changes)}. It is used as it is. If that is meant, "
                "drop the attribute or coordinate."
            )


def _has_no_hole(entries: Array) -> bool:
    """Tell whether distinct numbers are 0, 1, 2, ... in some order."""
    return entries.max() + 1 == len(entries)

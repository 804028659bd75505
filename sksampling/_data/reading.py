"""Later input, matched to the fit."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._utils.extras import is_dask
from .._utils.support import Support
from .._utils.typing import Array, Shape
from .._utils.warning import warn
from .blocks import Tensors, take_columns
from .containers import Source, open_later
from .containers.arrays import check_layout
from .labels import Labels
from .labels.matching import find
from .labels.names import adopt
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
    owner : the sampler's name, for messages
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
        return self.labels.shape

    @cached_property
    def feature_names(self) -> Array | None:
        """scikit-learn's ``feature_names_in_``: a table's columns, if all are text."""
        return _feature_names(self.labels) if self.container == "table" else None

    def restarts(self, X: Any) -> Array:
        """Check the order and step of X, and return the later rows that start a run."""
        return self.timeline.check(times_of(X, self.labels, self.sample_dim))[0]

    def describe(self, entry: int) -> str:
        """Name a flat entry by its labels, for a message."""
        if not (self.labels.keys or self.labels.is_named):
            index = tuple(map(int, np.unravel_index(entry, self.shape)))
            return f"entry {index if len(index) > 1 else index[0]}"
        columns = self.labels.columns(np.array([entry]))
        names = [key for key, c in columns.items() if c.role == "index"]
        names = names if self.labels.is_named else self.labels.indexes() or names
        return ", ".join(f"{key}={preview(columns[key].values)[1:-1]}" for key in names)

    def open_tensors(
        self, X: Any, name: str = "X", quiet: bool = False
    ) -> tuple[Source, Tensors]:
        """Open whole tensors; if `quiet`, without warnings about feature names."""
        source = self._open(X, name, self.labels)
        is_table, was_table = source.container == "table", self.container == "table"
        given = adopt(source.labels, self.labels, name, lenient=is_table != was_table)
        names = _feature_names(source.labels) if is_table else None
        try:
            where = find(self.labels, given, name)
        except ValueError:
            if names is not None and self.feature_names is not None:
                _compare_as_scikit_learn(self.feature_names, names, source.origin)
            raise
        if len(source.shape) == 2 and not (
            quiet or given.keys.keys() & self.labels.keys
        ):
            self._warn_of_names(names, source, name)
        if where is None:
            check_layout(source, name, self.shape, self.owner)
        self._warn_of_other_quantity(source, name)
        shape = (source.shape[0], *self.shape)
        return replace(source, where=where), Tensors(
            source.parts, where, shape, self.is_complex
        )

    def open_whole(self, X: Any) -> tuple[Source, Tensors]:
        """Open tensors for a method that the user expects to use all of them."""
        source, tensors = self.open_tensors(X)
        if source.spare:
            warn(
                f"The variables {source.spare} of X are left out, since the training "
                "data did not have them. Drop them, or fit again with them."
            )
        return source, tensors

    def open_readings(
        self, Y: Any, support: Support, usable: Array, name: str = "Y"
    ) -> tuple[Source, Any]:
        """Open readings, and return them flat with NaN for any that they lack."""
        wanted, kept = self.labels.of_readings(support), np.arange(len(usable))
        source = self._open(Y, name, wanted)
        if not usable.all() and source.shape[1:] == (usable.sum(),):
            wanted, kept = self.labels.at(support.entries[usable]), kept[usable]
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
        self._warn_of_other_quantity(source, name)
        where = np.full(len(usable), -1)
        where[kept] = np.arange(wanted.size) if found is None else found
        if (dead := support.entries[usable & (where < 0)]).size:
            warn(
                f"{name} lacks {dead.size} of the sensors, such as "
                f"{self.describe(dead[0])}. They are treated as dead."
            )
        values = Tensors(source.parts, None, source.shape, self.is_complex).gather(
            where[where >= 0], name
        )
        if (where < 0).any():
            values = take_columns(values, np.cumsum(where >= 0) - 1)
            missing = complex(np.nan, np.nan) if self.is_complex else np.nan
            values = values + np.where(where < 0, missing, 0)
        values = values.rechunk({1: -1}) if is_dask(values) else values
        return replace(source, where=where), values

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

    def _warn_of_names(self, names: Any, source: Source, name: str) -> None:
        if names is not None and not self.labels.keys:
            message = f"has feature names, but {self.owner} was fitted without"
        elif self.feature_names is not None and source.shape[1] == self.labels.size:
            message = (
                f"does not have valid feature names, but {self.owner} was fitted with"
            )
        else:
            return
        warn(f"{name} {message} feature names")

    def _warn_of_other_quantity(self, source: Source, name: str) -> None:
        """Warn of other units, or another level or member. Either may be meant."""
        changes = []
        for key, attrs in source.attrs.items():
            now, before = attrs.get("units"), self.attrs.get(key, {}).get("units")
            if now is not None and before is not None and str(now) != str(before):
                changes.append(f"units {now!r} in place of {before!r}")
        for key, own in source.labels.coords.items():
            fitted = self.labels.coords.get(key)
            if fitted and not own.dims and fitted.values.size == 1:
                now, before = preview(own.values), preview(fitted.values)
                if not agree(key, fitted.rearranged((), np.squeeze), own):
                    changes.append(f"{key} {now} in place of {before}")
            elif fitted and not any(
                stands_for(a, key, own.attrs) for a in ("latitude", "longitude", "time")
            ):
                now, before = own.attrs.get("units"), fitted.attrs.get("units")
                if now and before and now != before:
                    changes.append(f"{key} in {now!r} in place of {before!r}")
        if changes:
            warn(
                f"{name} differs from the training data: it has "
                f"{', and '.join(changes)}. It is used as it is. If that is meant, "
                "drop the attribute or coordinate."
            )


def _feature_names(labels: Labels) -> Array | None:
    """Return a table's column labels if scikit-learn takes them for names."""
    columns, *more = labels.keys.values()
    is_text = all(isinstance(label, str) for label in columns.values.flat)
    are_names = is_text and not (more or columns.form)
    return columns.values.astype(object).ravel() if are_names else None


def _compare_as_scikit_learn(fitted: Array, given: Array, X: Any) -> None:
    """Raise scikit-learn's own error, which lists the unseen and the missing names."""
    if set(fitted) != set(given) and len(set(given)) == len(given):
        probe = BaseEstimator()
        probe.feature_names_in_ = fitted
        try:
            validate_data(probe, X, reset=False, skip_check_array=True)
        except ValueError as error:
            raise error from None

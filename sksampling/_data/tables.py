"""Tables of pandas, polars and Arrow: a row for each sample."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.extras import is_instance, require
from .._utils.typing import Array
from .arrays import as_numeric, from_objects
from .coordinates import Coordinate, objects, plain
from .labels import Labels
from .source import Source


def library_of(X: Any) -> str | None:
    """Name the library of a table, or return None for anything else."""
    if hasattr(type(X), "column_names"):
        return "pyarrow"
    if not hasattr(type(X), "columns"):
        return None
    return "polars" if type(X).__module__.startswith("polars") else "pandas"


def is_series(X: Any) -> bool:
    return is_instance(X, "pandas", "Series")


def read_table(X: Any, name: str) -> Source:
    if is_instance(X, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a polars LazyFrame. Call {name}.collect() first.")
    X = X.compute() if hasattr(type(X), "compute") else X
    columns = column_index(X)
    if not len(columns):
        raise ValueError(
            f"{name} has 0 feature(s): the table has no columns. If it was read from "
            "a file, check the separator."
        )
    if library_of(X) != "pandas":
        arrays = X.columns if library_of(X) == "pyarrow" else X.get_columns()
    elif all(isinstance(t, np.dtype) and t.kind in "iuf" for t in set(X.dtypes)):
        arrays = None
    else:
        arrays = [column for _, column in X.items()]
    if arrays is None:
        values = X.to_numpy()
    else:
        numbers = [_numbers(*column, X, name) for column in zip(arrays, columns)]
        values = np.stack(numbers, axis=1)
    return Source("table", [as_numeric(values, name)], index_labels(columns), X)


def column_index(X: Any) -> Any:
    """Return a table's columns as something that positions can index."""
    if library_of(X) == "pandas":
        return X.columns
    return objects(X.column_names if library_of(X) == "pyarrow" else X.columns)


def index_labels(index: Any, dim: Hashable = 0, unnamed: str = "column") -> Labels:
    """Read a pandas Index, or a list of labels, as those of one dimension."""
    if not is_instance(index, "pandas", "MultiIndex"):
        name = plain(getattr(index, "name", None))
        coordinate = Coordinate.of(index, (dim,), "index")
        return Labels({dim: len(index)}, {name or unnamed: coordinate})
    coords = {}
    for level, name in enumerate(index.names):
        coordinate = Coordinate.of(index.get_level_values(level), (dim,), "index")
        ranks = np.array(index.codes[level])
        coords[plain(name) or f"level_{level}"] = replace(coordinate, ranks=ranks)
    return Labels({dim: len(index)}, coords)


def to_index(coords: dict[Hashable, Coordinate]) -> Any:
    """Undo `index_labels`, for the flat entries of some coordinates."""
    pandas = require("pandas", "pandas")
    names = [
        None if name in ("column", f"level_{level}") else name
        for level, name in enumerate(coords)
    ]
    levels = [
        pandas.Index(c.rearranged((0,), np.ravel).restore()) for c in coords.values()
    ]
    if len(levels) == 1:
        return levels[0].rename(names[0])
    codes = []
    for level, coordinate in enumerate(coords.values()):
        ranks = (
            levels[level].factorize()[0]
            if coordinate.ranks is None
            else coordinate.ranks
        )
        _, first, places = np.unique(
            ranks.ravel(), return_index=True, return_inverse=True
        )
        levels[level] = levels[level][first]
        codes.append(places)
    return pandas.MultiIndex(levels, codes, names=names)


def write_table(library: str, values: Any, columns: Sequence[Any], index: Any) -> Any:
    """Make a table of flat samples. Only pandas has a row index, or any label."""
    module, values = require(library, library), np.asarray(values)
    if library == "pandas":
        return module.DataFrame(values, index, columns, copy=False)
    names = list(map(str, columns))
    if library == "polars":
        return module.DataFrame(values, schema=names, orient="row")
    return module.table(list(values.T), names=names)


def _numbers(column: Any, label: Hashable, table: Any, name: str) -> Array:
    values = np.asarray(column)
    if values.dtype.kind in "biufc":
        return values
    if values.dtype.kind not in "mM":
        try:
            return from_objects(values.astype(object), name)
        except (TypeError, ValueError):
            pass
    remedy = {
        "pandas": f"move it to the index with {name}.set_index({label!r})",
        "polars": f"leave it out with {name}.drop({label!r})",
        "pyarrow": f"leave it out with {name}.drop_columns([{label!r}])",
    }[str(library_of(table))]
    example = next((value for value in values if not _is_number(value)), values[:1])
    raise ValueError(
        f"Column {label!r} of {name} holds {str(example)!r}, but every column must be "
        f"a sensor's real numbers. If it labels the samples, as a date does, {remedy}. "
        "If it is a sensor, read the file again with its separator, decimal mark and "
        "signs for missing values."
    )


def _is_number(value: Any) -> bool:
    try:
        from_objects(objects([value]), "")
    except (TypeError, ValueError):
        return False
    return not isinstance(value, np.datetime64 | np.timedelta64)

"""Tables of pandas and Dask, and through narwhals of polars and Arrow."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..._utils.extras import is_instance, require
from ..._utils.typing import Array
from ..labels import objects
from ..labels.indexes import index_labels
from .arrays import as_numeric, from_objects
from .source import Source


def is_table(X: Any) -> bool:
    return hasattr(type(X), "columns")


def is_pandas(X: Any) -> bool:
    """Tell whether a table has an index, and labels of any type that may repeat."""
    return is_table(X) and hasattr(type(X), "iloc")


def is_series(X: Any) -> bool:
    return is_instance(X, "pandas", "Series")


def collected(X: Any) -> Any:
    """Return a table that is in memory."""
    if is_instance(X, "pyarrow", "RecordBatch"):
        return require("pyarrow", "pyarrow").table(X)
    if is_pandas(X):
        return X.compute() if hasattr(type(X), "compute") else X  # Dask's has one
    frame = nw.from_native(X)
    return frame.collect().to_native() if isinstance(frame, nw.LazyFrame) else X


def library_of(table: Any) -> str:
    return "pandas" if is_pandas(table) else nw.from_native(table).implementation.value


def column_index(table: Any) -> Any:
    return table.columns if is_pandas(table) else objects(nw.from_native(table).columns)


def columns_of(table: Any) -> Iterator[tuple[Hashable, Array]]:
    if is_pandas(table):
        return ((label, np.asarray(column)) for label, column in table.items())
    return ((c.name, c.to_numpy()) for c in nw.from_native(table).iter_columns())


def read_table(X: Any, name: str) -> Source:
    labels = index_labels(column_index(X))
    if not labels.size:
        raise ValueError(
            f"{name} has 0 feature(s): the table has no columns. If it was read from "
            "a file, check the separator."
        )
    dtypes = set(X.dtypes) if is_pandas(X) else {None}
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in dtypes):
        values = X.to_numpy()
    else:
        values = np.stack([_sensor(*own, X, name) for own in columns_of(X)], axis=1)
    return Source("table", [as_numeric(values, name)], labels, X)


def write_table(library: str, values: Any, columns: Sequence[Any], index: Any) -> Any:
    """Make a table of flat samples. Only pandas has a row index, or any label."""
    module, values = require(library, library), np.asarray(values)
    if library == "pandas":
        return module.DataFrame(values, index, columns, copy=False)
    if values.dtype.kind == "c":
        raise ValueError(
            f"The result is complex, and a {library} table cannot hold complex "
            "numbers. Use a pandas table or an array."
        )
    return nw.from_numpy(values, list(map(str, columns)), backend=module).to_native()


def as_numbers(column: Array) -> Array | None:
    """Return a column as numbers, or None if it holds anything else."""
    if column.dtype.kind in "biufcmM":
        return None if column.dtype.kind in "mM" else column
    try:
        return from_objects(column.astype(object), "")
    except (TypeError, ValueError):
        return None


def _sensor(label: Hashable, column: Array, table: Any, name: str) -> Array:
    if (numbers := as_numbers(column)) is not None:
        return numbers
    remedy = {
        "pandas": f"move it to the index with {name}.set_index({label!r})",
        "pyarrow": f"leave it out with {name}.drop_columns([{label!r}])",
    }.get(library_of(table), f"leave it out with {name}.drop({label!r})")
    wrong = (row[0] for row in column[:, np.newaxis] if as_numbers(row) is None)
    raise ValueError(
        f"Column {label!r} of {name} holds {str(next(wrong, column.dtype))!r}, but "
        "every column must be a sensor's real numbers. If it labels the samples, as a "
        f"date does, {remedy}. If it is a sensor, read the file again with its "
        "separator, decimal mark and signs for missing values."
    )

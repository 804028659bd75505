"""Tables of pandas and Dask, and through narwhals of polars and Arrow."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..._utils.extras import is_instance, require
from ..._utils.typing import Array
from ..labels import objects
from ..labels.indexes import index_labels
from ..labels.spelling import EXACT_INTEGERS
from .arrays import as_numeric, from_objects, without_dictionary, without_narrow_nulls
from .source import Source


def is_table(X: Any) -> bool:
    """Tell whether X is a table of any library."""
    return hasattr(type(X), "columns")


def is_pandas(X: Any) -> bool:
    """Tell whether a table has an index, and labels of any type that may repeat."""
    return is_table(X) and hasattr(type(X), "iloc")


def is_series(X: Any) -> bool:
    """Tell whether X is a Series of pandas."""
    return is_instance(X, "pandas", "Series")


def collected(X: Any) -> Any:
    """Return a table that is in memory."""
    if is_instance(X, "pyarrow", "RecordBatch"):
        return require("pyarrow").table(X)
    if is_pandas(X):
        is_lazy = hasattr(type(X), "compute")
        return X.compute() if is_lazy else X
    frame = nw.from_native(X)
    return frame.collect().to_native() if isinstance(frame, nw.LazyFrame) else X


def library_of(table: Any) -> str:
    """Name the module that a table comes from."""
    return "pandas" if is_pandas(table) else nw.from_native(table).implementation.value


def column_index(table: Any) -> Any:
    """Return the labels of the columns: a pandas Index, or a vector of text."""
    return table.columns if is_pandas(table) else objects(nw.from_native(table).columns)


def columns_of(table: Any) -> Iterator[tuple[Hashable, Array]]:
    """Yield each column's label and values, with NaN or None for a null."""
    if is_pandas(table):
        for label, column in table.items():
            yield label, np.asarray(column)
        return
    for column in nw.from_native(table).iter_columns():
        native = column.to_native()
        if is_instance(native, "pyarrow", "ChunkedArray"):
            values = without_dictionary(native).to_numpy()
        else:
            values = without_narrow_nulls(native).to_numpy()
        # Nulls turn integers into floats, in which long identifiers would merge.
        is_rounded = column.dtype.is_integer() and values.dtype.kind == "f"
        if is_rounded and (abs(values) >= EXACT_INTEGERS).any():
            values = objects(column.to_list())
        yield column.name, values


def categorical_columns(table: Any) -> list[Hashable]:
    """List the columns whose dtype is categorical or boolean."""
    if is_pandas(table):
        dtypes = zip(table.columns, table.dtypes)
        return [label for label, dtype in dtypes if _is_categorical(dtype)]
    if is_instance(table, "pyarrow", "Table"):
        return [field.name for field in table.schema if _is_categorical(field.type)]
    schema = nw.from_native(table).schema
    categorical = (nw.Categorical, nw.Enum, nw.Boolean)
    return [label for label, dtype in schema.items() if dtype in categorical]


def read_table(X: Any, name: str) -> Source:
    """Read a table whose rows are samples and whose columns are sensors."""
    labels = index_labels(column_index(X))
    if not labels.size:
        raise ValueError(
            f"{name} has 0 feature(s): the table has no columns. If it was read from "
            "a file, check the separator."
        )
    with np.errstate(invalid="ignore"):  # A common dtype reports signalling NaNs.
        if is_pandas(X) and all(map(_is_plain_number, set(X.dtypes))):
            values = X.to_numpy()
        else:
            columns = [_sensor(*column, X, name) for column in columns_of(X)]
            values = np.stack(columns, axis=1)
    return Source("table", [as_numeric(values, name)], labels, X)


def write_table(library: str, values: Any, columns: Sequence[Any], index: Any) -> Any:
    """Make a table of values of shape (n_samples, n_columns).

    Only pandas has a row index, and labels that are not text.
    """
    values = np.asarray(values)
    if library == "pandas":
        return require("pandas", "pandas").DataFrame(values, index, columns, copy=False)
    if values.dtype.kind == "c":
        raise ValueError(
            f"The result is complex, and a {library} table cannot hold complex "
            "numbers. Use a pandas table or an array."
        )
    names = [str(label) for label in columns]
    return nw.from_numpy(values, names, backend=require(library)).to_native()


def as_numbers(column: Array) -> Array | None:
    """Return a column as numbers, or None if it holds anything else."""
    if column.dtype.kind in "biufc":
        return column
    if column.dtype.kind in "mM":
        return None
    try:
        return from_objects(column.astype(object), "")
    except (TypeError, ValueError):
        return None


def _is_plain_number(dtype: Any) -> bool:
    """Tell whether a pandas column has one of NumPy's own dtypes of numbers."""
    return isinstance(dtype, np.dtype) and dtype.kind in "iufc"


def _is_categorical(dtype: Any) -> bool:
    """Tell whether a dtype of pandas or of Arrow is categorical or boolean."""
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    if is_instance(dtype, "pyarrow", "DictionaryType"):
        # A dictionary of floats only saves space.
        return not require("pyarrow").types.is_floating(dtype.value_type)
    return str(dtype) in ("category", "bool", "boolean")


def _sensor(label: Hashable, column: Array, table: Any, name: str) -> Array:
    """Return a column as numbers, or refuse it and name its first other value."""
    numbers = as_numbers(column)
    if numbers is not None:
        return numbers
    library = library_of(table)
    if library == "pandas":
        remedy = f"move it to the index with {name}.set_index({label!r})"
    elif library == "pyarrow":
        remedy = f"leave it out with {name}.drop_columns([{label!r}])"
    else:
        remedy = f"leave it out with {name}.drop({label!r})"
    others = (cell[0] for cell in column[:, np.newaxis] if as_numbers(cell) is None)
    example = str(next(others, column.dtype))
    raise ValueError(
        f"Column {label!r} of {name} holds {example!r}, but every column must be a "
        f"sensor's real numbers. If it labels the samples, as a date does, {remedy}. "
        "If it is a sensor, read the file again with its separator, decimal mark and "
        "signs for missing values. If the table has a row for each station and time, "
        "`pivot` it to a column for each station."
    )

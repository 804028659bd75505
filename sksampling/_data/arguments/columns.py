"""Tables with a row for each place: which columns say where it is."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..containers.pitfalls import ROW_LABELS
from ..containers.tables import as_numbers, collected, columns_of, is_pandas, is_table
from ..labels import Coordinate, Labels
from ..labels.names import holder_of, is_default_index, synonyms
from ..labels.spelling import shared_codes, stands_for, words

Columns = dict[Hashable, Array]
_AXES = r"(utm_)?(x|y|z|east(ing)?|north(ing)?)(_(k?m|utm|coord)_?)?"
_IDENTIFIERS = (
    r"level_\d|(.*_)?(id|name|code|nr|number)|.*_no|(station|site|sensor)(id)?"
    r"|wmo|wban|usaf|fid|objectid"
)
#: The name for an index that has none.
_INDEX = "row index"


def as_columns(table: Any) -> Columns | None:
    """Return the columns of a table or of records; None for anything else."""
    if isinstance(table, list) and table:
        rows = [row._asdict() if hasattr(row, "_asdict") else row for row in table]
        if all(isinstance(row, dict) for row in rows):
            return {name: np.array([row.get(name) for row in rows]) for name in rows[0]}
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if not is_table(table):
        return None
    table, columns = collected(table), {}
    for level, name in enumerate(table.index.names if is_pandas(table) else ()):
        name = name or (_INDEX if table.index.nlevels == 1 else f"level_{level}")
        columns[name] = np.asarray(table.index.get_level_values(level))
    if is_pandas(table):
        table = table.loc[:, [dtype.name != "geometry" for dtype in table.dtypes]]
    return dict(columns_of(table)) | columns


def split_columns(labels: Labels, columns: Columns) -> tuple[Labels, Columns]:
    """Return the labels of the rows by their fitted names, and the other columns."""
    known = labels.addresses
    names = {name: name for name in columns if name in known}
    names |= synonyms(columns, labels)
    for name, values in columns.items():
        # Beside other labels, row numbers are only what sorting or filtering has left.
        is_idle = name == _INDEX and names and values.dtype.kind in "iu"
        if name not in names and not is_axis(name) and not is_idle:
            key = _holder(labels, name, values, len(columns.keys() - {_INDEX}) == 1)
            if key is not None and key not in names.values():
                names[name] = key
    # The indexes suffice, and the other coordinates may have been rounded on the way.
    indexes = {key for key, c in known.items() if c.role == "index"} - {"variable"}
    if labels.keys and indexes and indexes <= set(names.values()):
        names = {name: key for name, key in names.items() if known[key].role == "index"}
    keys = {
        key: Coordinate.of(columns[name], role="index") for name, key in names.items()
    }
    rest = {name: values for name, values in columns.items() if name not in names}
    if _INDEX in rest and (keys or is_default_index(Coordinate.of(rest[_INDEX]))):
        del rest[_INDEX]
    return Labels({0: len(next(iter(columns.values()), ()))}, keys), rest


def is_axis(name: Hashable) -> bool:
    is_angle = stands_for("latitude", name) or stands_for("longitude", name)
    return is_angle or bool(re.fullmatch(_AXES, words(name)))


def is_identifier(name: Hashable) -> bool:
    return bool(re.fullmatch(f"{_IDENTIFIERS}|{ROW_LABELS}", words(name)))


def _holder(labels: Labels, name: Hashable, values: Array, is_alone: bool) -> Hashable:
    """Name the coordinate whose labels a column holds under another name, if any."""
    is_number = as_numbers(values) is not None
    is_whole = values.dtype.kind in "iuO" and isinstance(name, str) and len(values) > 2
    if is_number and not is_identifier(name) and (is_alone or not is_whole):
        return None
    key = holder_of(column := Coordinate.of(values), labels)
    if key is None or not is_number:
        return key
    fitted, other = shared_codes(key, labels.keys[key], column)
    is_part = is_identifier(name) and (other > 0).all() and not is_default_index(column)
    return key if is_part or np.isin(fitted, other).all() else None

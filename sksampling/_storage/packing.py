"""Records as plain dicts, so that a pickle names no private class."""

from dataclasses import fields
from typing import Any

from .._utils.records import RECORDS

State = dict[str, Any]

KIND = "__record__"


def packed(kind: str, **values: Any) -> dict[str, Any]:
    """Return the stored form of a record."""
    return {KIND: kind, **values}


def stored_fields(cls: type) -> list[str]:
    """Return the names of the fields that a record's constructor takes."""
    return [field.name for field in fields(cls) if field.init]


def schema() -> dict[str, list[str]]:
    """Return the stored fields of each record."""
    return {kind: sorted(stored_fields(cls)) for kind, cls in sorted(RECORDS.items())}


def pack(value: Any) -> Any:
    """Turn each record within a value into a dict that names its kind."""
    for kind, cls in RECORDS.items():
        if type(value) is cls:
            values = {name: getattr(value, name) for name in stored_fields(cls)}
            return packed(kind, **pack(values))
    return map_items(pack, value)


def unpack(value: Any) -> Any:
    """Undo `pack`."""
    value = map_items(unpack, value)
    if type(value) is dict and KIND in value:
        return RECORDS[value.pop(KIND)](**value)
    return value


def map_items(function: Any, value: Any) -> Any:
    """Apply a function to the items of a plain dict, list or tuple."""
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    return value

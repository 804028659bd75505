"""Records as plain dicts, so that a pickle names no private class."""

from dataclasses import fields
from typing import Any

from .._utils.records import RECORDS

State = dict[str, Any]

KIND = "__record__"


def packed(kind: str, **values: Any) -> dict[str, Any]:
    """Return the stored form of a record."""
    return {KIND: kind, **values}


def stored_fields(cls: type) -> dict[str, str]:
    """Return the fields that a record's constructor takes, by their stored names."""
    return {
        field.metadata.get("stored_as", field.name): field.name
        for field in fields(cls)
        if field.init
    }


def schema() -> dict[str, list[str]]:
    """Return the stored fields of each record."""
    return {kind: sorted(stored_fields(cls)) for kind, cls in sorted(RECORDS.items())}


def pack(value: Any) -> Any:
    """Turn each record within a value into a dict that names its kind."""
    for kind, cls in RECORDS.items():
        if type(value) is cls:
            names = stored_fields(cls)
            values = {stored: getattr(value, name) for stored, name in names.items()}
            return packed(kind, **pack(values))
    return map_items(pack, value)


def unpack(value: Any) -> Any:
    """Undo `pack`."""
    value = map_items(unpack, value)
    if type(value) is dict and KIND in value:
        cls = RECORDS[value.pop(KIND)]
        names = stored_fields(cls)
        return cls(**{names[stored]: item for stored, item in value.items()})
    return value


def map_items(function: Any, value: Any) -> Any:
    """Apply a function to the items of a plain dict, list or tuple."""
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    return value

"""Frozen dataclasses that a stored sampler may hold, under names that never change."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)

RECORDS: dict[str, type] = {}


def record(name: str) -> Callable[[T], T]:
    """Let storage write a dataclass as `name` and a dict of its fields.

    The fields hold arrays, builtins, public classes and other records. The name and
    the fields are part of the stored format; the class may move or be renamed. A field
    that is renamed keeps its stored name by ``field(metadata={"stored_as": name})``.
    What a ``cached_property`` derives from the fields is not stored.
    """

    def register(cls: T) -> T:
        RECORDS[name] = cls
        return cls

    return register

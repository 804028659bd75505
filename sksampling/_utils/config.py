"""The library's settings, after the pattern of ``sklearn.set_config``."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

# Where half of the memory is fewer GiB than this, max_memory starts higher, up to this.
_SMALL_MEMORY = 4.0
# It never starts above this share, since the interpreter and the data need the rest.
_LARGEST_SHARE = 0.75
_VARIABLE = "SKSAMPLING_MAX_MEMORY"

_process_wide: dict[str, float] = {}
_chosen = ContextVar("sksampling_config", default=_process_wide)


def get_config() -> dict[str, float]:
    """Return the current settings.

    Returns
    -------
    config : dict
        The arguments of :func:`set_config`, with their values.
    """
    return dict(_chosen.get()) or {"max_memory": _default_memory()}


def set_config(max_memory: float | None = None) -> None:
    """Change the settings for this process.

    Parameters
    ----------
    max_memory : float, default=None
        The working memory in GiB, beyond the data, that a call may need. A call that
        would need more raises a ``ValueError`` before it starts. The setting never
        changes a result. It starts at half of the memory that the process may use.
        Where that is below 4, it starts at three quarters, and at most at 4. ``None``
        leaves it as it is. Worker processes do not see this setting; the environment
        variable ``SKSAMPLING_MAX_MEMORY`` sets the value that they, and this process,
        start at.

    See Also
    --------
    config_context : Change the settings for a block of code.
    get_config : Return the current settings.
    """
    if max_memory is not None:
        _chosen.get()["max_memory"] = _check_memory(max_memory, "max_memory")


@contextmanager
def config_context(*, max_memory: float | None = None) -> Iterator[None]:
    """Change the settings in this thread for the length of a ``with`` block.

    Parameters
    ----------
    max_memory : float, default=None
        As in :func:`set_config`.

    Examples
    --------
    >>> from sksampling import config_context, get_config
    >>> with config_context(max_memory=64):
    ...     get_config()
    {'max_memory': 64.0}
    """
    token = _chosen.set(dict(_chosen.get()))
    try:
        set_config(max_memory)
        yield
    finally:
        _chosen.reset(token)


def _check_memory(value: Any, name: str) -> float:
    """Return a positive number of GiB, or refuse the value."""
    if isinstance(value, bool) or not (isinstance(value, Real) and float(value) > 0):
        raise ValueError(f"{name} must be a positive number of GiB, not {value!r}.")
    return float(value)


def _default_memory() -> float:
    """Return the GiB at which max_memory starts."""
    value: Any = os.environ.get(_VARIABLE)
    if not value:
        usable = _usable_bytes() / 2**30
        if not usable:  # The system does not say.
            return _SMALL_MEMORY
        return max(usable / 2, min(_LARGEST_SHARE * usable, _SMALL_MEMORY))
    with suppress(ValueError):
        value = float(value)
    return _check_memory(value, _VARIABLE)


def _usable_bytes() -> int:
    """Return the least of the machine's memory and the limits on this process."""
    if sys.platform == "win32":
        kibibytes = ctypes.c_ulonglong()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(
            ctypes.byref(kibibytes)
        )
        return 1024 * kibibytes.value
    import resource

    limits = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
        resource.getrlimit(resource.RLIMIT_DATA)[0],
        *_cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")),
    ]
    return min((limit for limit in limits if limit > 0), default=0)


@cache
def _cgroup_limits(membership: Path, mount: Path) -> list[int]:
    """Return the memory limits of the process's control groups and their parents."""
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 2 has one tree for all controllers, and version 1 a tree for each.
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        path = Path(group.lstrip("/"))
        for folder in path, *path.parents:
            with suppress(OSError, ValueError):  # no such file, or "max"
                limits.append(int((mount / controllers / folder / name).read_text()))
    return limits

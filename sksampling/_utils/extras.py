"""Optional dependencies, which are imported only when they are used."""

import sys
from importlib import import_module
from typing import Any


def require(module: str, extra: str | None = None) -> Any:
    """Import an optional module, or say how to install it and which `extra` has it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        remedy = f"Run `pip install {package}`"
        if extra:
            remedy += f', or `pip install ".[{extra}]"` in a clone of sksampling'
        raise ImportError(
            f"This needs {package}, which is not installed. {remedy}."
        ) from error


def is_dask(X: object) -> bool:
    """Tell whether X is a Dask array."""
    return is_instance(X, "dask.array", "Array")


def is_xarray(X: object) -> bool:
    """Tell whether X is a DataArray or a Dataset."""
    return is_instance(X, "xarray", "DataArray") or is_dataset(X)


def is_dataset(X: object) -> bool:
    """Tell whether X is a Dataset of xarray."""
    return is_instance(X, "xarray", "Dataset")


def is_instance(X: object, module: str, name: str) -> bool:
    """Tell whether X is of a module's class, without importing the module."""
    # Nobody can hold an instance of a class whose module was never imported.
    return isinstance(X, getattr(sys.modules.get(module), name, ()))

"""Optional dependencies, which are imported only when they are used."""

import sys
from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import an optional module, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"This needs {package}, which is not installed. Run `pip install "
            f'{package}`, or `pip install ".[{extra}]"` in a clone of sksampling.'
        ) from error


def is_dask(X: object) -> bool:
    return is_instance(X, "dask.array", "Array")


def is_xarray(X: object) -> bool:
    return is_instance(X, "xarray", "DataArray") or is_dataset(X)


def is_dataset(X: object) -> bool:
    return is_instance(X, "xarray", "Dataset")


def is_instance(X: object, module: str, name: str) -> bool:
    # Nobody can hold an instance of a class whose module was never imported.
    return isinstance(X, getattr(sys.modules.get(module), name, ()))

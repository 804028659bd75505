"""The tables that estimators report in: of pandas or, without it, of polars."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from .._utils.extras import require


def report_table(columns: Mapping[Hashable, Any]) -> Any:
    """Make a DataFrame of vectors of one length."""
    try:
        return require("pandas", "pandas").DataFrame(columns)
    except ImportError:
        with suppress(ImportError):
            return _polars_table(import_module("polars"), columns)
        raise


def _polars_table(polars: Any, columns: Mapping[Hashable, Any]) -> Any:
    """Make a polars DataFrame, in which a label of several parts is a list."""
    series = []
    for name, column in columns.items():
        values = np.asarray(column)
        items = values.tolist() if values.dtype == object else values
        series.append(polars.Series(str(name), items, strict=False))
    return polars.DataFrame(series)

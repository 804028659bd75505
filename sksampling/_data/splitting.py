"""Refuses the containers that scikit-learn's splitters would cut along another axis."""

from collections.abc import Hashable
from typing import Any

from .._utils.extras import is_dataset, is_xarray
from .containers.xarrays import dims_of


def check_can_split(X: Any, sample_dim: Hashable) -> None:
    """Check that ``X[rows]`` selects samples, and otherwise say what to do."""
    dims = dims_of(X) if is_xarray(X) else []
    if is_dataset(X):
        dim = sample_dim if sample_dim in dims else next(iter(dims), "time")
        raise ValueError(
            "X is a Dataset, and scikit-learn's splitters count its variables, not its "
            f"samples. Pass one variable, or X.to_dataarray().transpose({dim!r}, ...) "
            "if all are in one unit. Otherwise split it yourself, and fit and score "
            f"on X.isel({{{dim!r}: rows}})."
        )
    if sample_dim in dims[1:]:
        raise ValueError(
            f"scikit-learn's splitters cut the first dimension of X, {dims[0]!r}, and "
            f"not {sample_dim!r}. Pass X.transpose({sample_dim!r}, ...)."
        )

"""The prices of a grid: for some modes, a number for each index."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._utils.typing import Array
from ..labels import Labels
from ..labels.names import synonyms
from .maps import read_map
from .places import dim_of


def grid_prices(labels: Labels, costs: Any) -> tuple[Array, ...]:
    """Return the prices of each mode r, of shape (N_r,); zeros if it has none.

    `costs` maps a mode's number or name to one number, to a number for each index, or
    to a labelled object. Tensors of one mode may have the prices without the dict.
    """
    dims = list(labels.sizes)
    if len(dims) == 1 and not (isinstance(costs, Mapping) and len(costs) == 1):
        costs = {0: costs}
    if not isinstance(costs, Mapping) or not costs:
        raise ValueError(
            "costs must be a dict from a mode to a price for each of its indices, such "
            f"as {{0: [2.0, 5.0, 1.5]}}; got {type(costs).__name__}. A grid buys whole "
            "rows: to price single entries, use PointSampler."
        )
    prices: dict[Any, Array] = {}
    for key, value in costs.items():
        dim = dim_of(labels, synonyms([key], labels).get(key, key), "costs")
        if dim in prices:
            raise ValueError(
                f"costs has the keys {list(costs)}, two of which name the same mode. "
                "Use one."
            )
        size = labels.sizes[dim]
        if isinstance(value, list | tuple | np.ndarray) and np.shape(value) != (size,):
            raise ValueError(
                f"costs[{key!r}] must have a price for each of the mode's {size} "
                f"indices; got shape {np.shape(value)}."
            )
        prices[dim] = read_map(labels.along(dim), value, f"costs[{key!r}]")[0]
    return tuple(prices.get(dim, np.zeros(labels.sizes[dim])) for dim in dims)

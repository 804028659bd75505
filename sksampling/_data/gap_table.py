"""A table of the errors in trial gaps, with the labels of their places."""

from typing import Any

from .._utils.extras import require
from .._utils.typing import Array
from .fault_table import place_labels
from .layout import Layout


def gap_table(
    layout: Layout, lengths: list[Any], entries: Array | None, columns: dict[str, Array]
) -> Any:
    """Return a DataFrame indexed by length, or by place and then length.

    Parameters
    ----------
    lengths : the labels of k lengths
    entries : the flat entries of m places; None for a table of all places together
    columns : each of shape (k,), or (m, k)
    """
    pandas = require("pandas", "pandas")
    index = pandas.Index(lengths, name="length")
    if entries is not None:
        places = pandas.Index(place_labels(layout, entries), tupleize_cols=False)
        index = pandas.MultiIndex.from_product(
            [places, index], names=["place", "length"]
        )
    return pandas.DataFrame({name: c.ravel() for name, c in columns.items()}, index)

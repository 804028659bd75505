"""Cut points into compact tiles, as the leaves of a k-d tree do."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._utils.typing import Array


def tiles(points: Array, is_small: Callable[[Array], bool]) -> Iterator[Array]:
    """Halve (n, d) points along their widest axis, and yield each tile's row numbers.

    A tile is halved no further once `is_small` holds for its row numbers.
    """
    pending = [np.arange(len(points))]
    while pending:
        rows = pending.pop()
        if len(rows) <= 1 or is_small(rows):
            yield rows
        else:
            widest = np.ptp(points[rows], axis=0).argmax()
            order = points[rows, widest].argsort(kind="stable")
            pending += np.array_split(rows[order], 2)

"""What the design functions return."""

from dataclasses import dataclass, fields

import numpy as np

from ..._utils.typing import Indices


@dataclass(frozen=True, eq=False)
class Design:
    """The indices to measure along each mode.

    Attributes
    ----------
    indices : tuple of ndarray of int
        The sorted retained indices of each mode. The grid is their product.
    frame_potential : float
        The frame potential of the factors on that grid; ``inf`` if it is beyond the
        range of a float.
    """

    indices: Indices
    frame_potential: float

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _equal(getattr(self, field.name), getattr(other, field.name))
            for field in fields(self)
        )


@dataclass(frozen=True, eq=False)
class ContinuousGreedyDesign(Design):
    """A design that came from a continuous path, with the work that it took.

    Attributes
    ----------
    indices : tuple of ndarray of int
        The sorted retained indices of each mode.
    frame_potential : float
        The frame potential on those indices.
    rounded_indices : tuple of ndarray of int
        The design after rounding and before any refinement.
    n_steps : int
        Steps of the continuous path.
    n_gradient_queries : int
        Gradient coordinates that were evaluated exactly.
    n_exchanges : int
        Swaps that path-guided exchange accepted.
    n_exchange_tests : int
        Feasible swaps that path-guided exchange evaluated, or ruled out by a bound.
    guarantee : float
        The realised factor of the paper's residual-absorbed bound. The design
        achieves at least this share of the largest possible *reduction* of frame
        potential from the full grid; it is not a ratio to the least frame
        potential, for which see :func:`frame_potential_bound`. After randomised
        rounding it holds in expectation.
    """

    rounded_indices: Indices
    n_steps: int
    n_gradient_queries: int
    n_exchanges: int
    n_exchange_tests: int
    guarantee: float


def _equal(first: object, second: object) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(np.array_equal, first, second))
    return first == second

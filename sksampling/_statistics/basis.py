"""One matrix of directions for each mode of a tensor."""

from typing import NamedTuple

from .._utils.typing import Array


class Basis(NamedTuple):
    """The directions that a design is made for, and that least squares fits.

    Attributes
    ----------
    factors : for each mode, a matrix of shape (N_r, K_r)
    is_learned : whether they were learned from the training tensors
    scale : of shape (P,). If given, the factors describe the entries divided by it.
    """

    factors: tuple[Array, ...]
    is_learned: bool
    scale: Array | None = None

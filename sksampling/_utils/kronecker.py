"""Products with a Kronecker matrix that is never formed."""

import math
from collections.abc import Sequence

from .typing import Array


def multiply_modes(tensors: Array, matrices: Sequence[Array]) -> Array:
    """Multiply each flat row of `tensors` by the Kronecker product of `matrices`."""
    n_samples = len(tensors)
    trailing = math.prod(matrix.shape[1] for matrix in matrices)
    for matrix in matrices[:-1]:
        trailing //= matrix.shape[1]
        tensors = matrix @ tensors.reshape(-1, matrix.shape[1], trailing)
    tensors = tensors.reshape(-1, trailing) @ matrices[-1].T
    return tensors.reshape(n_samples, math.prod(map(len, matrices)))

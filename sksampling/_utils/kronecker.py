"""Products with a Kronecker matrix that is never formed."""

import math
from collections.abc import Sequence

import numpy as np

from .typing import Array


def multiply_modes(
    tensors: Array, matrices: Sequence[Array], out: Array | None = None
) -> Array:
    """Multiply each flat row of `tensors` by the Kronecker product of `matrices`.

    Any `out` gets the result. It must be C-contiguous, and of the result's shape.
    """
    n_samples = len(tensors)
    trailing = math.prod(matrix.shape[1] for matrix in matrices)
    for matrix in matrices[:-1]:
        trailing //= matrix.shape[1]
        tensors = matrix @ tensors.reshape(-1, matrix.shape[1], trailing)
    fibres = None if out is None else out.reshape(-1, len(matrices[-1]))
    tensors = np.matmul(tensors.reshape(-1, trailing), matrices[-1].T, out=fibres)
    return tensors.reshape(n_samples, math.prod(map(len, matrices)))

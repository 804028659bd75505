"""The variances of fields along products of one basis for each mode.

With orthonormal bases U_1, ..., U_M, a field x has the coefficients
``c = (U_1 kron ... kron U_M).T @ x``, and its spectrum is the mean of ``c ** 2``. Under
the cosines that is the periodogram of a stationary field.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter

from .._utils.typing import Array

#: Each mode's eigenvectors as columns, or None for the cosines.
Bases = list[Array | None]

# An eigenvalue is this share of its raw estimate, which keeps a sharp peak. The rest is
# the mean of its neighbours, which is less noisy.
_RAW_SHARE = 0.3
#: So many neighbouring eigenvalues along each mode are pooled.
POOLING_WIDTH = 5


def estimate_spectrum(
    fields: Array, shape: Sequence[int], smooth: tuple[bool, ...]
) -> tuple[Bases, Array]:
    """Return the bases, and the spectrum in `shape`, of complete (n, size) fields.

    The modes that are `smooth` take the cosines, and the others the eigenvectors of
    their own covariance.
    """
    bases: Bases = [None] * len(shape)
    for mode in np.flatnonzero(~np.array(smooth)).tolist():
        fibres = np.moveaxis(fields.reshape(-1, *shape), mode + 1, 0)
        fibres = fibres.reshape(shape[mode], -1)
        bases[mode] = np.linalg.eigh(fibres @ fibres.T)[1]
    coefficients = change_basis(fields, shape, bases, back=False)
    power = np.square(coefficients).mean(axis=0).reshape(shape)
    power += 1e-7 * power.mean() + 1e-12  # bounds the condition number

    # Smooth only what the product of the margins leaves, as the spectrum falls steeply.
    modes = range(len(shape))
    margins = [power.mean(tuple(m for m in modes if m != mode)) for mode in modes]
    product = reduce(np.multiply.outer, margins)
    pooled = product * uniform_filter(power / product, POOLING_WIDTH).clip(0)
    return bases, _RAW_SHARE * power + (1 - _RAW_SHARE) * pooled


def variance_by_share_read(spectrum: Array) -> tuple[Array, Array]:
    """Return rising shares of cells read at random, and a gap's variance at each.

    This is a mean-field approximation: such readings act like readings of all cells
    with some noise, and their share is the mean gain of that Wiener filter.
    """
    noises = np.geomspace(spectrum.sum() * 100, spectrum.min() / 100, 48)
    shares = np.array([np.mean(spectrum / (spectrum + noise)) for noise in noises])
    return shares, noises * shares / (1 - shares)


def change_basis(rows: Array, shape: Sequence[int], bases: Bases, back: bool) -> Array:
    """Return the (n, size) coefficients of flat fields, or with `back` the reverse."""
    count = len(rows)
    transform = fft.idct if back else fft.dct
    for mode, basis in enumerate(bases):
        rows = rows.reshape(-1, shape[mode], math.prod(shape[mode + 1 :]))
        if basis is None:
            is_copy = mode > 0  # only the first step sees the caller's array
            rows = transform(rows, axis=1, norm="ortho", overwrite_x=is_copy)
        elif rows.shape[2] == 1:
            rows = rows[:, :, 0] @ (basis.T if back else basis)
        else:
            rows = (basis if back else basis.T) @ rows
    return rows.reshape(count, -1)


def filter_fields(fields: Array, bases: Bases, gains: Array) -> Array:
    """Multiply (n, size) fields by the matrix with these eigenvectors and `gains`."""
    coefficients = change_basis(fields, gains.shape, bases, back=False)
    coefficients *= gains.ravel()
    return change_basis(coefficients, gains.shape, bases, back=True)

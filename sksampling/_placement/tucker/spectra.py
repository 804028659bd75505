"""Each mode's leading eigenvectors, and the rows that a design function sees of them.

The factor of mode r holds the leading eigenvectors of the scatter of that mode's
fibres, the sum of f f^H over all fibres f of all centred tensors. This is the truncated
higher-order SVD (De Lathauwer, De Moor and Vandewalle, "A multilinear singular value
decomposition", 2000).
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..._statistics.scatter import Scatter, unfold
from ..._statistics.statistics import Statistics
from ..._utils.arrays import any_along
from ..._utils.typing import Array


class Spectra(NamedTuple):
    """The eigenpairs of each mode's scatter, largest first.

    Attributes
    ----------
    shares : for each mode, the k_r eigenvalues as shares of `total`
    bases : for each mode, the eigenvectors as columns: (N_r, k_r). The largest entry of
        each is positive, and it is exactly zero at an index where nothing varies.
    total : the sum of the squares of all the tensors' entries
    """

    shares: list[Array]
    bases: list[Array]
    total: float

    def factors(self, ranks: Sequence[int]) -> tuple[Array, ...]:
        """Return copies of the leading `ranks[r]` columns of each mode's basis."""
        return tuple(basis[:, :rank].copy() for basis, rank in zip(self.bases, ranks))


def mode_spectra(statistics: Statistics, scale: Array | None = None) -> Spectra:
    """Return the spectra of the training tensors.

    With a `scale` of shape (P,), they are those of the examples divided by it.
    """
    squares = statistics.moments.squares
    if scale is None:
        total = (squares - statistics.moments.hidden).sum()
        scatters = statistics.mode_scatters()
    else:
        examples = (statistics.examples() / scale).reshape(-1, *squares.shape)
        total = np.square(examples).sum()
        scatters = tuple(
            Scatter.of(unfold(examples, axis)) for axis in range(1, examples.ndim)
        )
    eigenpairs = (scatter.eigenpairs() for scatter in scatters)
    return _as_spectra(eigenpairs, squares > 0, float(total))


def spectra_of(tensors: Array) -> Spectra:
    """Return the spectra of centred real or complex tensors (n, N_1, ..., N_R)."""
    eigenpairs = []
    for axis in range(1, tensors.ndim):
        fibres = unfold(tensors, axis)
        if len(fibres) > fibres.shape[1]:
            values, columns = np.linalg.eigh(fibres.T @ fibres.conj())
            values = values[::-1]
            vectors = columns.T[::-1]
        else:
            _, singular, vectors = np.linalg.svd(fibres, full_matrices=False)
            values = singular**2
        rank = np.count_nonzero(values > 1e-14 * values[0])
        eigenpairs.append((values[:rank], vectors[:rank].copy()))
    total = np.vdot(tensors, tensors).real
    varies = np.asarray(tensors.any(axis=0))
    return _as_spectra(eigenpairs, varies, float(total))


def _as_spectra(
    eigenpairs: Iterable[tuple[Array, Array]], varies: Array, total: float
) -> Spectra:
    """Normalise each mode's eigenvalues and eigenvectors (rows, changed in place)."""
    shares = []
    bases = []
    for mode, (values, vectors) in enumerate(eigenpairs):
        vectors[:, ~any_along(varies, mode)] = 0
        for vector in vectors:
            # Among entries of almost equal size the first decides, not rounding error.
            sizes = np.abs(vector)
            peak = np.argmax(sizes >= (1 - 1e-6) * sizes.max())
            if sizes[peak]:
                vector *= vector[peak].conj() / sizes[peak]
        shares.append(values / max(total, values.sum()))
        bases.append(vectors.T)
    return Spectra(shares, bases, total)


def design_rows(factor: Array, measurable: Array, normalize: bool) -> Array:
    """Return a factor (N, K) with zeros in the rows that measure nothing.

    Those are the rows that are not `measurable`, a mask of shape (N,), and the faintest
    ones. With `normalize`, the other rows are scaled to unit norm.
    """
    norms = np.hypot.reduce(np.abs(factor), axis=1, keepdims=True, initial=0)
    # A row a billion times shorter than the longest is rounding error.
    is_live = measurable[:, None] & (norms > 1e-9 * norms.max())
    divisor = norms if normalize else 1
    return np.divide(factor, divisor, out=np.zeros_like(factor), where=is_live)


def break_ties(rows: Array, factor: Array) -> Array:
    """Return the `design_rows` of a learned factor, freed of its rounding error.

    Rounding the rows to 20 bits lets ties fall the same way whatever the data's units.
    Unit rows of rank one all tie, so the stronger ones are shortened a little, which
    makes frame potential prefer them.
    """
    peaks = np.abs(rows).max(axis=1, keepdims=True)
    if rows.shape[1] == 1 and np.isin(peaks.round(14), [0, 1]).all():
        rows = rows * (1 - 1e-3 * np.abs(factor) / np.abs(factor).max())
    exponents = 20 - np.frexp(peaks)[1]

    def rounded(part: Array) -> Array:
        """Keep 20 bits, counted from each row's largest entry."""
        return np.ldexp(np.rint(np.ldexp(part, exponents)), -exponents)

    if np.iscomplexobj(rows):
        return rounded(rows.real) + 1j * rounded(rows.imag)
    return rounded(rows)

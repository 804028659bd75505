"""Sums of outer products that can be merged, in bounded memory.

A *sketch* of a scatter matrix is a set of rows F whose ``F.T @ F`` it is. When the rows
grow too many their weakest directions are dropped, as in an incremental SVD (Brand,
"Incremental singular value decomposition of uncertain data with missing values", 2002).
A sketch never overstates the scatter, and is exact while the data's rank fits in it.

Rows are taken as they come: for a scatter about the mean, the caller centres them.

Columns may be in very different units. If some norm is below 1/30 of the largest, the
small columns are scaled up before directions are dropped. If one is below 1e-4 of it,
eigenpairs come from an SVD, since a Gram matrix would round it off.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._utils.arrays import eigenpairs_of, multiply_in_place, pieces
from .._utils.records import record
from .._utils.typing import Array

#: A longer mode is always sketched, because its matrix takes too long to decompose.
MAX_DENSE = 2048


@record("scatter")
@dataclass(frozen=True, eq=False)
class Scatter:
    """The scatter of rows of length N.

    Attributes
    ----------
    array : the matrix (N, N) if `dense`, and otherwise a sketch (r, N)
    dense : which of the two it is
    """

    array: Array
    dense: bool = False

    @classmethod
    def of(cls, *stacks: Array) -> "Scatter":
        """Return the scatter of some stacks of rows (k, N), in the smaller form."""
        size = stacks[0].shape[1]
        if size > MAX_DENSE:
            return cls(sketch_of(*stacks, limit=mode_capacity(size)))
        rows = np.vstack(stacks) if len(stacks) > 1 else stacks[0]
        if len(rows) >= size:
            return cls(rows.T @ rows, dense=True)
        return cls(rows)

    def plus(self, rows: Array, other: "Scatter | None" = None) -> "Scatter":
        """Return the sum of this scatter, that of `rows` (k, N), and any `other`."""
        parts = [self] if other is None else [self, other]
        matrices = [part.array for part in parts if part.dense]
        stacks = [part.array for part in parts if not part.dense] + [rows]
        if not matrices:
            return Scatter.of(*stacks)
        stacked = np.vstack(stacks)
        return Scatter(sum(matrices, stacked.T @ stacked), dense=True)

    def eigenpairs(self) -> tuple[Array, Array]:
        """Return the eigenvalues (r,), largest first, and the eigenvectors (r, N).

        Directions that are lost in the rounding error of their entries are left out.
        """
        norms = self._norms()
        if not _has_faint(norms, 1e-4):
            return _eigenpairs(self.array, self.dense)
        # A Gram matrix would round off the weaker directions of such faint columns.
        _, singular, vectors = np.linalg.svd(self.rows(), full_matrices=False)
        return singular**2, vectors * (norms > 0)

    def rows(self) -> Array:
        """Return independent rows (r, N) with this scatter, accurate in each column."""
        norms = self._norms()
        divisors = _one_for_zero(norms)
        scaled = self.array / divisors
        if self.dense:
            scaled /= divisors[:, None]
        values, vectors = _eigenpairs(scaled, self.dense)
        return np.sqrt(values)[:, None] * vectors * norms

    def _norms(self) -> Array:
        """Return the square root of the scatter's diagonal: (N,)."""
        if self.dense:
            return np.sqrt(self.array.diagonal().clip(0))
        return _column_norms(self.array)


class GrowingSketch:
    """A sketch of wide tensors. It changes in place, as a copy would not fit.

    Attributes
    ----------
    rows : of shape (r, P), for tensors of P = `size` entries
    """

    def __init__(self, size: int) -> None:
        self.rows = np.empty((0, size))

    @staticmethod
    def room(size: int) -> int:
        """Return how many rows it gathers before it drops directions.

        That is 1.5 times its capacity, or down to 1.25 times to stay within 2 GiB.
        """
        roomy = min(capacity(size) * 3 // 2, 2**28 // size)
        return max(roomy, capacity(size) * 5 // 4)

    @staticmethod
    def step(size: int) -> int:
        """Return how many tensors to add at a time, so that they fit in the room."""
        return capacity(size) // 6

    def add(self, rows: Array) -> None:
        """Append `rows` (k, P), after dropping weak directions if there is no room."""
        n_rows, size = self.rows.shape
        if n_rows + len(rows) > self.room(size) and n_rows > capacity(size):
            mixing = _principal_mixing([self.rows], capacity(size))
            n_rows = len(multiply_in_place(mixing, self.rows))
        # Resizing in place saves a copy. It is safe because no view of the rows
        # outlives a statement here, and callers read them only after the last `add`.
        self.rows.resize((n_rows + len(rows), size), refcheck=False)
        self.rows[n_rows:] = rows


def is_wide(size: int) -> bool:
    """Tell whether the sketches of several blocks are too much to hold at a time."""
    return size > 2**15


def capacity(size: int) -> int:
    """Return how many directions a sketch keeps of flat tensors of `size` entries.

    A structured prior needs about twice as many as there are sensors. Those of the
    largest tensors are limited to 1.5 GiB, but never to fewer than 32 directions.
    """
    if size <= 8192:
        return 512
    return max(32, min(256, 3 * 2**26 // size))


def mode_capacity(size: int) -> int:
    """Return how many it keeps of a long mode, whose factor needs only a few."""
    return min(capacity(size), max(32, 2**26 // size))


def unfold(tensors: Array, axis: int) -> Array:
    """Return the fibres along an axis as rows: (n_fibres, length of the axis)."""
    if axis == 0:
        return tensors.reshape(len(tensors), -1).T  # a view, where a move would copy
    return np.moveaxis(tensors, axis, -1).reshape(-1, tensors.shape[axis])


def sketch_of(*stacks: Array, limit: int | None = None) -> Array:
    """Return a sketch (r, P) of the scatter of some stacks of rows (k, P).

    It is cut to `limit` rows, by default the `capacity`, once it has a quarter more.
    The slack saves a compression for each small batch.
    """
    # A single tensor, once centred, is a row of zeros, which would only take up room.
    parts = [rows for rows in stacks[:-1] if len(rows) > 1 or rows.any()]
    parts.append(stacks[-1])
    n_rows = sum(map(len, parts))
    size = parts[0].shape[1]
    limit = limit or capacity(size)
    is_full = 4 * n_rows > 5 * limit
    if is_full and n_rows <= min(3 * limit, size):
        return _compress_wide(parts, limit)
    rows = np.vstack(parts) if len(parts) > 1 else parts[0]
    if not is_full:
        return rows

    # Compression is cubic in the smaller side, so take many long rows in stages.
    n_first = 3 * limit if size > 3 * limit else n_rows
    sketch = principal_rows(rows[:n_first], limit)
    for start in range(n_first, n_rows, 2 * limit):
        sketch = _compress_wide([sketch, rows[start : start + 2 * limit]], limit)
    return sketch


def principal_rows(rows: Array, count: int) -> Array:
    """Return up to `count` rows (r, P) with most of the scatter of `rows` (k, P).

    The most important comes first.
    """
    if len(rows) <= rows.shape[1]:
        return _compress_wide([rows], count)
    gram = rows.T @ rows
    norms = np.sqrt(gram.diagonal())
    units = _comparable_units(norms)
    values, vectors = eigenpairs_of(gram / units / units[:, None], count)
    # An entry that never varies stays exactly zero.
    return np.sqrt(values)[:, None] * vectors * (units * (norms > 0))


def unit_columns(rows: Array) -> tuple[Array, Array]:
    """Return `rows` (k, P) with columns of norm one or zero, and the divisors (P,)."""
    divisors = _one_for_zero(_column_norms(rows))
    return rows / divisors, divisors


def _column_norms(rows: Array) -> Array:
    """Return the norm of each column, without a temporary copy."""
    return np.sqrt(np.einsum("ij,ij->j", rows, rows))


def _one_for_zero(values: Array) -> Array:
    """Make values that are not negative safe to divide by."""
    return np.where(values > 0, values, 1)


def _has_faint(norms: Array, share: float) -> bool:
    """Tell whether some norm is positive, but below a share of the largest."""
    return bool(((norms > 0) & (norms < share * norms.max())).any())


def _comparable_units(norms: Array) -> Array:
    """Return divisors that keep columns in large units from crowding out the others.

    They lift each column to a quarter of the norm of those that hold the variance.
    If no norm is below 1/30 of the largest, they are all one.
    """
    if not _has_faint(norms, 1 / 30):
        return np.ones(len(norms))
    variance_shares = np.square(norms / norms.max())
    typical_norm = variance_shares @ norms / variance_shares.sum()
    return _one_for_zero(np.minimum(norms / (typical_norm / 4), 1))


def _principal_mixing(stacks: list[Array], count: int) -> Array:
    """Return the matrix (count, k) that maps k stacked rows to their principal rows."""
    n_rows = sum(map(len, stacks))
    size = stacks[0].shape[1]
    norms = reduce(np.hypot, map(_column_norms, stacks))
    units = _comparable_units(norms)
    gram = np.zeros((n_rows, n_rows))
    for piece in pieces(size, n_rows, least=4096):
        rows = np.vstack([stack[:, piece] for stack in stacks])
        rows /= units[piece]
        gram += rows @ rows.T
    return eigenpairs_of(gram, count)[1]


def _compress_wide(stacks: list[Array], count: int) -> Array:
    """Return the principal rows of stacks that have fewer rows than columns."""
    mixing = _principal_mixing(stacks, count)
    size = stacks[0].shape[1]
    compressed = np.empty((len(mixing), size))
    for piece in pieces(size, mixing.shape[1], least=4096):
        compressed[:, piece] = mixing @ np.vstack([stack[:, piece] for stack in stacks])
    return compressed


def _eigenpairs(array: Array, dense: bool) -> tuple[Array, Array]:
    """Decompose a scatter, or a sketch by the smaller of its two Gram matrices."""
    if dense or len(array) > array.shape[1]:
        gram = array if dense else array.T @ array
        values, vectors = eigenpairs_of(gram)
        vectors[:, gram.diagonal() == 0] = 0
    else:
        left_vectors = eigenpairs_of(array @ array.T)[1]
        vectors = left_vectors @ array
        values = np.einsum("ij,ij->i", vectors, vectors)
        vectors /= np.sqrt(_one_for_zero(values))[:, None]
    rank = np.count_nonzero(values > 1e-14 * values[0])
    return values[:rank], vectors[:rank]

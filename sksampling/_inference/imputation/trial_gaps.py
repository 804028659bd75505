"""Gaps to try an imputer on: runs of given lengths, in the shapes of the real gaps.

The rows are cut into slots, each of one of those lengths. A slot hides the entries
that are missing together in some row of the data, in runs of about its length. So an
outage of a whole network, or a cloud, is tried as such, and a lone gap as a lone gap
(compare Beckers and others, "DINEOF reconstruction of clouded images including error
maps", 2006). Few values are hidden at once, or each would lack the others' help.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import generate_binary_structure, label

from ..._utils.typing import Array, Shape

# A slot takes gaps until it hides this share of a row.
_ROW_SHARE = 0.04
# No more than about this share of all readings is hidden.
_TOTAL_SHARE = 0.15
# More slots of one length would cost time, and hardly steady its error.
_MAX_SLOTS = 500
# A slot is drawn again, up to so many times, if it would only lengthen real gaps.
_MAX_TRIES = 8
# A default length leaves room for so many runs in the data.
_LEAST_RUNS = 4
# A class of lengths with a smaller share of both the gaps and their cells is left out.
_LEAST_CLASS_SHARE = 0.05
# Complete data show no lengths, so these span the usual ones.
_LENGTHS_WITHOUT_GAPS = 1, 4, 16, 64


def typical_lengths(run_lengths: Array) -> list[int]:
    """Return a few lengths that stand for the data's gaps, shortest first.

    Each is the commonest of a class: 1, 2 to 3, 4 to 7 and so on. `run_lengths` is
    (n, P), the length of each cell's gap, and zero at the readings.
    """
    longest = max(len(run_lengths) // _LEAST_RUNS, 1)
    cells = np.bincount(run_lengths.ravel(), minlength=2)[1 : longest + 1]
    if not cells.any():
        return [n for n in _LENGTHS_WITHOUT_GAPS if n <= max(longest // 2, 1)]
    lengths = np.arange(1, len(cells) + 1)
    runs = cells / lengths
    classes = np.log2(lengths).astype(int)
    share = np.maximum(
        np.bincount(classes, cells) / cells.sum(),
        np.bincount(classes, runs) / runs.sum(),
    )
    return [
        int(lengths[np.argmax(runs * (classes == number))])
        for number in np.flatnonzero(share >= _LEAST_CLASS_SHARE)
    ]


def hide_trial_gaps(
    run_lengths: Array, shape: Shape, lengths: list[int], rng: np.random.Generator
) -> Array:
    """Return an (n, P) mask of the readings to hide.

    Parameters
    ----------
    run_lengths : (n, P), the length of each cell's gap, and zero at the readings
    shape : that of the tensor whose flat entries are the columns
    lengths : of the runs to hide, in rows
    """
    is_read = run_lengths == 0
    slots = list(_slots(len(is_read), lengths, rng))
    hidden = np.zeros(is_read.shape, dtype=bool)
    budget = _TOTAL_SHARE * is_read.sum() / len(lengths)
    for length in lengths:
        patterns = _Patterns(run_lengths, shape, length)
        starts = [start for start, slot_length in slots if slot_length == length]
        n_hidden = 0
        for start in rng.permutation(starts):
            rows = slice(start, start + length)
            has_room = _has_room(is_read, rows)
            for _ in range(_MAX_TRIES):
                entries = patterns.draw(rng)
                if has_room[entries].any():
                    break
            hidden[rows, entries] = is_read[rows, entries]
            n_hidden += hidden[rows, entries].sum()
            if n_hidden >= budget:
                break
    # A place that lost its whole record could not be filled at all.
    return hidden & (is_read & ~hidden).any(axis=0)


def _has_room(is_read: Array, rows: slice) -> Array:
    """Mark the (P,) entries that have a reading in some rows, and one on each side.

    Hiding the rows there makes a gap of their length, and joins no longer one.
    """
    sides = [row for row in (rows.start - 1, rows.stop) if 0 <= row < len(is_read)]
    return np.asarray(is_read[rows].any(axis=0) & is_read[sides].all(axis=0))


def _slots(
    n_rows: int, lengths: list[int], rng: np.random.Generator
) -> Iterator[tuple[int, int]]:
    """Yield the first row and the length of slots, with a row or more between them.

    Each length gets an equal share of the rows, and one slot at least if there is room.
    """
    widths = np.array(lengths) + 1
    counts = np.clip(n_rows // (len(lengths) * widths), 1, _MAX_SLOTS)
    widths = rng.permutation(np.repeat(widths, counts))
    widths = widths[widths.cumsum() <= n_rows + 1]
    spare_rows = n_rows + 1 - widths.sum()
    delays = np.sort(rng.integers(spare_rows + 1, size=len(widths)))
    starts = widths.cumsum() - widths + delays
    yield from zip(starts.tolist(), (widths - 1).tolist())


class _Patterns:
    """The sets of entries that are missing together, in gaps of about one length."""

    def __init__(self, run_lengths: Array, shape: Shape, length: int) -> None:
        has_record = (run_lengths == 0).any(axis=0)
        is_gap = (run_lengths > 0) & has_record
        is_alike = is_gap & (2 * run_lengths >= length) & (run_lengths <= 2 * length)
        if sum(size > 1 for size in shape) > 1:
            labels = _label_lumps(is_gap, is_alike, shape)
        else:
            labels = _label_outages(is_alike)
        if not labels.any():
            labels = np.cumsum(has_record)[None] * has_record  # each place by itself

        # The patterns' entries, one pattern after another.
        rows, entries = np.nonzero(labels)
        self._entries = entries[np.argsort(labels[rows, entries], kind="stable")]
        self._sizes = np.unique(labels[rows, entries], return_counts=True)[1]
        self._starts = self._sizes.cumsum() - self._sizes

        self._recorded = np.flatnonzero(has_record)
        self._shape = shape
        # Where some places have no such gaps, the patterns are moved about to try them.
        self._is_moved = not labels[:, has_record].any(axis=0).all()

    def draw(self, rng: np.random.Generator) -> Array:
        """Return the flat entries that one slot hides: those of a few patterns."""
        wanted = 1 + int(_ROW_SHARE * len(self._recorded))
        chosen = rng.integers(len(self._sizes), size=wanted)
        chosen = chosen[: 1 + self._sizes[chosen].cumsum().searchsorted(wanted)]
        sizes = self._sizes[chosen]
        firsts = sizes.cumsum() - sizes
        within = np.arange(sizes.sum()) - firsts.repeat(sizes)
        entries = self._entries[self._starts[chosen].repeat(sizes) + within]
        if self._is_moved:
            # Each pattern is shifted so that its first entry falls on a random place.
            indices = np.array(np.unravel_index(entries, self._shape))  # (n_modes, k)
            places = rng.choice(self._recorded, len(chosen))
            shifts = np.unravel_index(places, self._shape) - indices[:, firsts]
            indices += shifts.repeat(sizes, axis=1)
            entries = np.ravel_multi_index(tuple(indices), self._shape, mode="wrap")
        return np.unique(entries)


def _label_lumps(is_gap: Array, is_alike: Array, shape: Shape) -> Array:
    """Number each map's connected gaps that have a cell alike, in an (n, P) array.

    A cloud's pixels stay hidden for unlike times, but it is tried as a whole.
    """
    adjacency = generate_binary_structure(1 + len(shape), 1)
    adjacency[[0, 2]] = False  # none between the rows
    labels, n_lumps = label(is_gap.reshape(-1, *shape), adjacency)
    labels = labels.reshape(is_gap.shape)
    is_kept = np.bincount(labels[is_alike], minlength=n_lumps + 1) > 0
    return np.asarray(labels * is_kept[labels])


def _label_outages(is_alike: Array) -> Array:
    """Number the marked cells of an (n, P) table, with one number for a row's outage.

    A row has an outage if it has more such cells than a Poisson count would.
    """
    counts = is_alike.sum(axis=1)
    is_outage = counts > counts.mean() + 3 * np.sqrt(counts.mean())
    labels = is_alike.cumsum().reshape(is_alike.shape)
    labels[is_outage] = labels[is_outage, -1:]
    return np.asarray(labels * is_alike)

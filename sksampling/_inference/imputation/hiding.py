"""Held-out rows, with known values hidden in the patterns that gaps may come in.

Later gaps may be of any kind, so there are three patterns: all but a few sensors,
scattered values, and lumps. The lumps are the gaps of other rows, if the data have
gaps, as in the cross-validation clouds of Beckers and others, "DINEOF reconstruction of
clouded images including error maps" (2006).
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from ..._covariance.gappy import is_ordered
from ..._selection.splitter import block_folds, held_out_rows
from ..._utils.typing import Array, Shape

# A fold holds out one of so many parts of the rows.
_N_PARTS = 5
# A part is cut down to this many rows or values, which bounds the cost of a candidate.
_MAX_ROWS = 600
_MAX_VALUES = 2**17
# Further folds are taken, up to a limit, until so many values are hidden.
_ENOUGH_VALUES = 2**12
_MAX_FOLDS = 3


class Pattern(IntEnum):
    """The kinds of gap."""

    FEW_SENSORS = 0
    SCATTERED = 1
    LUMPS = 2


class Case(NamedTuple):
    """The positions of n `rows`, and an (n, P) mask of the values to hide in them.

    Scattered gaps are easier than real ones, so they set the bars (`sets_bars`) only
    where real ones are few.
    """

    fold: int
    pattern: Pattern
    rows: Array
    hidden: Array
    sets_bars: bool


def hold_out(
    rows: Array, shape: Shape, cells: Array, rng: np.random.Generator
) -> tuple[list[Array], list[Case]]:
    """Return a mask of what each fold leaves out of training, and the cases.

    The columns of the standardised `rows` are the `cells` of a tensor of `shape`.
    Complete data are a model for other rows, so a fold leaves out whole rows. Data with
    gaps are mostly to be filled themselves, so two patterns lie on rows that stay.
    """
    seen = ~np.isnan(rows)
    present = np.flatnonzero(seen.any(axis=1))
    share_missing = 1 - seen[present].mean()
    is_gappy = share_missing > 0.02
    parts = _parts(rows, present)

    def mask(pattern: Pattern, n_rows: int) -> Array:
        size = n_rows, len(cells)
        if pattern == Pattern.FEW_SENSORS:
            return rng.random(size) > np.clip(8 / len(cells), 0.002, 0.4)
        if pattern == Pattern.SCATTERED:
            return rng.random(size) < 0.2
        if is_gappy:
            others = rng.integers(len(present)) + np.arange(n_rows)
            return ~seen[present[others % len(present)]]
        return _patches(n_rows, shape, cells, rng)

    removed_by_fold: list[Array] = []
    cases: list[Case] = []
    for fold in range(min(len(parts), _MAX_FOLDS)):
        removed = np.zeros_like(seen)
        new_cases = []
        for pattern in Pattern:
            rows_stay = is_gappy and pattern != Pattern.FEW_SENSORS
            part = parts[(fold + pattern) % len(parts) if rows_stay else fold]
            hidden = mask(pattern, len(part)) & seen[part]
            removed[part] |= hidden if rows_stay else True
            sets_bars = pattern != Pattern.SCATTERED or share_missing < 0.1
            new_cases.append(Case(fold, pattern, part, hidden, sets_bars))
        is_learned = (seen & ~removed).any(axis=0)
        cases += [case._replace(hidden=case.hidden & is_learned) for case in new_cases]
        removed_by_fold.append(removed)
        counts = [c.hidden.sum() for c in cases if c.pattern != Pattern.FEW_SENSORS]
        if sum(counts) >= _ENOUGH_VALUES:
            break
    return removed_by_fold, [case for case in cases if case.hidden.any()]


def _parts(rows: Array, present: Array) -> list[Array]:
    """Deal blocks of the rows that have readings into parts, the latest first."""
    # Short blocks keep sorted classes in training, but would flatter a series.
    n_blocks = 4
    if is_ordered(rows[present], len(present) // 20):
        n_blocks = int(np.clip(len(present) // 500, 1, 4))
    length = max(min(_MAX_ROWS, _MAX_VALUES // rows.shape[1]) // n_blocks, 1)
    parts = []
    for part in held_out_rows(block_folds(len(present), _N_PARTS, n_blocks))[::-1]:
        blocks = np.split(part, np.flatnonzero(np.diff(part) > 1) + 1)
        parts.append(np.concatenate([present[block[-length:]] for block in blocks]))
    return parts


def _patches(
    n_rows: int, shape: Shape, cells: Array, rng: np.random.Generator
) -> Array:
    """Mark half of the values, in lumps along the modes if a tensor has several."""
    widths = [size // 4 + 1 if len(shape) > 1 else 1 for size in shape]
    field = uniform_filter(rng.random((n_rows, *shape)), [1, *widths], mode="wrap")
    field = field.reshape(n_rows, -1)[:, cells]
    return field > np.median(field)

"""Panels, and the modes' coordinates along their axes."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .._utils.extras import require
from .._utils.parameters import is_integer
from .._utils.typing import Array, Indices, Shape

#: Each mode's name, in order, and its coordinates or None.
Coords = Mapping[Hashable, Array | None]
#: The style of a legend that stands outside its panel.
LEGEND_ROW = {"ncols": 4, "frameon": False, "fontsize": "small", "borderaxespad": 0}


class Scale:
    """Where the N indices of one mode lie along an axis.

    Attributes
    ----------
    is_metric : whether its coordinates are numbers in order, and serve as positions
    positions : of shape (N,), those coordinates, or else the indices
    ticks : of shape (N,), coordinates that are only labels; or None
    """

    def __init__(self, name: Hashable, coords: Array | None, size: int) -> None:
        self.name = str(name)
        self.ticks = None
        self.is_metric = coords is not None and _is_metric(np.asarray(coords))
        self.positions = np.arange(size, dtype=float)
        if self.is_metric:
            self.positions = np.asarray(coords, dtype=float)
        elif coords is not None:
            self.ticks = np.asarray(coords)

    def edges(self) -> Array:
        """Return the boundaries of the cells, of shape (N + 1,)."""
        if len(self.positions) == 1:
            return self.positions + np.array([-0.5, 0.5])
        padded = np.pad(self.positions, 1, mode="reflect", reflect_type="odd")
        return (padded[:-1] + padded[1:]) / 2

    def label(self, axis: Any) -> None:
        """Write the name and the ticks on a matplotlib axis."""
        axis.set_label_text(self.name)
        if self.ticks is not None:
            shown = slice(None, None, 1 + len(self.ticks) // 10)
            ticks = self.ticks[shown]
            if ticks.dtype.kind == "M":
                ticks = np.datetime_as_string(ticks, unit="auto")
            axis.set_ticks(self.positions[shown], list(map(str, ticks)))
        elif not self.is_metric:
            axis.get_major_locator().set_params(integer=True)


def make_scales(coords: Coords | None, shape: Shape) -> list[Scale]:
    """Return the scale of each mode. Modes without names are numbered."""
    named = coords or {f"mode {mode}": None for mode in range(len(shape))}
    return [Scale(*item, size) for item, size in zip(named.items(), shape, strict=True)]


def check_modes(modes: Any, scales: Sequence[Scale]) -> list[int]:
    """Return the one or two modes to draw; by default the first that have extent."""
    if modes is None:
        return [r for r, s in enumerate(scales) if len(s.positions) > 1][:2] or [0]
    names = [scale.name for scale in scales]
    given = [modes] if isinstance(modes, str) or not np.iterable(modes) else modes
    numbers: list[Any] = [names.index(m) if m in names else m for m in given]
    valid = all(is_integer(mode) and 0 <= mode < len(names) for mode in numbers)
    if not valid or len(numbers) not in (1, 2) or len(set(numbers)) < len(numbers):
        raise ValueError(
            f"modes must be one or two different modes, as numbers from 0 to "
            f"{len(names) - 1} or names among {names}; got {modes!r}."
        )
    return numbers


def make_panels(ax: Any, shape: tuple[int, int], size: tuple[float, float]) -> Array:
    """Return a grid of axes: new ones of `size` inches, those given, or `ax` cut up."""
    pyplot = require("matplotlib.pyplot", "plot")
    if ax is None:
        figsize = size[0] * shape[1], size[1] * shape[0]
        figure = pyplot.figure(figsize=figsize, layout="constrained")
        return figure.subplots(*shape, squeeze=False)
    if isinstance(ax, pyplot.Axes) and shape != (1, 1) and ax.get_subplotspec():
        ax.set_axis_off()
        return ax.get_subplotspec().subgridspec(*shape).subplots(squeeze=False)
    axes = np.array(ax, dtype=object)
    if axes.size != shape[0] * shape[1]:
        raise ValueError(
            f"ax must be one subplot, or {shape[0]} x {shape[1]} axes; got {axes.size}."
        )
    return axes.reshape(shape)


def legend_below(ax: Any, **options: Any) -> Any:
    """Put a legend in one row under the right end of a panel's tick labels."""
    transforms = require("matplotlib.transforms", "plot")
    offset = transforms.ScaledTranslation(0, -0.25, ax.figure.dpi_scale_trans)
    return ax.legend(
        loc="upper right",
        bbox_to_anchor=(1, 0),
        bbox_transform=ax.transAxes + offset,
        **LEGEND_ROW,
        **options,
    )


def measured_mask(shape: Shape, indices: Indices | None, points: Array | None) -> Array:
    """Mark the entries of a grid, or else those at some flat positions."""
    if (indices is None) == (points is None):
        raise ValueError("Give either indices, for a grid, or points; not both.")
    mask = np.zeros(shape, dtype=bool)
    if indices is None:
        np.put(mask, np.asarray(points), True)
    else:
        mask[np.ix_(*indices)] = True
    return mask


def _is_metric(coords: Array) -> bool:
    """Tell whether coordinates are numbers that only rise or only fall."""
    if coords.dtype.kind not in "iuf":
        return False
    steps = np.diff(coords.astype(float))
    return bool((steps > 0).all() or (steps < 0).all())

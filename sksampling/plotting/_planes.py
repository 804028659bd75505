"""Where the entries of a tensor lie on a map."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .._utils.typing import Array
from ._canvas import Scale, check_modes

Positions = Mapping[Hashable, Array]

# Axes with these names are taken to share a unit, and are drawn to scale.
_LENGTHS = "x", "y", "easting", "northing"


class Plane(ABC):
    """A map of some modes.

    Attributes
    ----------
    modes : the modes whose entries it shows, in the order that `draw` takes them
    aspect : the length of a vertical unit over a horizontal one, or None if free
    ratio : its height over its width
    """

    modes: list[int]
    aspect: float | None
    ratio: float

    @property
    def is_wide(self) -> bool:
        """Whether such maps are better drawn one below the other."""
        return self.ratio < 0.3

    @abstractmethod
    def draw(self, ax: Any, values: Array, **style: Any) -> Any:
        """Draw the values of the entries, and return the artist."""

    @abstractmethod
    def locate(self, points: Sequence[Array]) -> tuple[Array, Array]:
        """Turn indices along `modes` into horizontal and vertical positions."""

    def _set_extent(self, x: Array, y: Array, aspect: float | None) -> None:
        """Set `aspect` and `ratio`, from the positions that the map must hold."""
        width, height = (np.nanmax(axis) - np.nanmin(axis) for axis in (x, y))
        self.aspect = aspect if width > 0 and height > 0 else None
        self.ratio = self.aspect * height / width if self.aspect else 0.8


class GridPlane(Plane):
    """Two modes as an image, or with real coordinates increasing upwards."""

    def __init__(self, modes: list[int], scales: Sequence[Scale]) -> None:
        self.modes = modes
        self.rows = rows = scales[modes[0]]
        self.columns = columns = scales[modes[1]]
        x = columns.edges()
        y = rows.edges()
        aspect = None
        if rows.is_metric and columns.is_metric:
            aspect = _true_aspect({columns.name: x, rows.name: y})
        elif not (rows.is_metric or columns.is_metric):
            aspect = 1.0 if 0.5 <= np.ptp(y) / np.ptp(x) <= 2 else None
        self._set_extent(x, y, aspect)

    def draw(self, ax: Any, values: Array, **style: Any) -> Any:
        mesh = ax.pcolormesh(self.columns.edges(), self.rows.edges(), values, **style)
        ax.set_facecolor("0.85")  # shows through where values are missing
        ax.yaxis.set_inverted(not self.rows.is_metric)
        ax.set_aspect(self.aspect or "auto")
        self.rows.label(ax.yaxis)
        self.columns.label(ax.xaxis)
        return mesh

    def locate(self, points: Sequence[Array]) -> tuple[Array, Array]:
        return self.columns.positions[points[1]], self.rows.positions[points[0]]


class ScatteredPlane(Plane):
    """Stations, or the cells of a curvilinear grid, each at its own position."""

    def __init__(self, modes: list[int], positions: Positions) -> None:
        self.modes = modes
        self.names = list(map(str, positions))
        self.x, self.y = positions.values()
        aspect = _true_aspect(dict(zip(self.names, positions.values())))
        self._set_extent(self.x, self.y, aspect or 1.0)

    def draw(self, ax: Any, values: Array, **style: Any) -> Any:
        size = np.clip(6000 / self.x.size, 4, 70)
        dot = {"s": size, "marker": "o" if len(self.modes) == 1 else "s", "lw": 0}
        ax.scatter(self.x, self.y, color="0.85", **dot)  # where values are missing
        dots = ax.scatter(
            self.x, self.y, c=np.ma.filled(values, np.nan), **dot, **style
        )
        ax.set(xlabel=self.names[0], ylabel=self.names[1], aspect=self.aspect or "auto")
        return dots

    def locate(self, points: Sequence[Array]) -> tuple[Array, Array]:
        return self.x[tuple(points)], self.y[tuple(points)]


def choose_plane(
    modes: Any, scales: Sequence[Scale], positions: Positions | None
) -> tuple[list[int], Plane | None]:
    """Return the modes to show first and their map; None stands for a curve."""
    if modes is None and positions:
        shape = tuple(len(scale.positions) for scale in scales)
        maps = {name: np.broadcast_to(a, shape) for name, a in positions.items()}
        along = [_varying_modes(a) for a in maps.values()]
        shown = sorted(set().union(*along))
        if len(shown) == 2 and all(len(varying) == 1 for varying in along):
            modes = [*along[1], *along[0]]  # a regular grid
            scales = list(scales)
            for (name, values), (mode,) in zip(maps.items(), along):
                line = np.moveaxis(values, mode, 0).reshape(shape[mode], -1)[:, 0]
                if not scales[mode].is_metric:
                    scales[mode] = Scale(name, line, len(line))
        elif shown:
            first = tuple(slice(None) if r in shown else 0 for r in range(len(shape)))
            return shown, ScatteredPlane(shown, {k: a[first] for k, a in maps.items()})
    shown = check_modes(modes, scales)
    return shown, GridPlane(shown, scales) if len(shown) == 2 else None


def _varying_modes(values: Array) -> list[int]:
    """Return the modes along which an array changes."""
    return [
        r for r in range(values.ndim) if (np.abs(np.diff(values, axis=r)) > 0).any()
    ]


def _true_aspect(axes: Mapping[str, Array]) -> float | None:
    """Return the aspect of two named axes, horizontal first, if both are lengths."""
    names = [name.lower() for name in axes]
    if all(name in _LENGTHS for name in names):
        return 1.0
    # A degree of longitude is shorter than one of latitude, by the latitude's cosine.
    for power, (latitude, values), other in zip((1, -1), axes.items(), names[::-1]):
        if "lat" in latitude.lower() and "lon" in other:
            middle = (np.nanmin(values) + np.nanmax(values)) / 2
            return max(np.cos(np.radians(middle)), 0.1) ** power
    return None

"""Numbers and names beside the points of a panel, placed so that none covers another.

This is greedy labelling of point features (Christensen, Marks and Shieber, "An
Empirical Study of Algorithms for Point-Feature Label Placement", 1995): each label in
turn takes the nearest of some candidate positions that is free. A name that finds no
room is left out, and its number stays.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._utils.extras import require
from .._utils.typing import Array

# All lengths are in points.
_FONT_SIZE = 8
_HEIGHT = 9
_PADDING = 1.5
_WORD_GAP = 2.5
# A label stands so far from its marker's edge, and a leader line joins the two.
_GAPS = 3, 8, 14, 22, 32, 44, 60
# The directions to try, in degrees. Map makers prefer the upper right.
_ANGLES = np.radians([30, -30, 0, 150, 210, 180, 90, 270, 60, -60, 120, 240])


class PointLabels:
    """The labels of one panel, which are laid out anew whenever its size changes.

    Parameters
    ----------
    ax : the panel
    points : of shape (n, 2), in data coordinates, the most important first
    numbers : the texts of the first so many points
    names : those of all points, or of none
    markers : of shape (k, 2), the points that no label should cover
    radius : that of a marker, in points

    Attributes
    ----------
    numbers, names : the Annotations
    """

    def __init__(
        self,
        ax: Any,
        points: Array,
        numbers: Sequence[str],
        names: Sequence[str],
        markers: Array,
        radius: float,
    ) -> None:
        self._ax = ax
        self._points = points
        self._markers = markers
        self._radius = radius
        self._view: tuple[float, ...] = ()
        self._corners = np.zeros((2, len(points), 2))
        self.numbers = self._annotate(numbers, part=0, fontweight="bold", zorder=4)
        # Drawing a number makes the layout, so these two are drawn after the numbers.
        self.names = self._annotate(names, part=1, zorder=4.1)
        self._leaders = require("matplotlib.collections", "plot").LineCollection(
            [], colors="0.4", linewidths=0.8, zorder=4.1, in_layout=False
        )
        ax.add_collection(self._leaders, autolim=False)

    def _annotate(self, texts: Sequence[str], part: int, **style: Any) -> list[Any]:
        """Add the numbers (part 0) or the names (part 1) to the panel."""
        effects = require("matplotlib.patheffects", "plot")
        halo = effects.withStroke(linewidth=2.5, foreground="white")
        return [
            self._ax.annotate(
                text,
                tuple(point),
                xytext=(0, 0),
                textcoords=partial(self._origin, part, label),
                verticalalignment="bottom",
                fontsize=_FONT_SIZE,
                path_effects=[halo],
                parse_math=False,
                in_layout=False,
                **style,
            )
            for label, (text, point) in enumerate(zip(texts, self._points))
        ]

    def _origin(self, part: int, label: int, renderer: Any) -> Any:
        """Return the transform to a text's lower left corner, as it is being drawn."""
        ax = self._ax
        view = (*ax.bbox.bounds, *ax.viewLim.bounds, ax.figure.dpi)
        if view != self._view:
            self._view = view
            self._lay_out(renderer)
        transforms = require("matplotlib.transforms", "plot")
        return (
            transforms.Affine2D()
            .translate(*self._corners[part, label])
            .scale(ax.figure.dpi / 72)
        )

    def _lay_out(self, renderer: Any) -> None:
        """Place all labels for the panel's present size, and draw their leaders."""
        to_pixels = self._ax.transData
        scale = self._ax.figure.dpi / 72
        points = to_pixels.transform(self._points) / scale
        markers = to_pixels.transform(self._markers) / scale
        frame = self._ax.bbox.extents / scale
        number_widths = np.zeros(len(points))
        number_widths[: len(self.numbers)] = _widths(self.numbers, renderer)
        name_widths = _widths(self.names, renderer)

        taken = np.hstack([markers - self._radius, markers + self._radius])
        leaders = []
        for label, point in enumerate(points):
            place = partial(_nearest_free, point, self._radius, taken, frame)
            width = number_widths[label]
            box, end, _ = place(width)
            if self.names:
                *named, has_room = place(width + _WORD_GAP + name_widths[label])
                self.names[label].set_visible(has_room)
                if has_room:
                    box, end = named
                elif label >= len(self.numbers):
                    continue
            taken = np.vstack([taken, box + _PADDING * np.array([-1, -1, 1, 1])])
            left, bottom = box[:2]
            self._corners[0, label] = left, bottom
            self._corners[1, label] = left + width + _WORD_GAP, bottom

            start = point + (end - point) * self._radius / np.linalg.norm(end - point)
            pixels = scale * np.array([start, end])
            leaders.append(to_pixels.inverted().transform(pixels))
        self._leaders.set_segments(leaders)


def _widths(texts: Sequence[Any], renderer: Any) -> Array:
    """Return the width of each Text, in points."""
    measure = partial(renderer.get_text_width_height_descent, ismath=False)
    widths = [measure(text.get_text(), text.get_fontproperties())[0] for text in texts]
    return np.array(widths) / renderer.points_to_pixels(1.0)


def _nearest_free(
    point: Array, radius: float, taken: Array, frame: Array, width: float
) -> tuple[Array, Array, bool]:
    """Find room near a point for a label, or else the place where it covers least.

    Boxes are (left, bottom, right, top): `taken` has shape (k, 4) and `frame` (4,).

    Returns
    -------
    The label's box, the point on its edge that faces `point`, and whether it is free.
    """
    directions = np.tile(np.c_[np.cos(_ANGLES), np.sin(_ANGLES)], (len(_GAPS), 1))
    # Scaled so, a direction ends on the edge of a square about the marker.
    directions /= np.abs(directions).max(axis=1, keepdims=True)
    distances = radius + np.repeat(_GAPS, len(_ANGLES))
    ends = point + distances[:, None] * directions
    size = np.array([width, _HEIGHT])
    corners = ends + size * (directions - 1) / 2
    boxes = np.hstack([corners, corners + size])

    outside = size.prod() - _shared_area(boxes, frame[None])
    covered = (_shared_area(boxes, taken) + outside).round(6)
    best = covered.argmin()
    return boxes[best], ends[best], bool(covered[best] == 0)


def _shared_area(boxes: Array, others: Array) -> Array:
    """Return the area that each of n boxes shares with the others, of shape (n,)."""
    low = np.maximum(boxes[:, None, :2], others[:, :2])
    high = np.minimum(boxes[:, None, 2:], others[:, 2:])
    return (high - low).clip(0).prod(axis=2).sum(axis=1)

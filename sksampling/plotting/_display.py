"""What the displays share."""

from typing import Any

from .._estimators.docs import docs_from
from .._utils.typing import Array, Indices, Shape
from ._canvas import Coords, Scale, make_scales, measured_mask
from ._planes import Plane, Positions, choose_plane

display_docs = docs_from(
    {
        "support": """\
indices : tuple of ndarray of int, default=None
    The retained indices of each mode, for a grid.
points : ndarray of int, default=None
    The flat positions of free points.
coords : dict, default=None
    Each mode's name and its coordinates, which may be None.
positions : dict, default=None
    The names and values of a horizontal and a vertical position for each entry,
    such as the longitudes and latitudes of stations.""",
        "variable": """\
variable : str, default=None
    The variable to draw, after a fit on a Dataset. None is the first.
modes, ax, cmap
    See :meth:`plot`.""",
        "panels": """\
modes : sequence of int or str, default=None
    Two modes to draw as a map, vertical first, or one to draw as a curve. None
    takes the positions, or else the first two that are longer than one.
ax : Axes or array-like of Axes, default=None
    One to draw in, or one for each panel. None makes a new figure.
cmap : str or Colormap, default=None
    The colours of the field.""",
        "ax": """\
ax : Axes, default=None
    Where to draw. None makes a new figure.""",
        "returns": """\
Returns
-------
{class}
    The display, with its artists.""",
    }
)


class SupportDisplay:
    """A display of tensors, and of where they are measured."""

    def __init__(
        self,
        indices: Indices | None,
        points: Array | None,
        coords: Coords | None,
        positions: Positions | None,
    ) -> None:
        self.indices = indices
        self.points = points
        self.coords = coords
        self.positions = positions

    def _arrange(
        self, shape: Shape, modes: Any
    ) -> tuple[list[Scale], list[int], Plane | None]:
        """Return every mode's scale, the modes to show first, and their map if any."""
        scales = make_scales(self.coords, shape)
        return scales, *choose_plane(modes, scales, self.positions)

    def _measured(self, shape: Shape) -> Array:
        """Return the mask of the measured entries of one tensor."""
        return measured_mask(shape, self.indices, self.points)

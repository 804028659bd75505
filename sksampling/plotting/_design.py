"""The design, over the training mean or variance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._utils.parameters import check_option
from .._utils.typing import Array, Indices
from ._canvas import Labels, Scale, check_modes, draw_map, make_panels, make_scales
from ._checks import check_sampler

_MARKERS = {"color": "red", "edgecolors": "white", "linewidths": 0.7, "zorder": 3}


class DesignDisplay:
    """The points to measure, drawn over a field.

    Two modes make a map, and every other mode gets a profile. Each panel averages the
    field over the modes that it does not show. Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    field : ndarray of shape (N_1, ..., N_R)
        The background. Grid points where it is NaN are not marked.
    indices : tuple of ndarray of int
        The retained indices of each mode.
    coords : dict, default=None
        Each mode's name and its coordinates, which may be None.
    field_name : str, default=""
        The label of the field.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes
        One for each panel.
    ax_ : matplotlib Axes
        The first of them.
    fields_ : list of QuadMesh or Line2D
        The field in each panel.
    markers_ : list of PathCollection
        The measured points in each panel.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import BayesRiskSampler
    >>> from sksampling.plotting import DesignDisplay
    >>> sampler = BayesRiskSampler(max_measurements=20).fit(load_digits().images)
    >>> len(DesignDisplay.from_estimator(sampler).markers_[0].get_offsets())
    20
    """

    def __init__(
        self,
        *,
        field: Array,
        indices: Indices,
        coords: Labels | None = None,
        field_name: str = "",
    ) -> None:
        self.field = field
        self.indices = indices
        self.coords = coords
        self.field_name = field_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        field: str = "variance",
        modes: Sequence[int | str] | None = None,
        ax: Any = None,
        cmap: Any = None,
    ) -> "DesignDisplay":
        """Draw the design of a fitted sampler.

        Parameters
        ----------
        estimator : sampler
            A fitted sampler. If it was fitted on a DataArray, its coordinates are used.
        field : {"variance", "mean"}, default="variance"
            The statistic of the training tensors to draw.
        modes, ax, cmap
            See :meth:`plot`.

        Returns
        -------
        DesignDisplay
            The display, with its artists.
        """
        check_sampler(estimator)
        check_option(field, "field", ("variance", "mean"))
        check_is_fitted(estimator)
        return cls(
            field=estimator.variance_
            if field == "variance"
            else np.where(
                np.isnan(estimator.mean_), np.nan, estimator._fit.moments["mean"]
            ),
            indices=estimator.indices_,
            coords=estimator._fit.layout.axes(),
            field_name=f"Training {field}",
        ).plot(modes=modes, ax=ax, cmap=cmap)

    def plot(
        self,
        *,
        modes: Sequence[int | str] | None = None,
        ax: Any = None,
        cmap: Any = None,
    ) -> "DesignDisplay":
        """Draw the panels.

        Parameters
        ----------
        modes : sequence of int or str, default=None
            The two modes of the map, vertical first, or one mode for profiles only.
            None takes the first two that are longer than one.
        ax : Axes or array-like of Axes, default=None
            One to draw in, or one for each panel. None makes a new figure.
        cmap : str or Colormap, default=None
            The colours of the map.

        Returns
        -------
        DesignDisplay
            The display, with its artists.
        """
        scales = make_scales(self.coords, self.field.shape)
        first = check_modes(modes, scales)
        others = [r for r, size in enumerate(self.field.shape) if size > 1]
        panels = [first, *([r] for r in others if r not in first)]
        self.axes_ = make_panels(ax, (1, len(panels)), (5, 3.8)).ravel()
        self.ax_, self.figure_ = self.axes_[0], self.axes_[0].figure
        artists = [
            self._draw(panel, shown, scales, cmap)
            for panel, shown in zip(self.axes_, panels)
        ]
        self.fields_, self.markers_ = map(list, zip(*artists))
        return self

    def _draw(
        self, ax: Any, modes: list[int], scales: list[Scale], cmap: Any
    ) -> tuple[Any, Any]:
        measured = np.zeros(self.field.shape, dtype=bool)
        measured[np.ix_(*self.indices)] = True
        measured &= ~np.isnan(self.field)
        values = _average(self.field, modes)
        points = _average(measured, modes).nonzero()
        shown = [scales[mode] for mode in modes]
        where = [scale.positions[own] for scale, own in zip(shown, points)]
        if len(modes) == 2:
            mesh = draw_map(ax, values, *shown, cmap=cmap)
            ax.figure.colorbar(mesh, ax=ax, label=self.field_name)
            return mesh, ax.scatter(*where[::-1], **_MARKERS)
        (line,) = ax.plot(shown[0].positions, values)
        shown[0].label(ax.xaxis)
        ax.set_ylabel(self.field_name)
        return line, ax.scatter(*where, values[points], **_MARKERS)


def _average(field: Array, modes: list[int]) -> Array:
    """Average over all other modes, around missing entries."""
    moved = np.moveaxis(field, modes, range(len(modes)))
    stacked = np.ma.masked_invalid(moved.reshape(*moved.shape[: len(modes)], -1))
    return stacked.mean(axis=-1, dtype=float).filled(np.nan)

"""Tensors beside their measurements, reconstructions and errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data import Layout
from .._utils.parameters import check_integer, check_option
from .._utils.typing import Array, Indices
from ._canvas import Labels, Scale, check_modes, draw_map, make_panels, make_scales
from ._checks import check_sampler

# On a map with more cells along a side, measurements are marked by dots as well.
_MAX_VISIBLE_CELLS = 40


class ReconstructionDisplay:
    """A row for each tensor: original, measurements, reconstruction and error.

    Of three or more modes a slice is drawn, through the middle retained index of each
    other mode. Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    original, reconstruction : ndarray of shape (n_samples, N_1, ..., N_R)
        The tensors and their reconstructions.
    indices : tuple of ndarray of int
        The retained indices of each mode.
    std : ndarray of the same shape, default=None
        Error bars, to draw in place of the error.
    coords : dict, default=None
        Each mode's name and its coordinates, which may be None.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes, of shape (n_samples, 4)
        The panels.
    artists_ : ndarray of QuadMesh or Line2D, of shape (n_samples, 4)
        What is drawn in each.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sksampling import BayesRiskSampler
    >>> from sksampling.plotting import ReconstructionDisplay
    >>> X = load_digits().images
    >>> sampler = BayesRiskSampler(max_measurements=20).fit(X[:1500])
    >>> ReconstructionDisplay.from_estimator(sampler, X[1500:]).axes_.shape
    (3, 4)
    """

    def __init__(
        self,
        *,
        original: Array,
        reconstruction: Array,
        indices: Indices,
        std: Array | None = None,
        coords: Labels | None = None,
    ) -> None:
        self.original = original
        self.reconstruction = reconstruction
        self.indices = indices
        self.std = std
        self.coords = coords

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        n_samples: int = 3,
        kind: str = "error",
        modes: Sequence[int | str] | None = None,
        ax: Any = None,
        cmap: Any = None,
    ) -> "ReconstructionDisplay":
        """Measure and rebuild the first tensors of X, and draw them.

        Parameters
        ----------
        estimator : sampler
            A fitted sampler.
        X : array-like of shape (n, N_1, ..., N_R) or (n, n_features)
            Held-out tensors.
        n_samples : int, default=3
            The most tensors to draw.
        kind : {"error", "std"}, default="error"
            What the last column shows: reconstruction less original, or error bars.
        modes, ax, cmap
            See :meth:`plot`.

        Returns
        -------
        ReconstructionDisplay
            The display, with its artists.
        """
        check_sampler(estimator)
        check_option(kind, "kind", ("error", "std"))
        layout = estimator._fitted.layout
        original = layout.head(X, check_integer(n_samples, "n_samples"))
        if not layout.axes() and (own := Layout.learn(X)).shape == layout.shape:
            layout = own
        grid: tuple[Any, ...] = (slice(None), *np.ix_(*estimator.indices_))
        result = estimator.reconstruct(original[grid], return_std=kind == "std")
        reconstruction, std = result if kind == "std" else (result, None)
        return cls(
            original=original,
            reconstruction=reconstruction,
            indices=estimator.indices_,
            std=std,
            coords=layout.axes(),
        ).plot(modes=modes, ax=ax, cmap=cmap)

    def plot(
        self,
        *,
        modes: Sequence[int | str] | None = None,
        ax: Any = None,
        cmap: Any = None,
    ) -> "ReconstructionDisplay":
        """Draw the panels.

        Parameters
        ----------
        modes : sequence of int or str, default=None
            Two modes to draw as maps, vertical first, or one to draw as curves. None
            takes the first two that are longer than one.
        ax : Axes or array-like of Axes, default=None
            One to draw in, or one for each panel. None makes a new figure.
        cmap : str or Colormap, default=None
            The colours of the first three columns.

        Returns
        -------
        ReconstructionDisplay
            The display, with its artists.
        """
        scales = make_scales(self.coords, self.original.shape[1:])
        shown = check_modes(modes, scales)
        columns = {name: self._slice(a, shown) for name, a in self._columns().items()}
        self.axes_ = make_panels(ax, (len(self.original), 4), (2.6, 2.2))
        self.figure_ = self.axes_[0, 0].figure
        self.artists_ = np.empty_like(self.axes_)
        if len(shown) == 2:
            self._draw_maps(list(columns.values()), [scales[r] for r in shown], cmap)
        else:
            self._draw_curves(list(columns.values()), scales[shown[0]])
        for panel, title in zip(self.axes_[0], columns):
            panel.set_title(title)
        return self

    def _columns(self) -> dict[str, Array]:
        grid: tuple[Any, ...] = (slice(None), *np.ix_(*self.indices))
        measured = np.full(self.original.shape, np.nan)
        measured[grid] = self.original[grid]
        columns = {
            "Original": self.original,
            "Measurements": measured,
            "Reconstruction": self.reconstruction,
        }
        if self.std is None:
            return {**columns, "Error": self.reconstruction - self.original}
        return {**columns, "Standard deviation": self.std}

    def _slice(self, tensors: Array, shown: list[int]) -> Array:
        hidden = [rows for r, rows in enumerate(self.indices) if r not in shown]
        moved = np.moveaxis(
            tensors, np.add(shown, 1).tolist(), range(1, len(shown) + 1)
        )
        through: tuple[Any, ...] = (..., *(rows[len(rows) // 2] for rows in hidden))
        return np.ma.masked_invalid(moved[through])

    def _draw_maps(self, columns: list[Array], scales: list[Scale], cmap: Any) -> None:
        values = np.ma.stack(columns[:3])
        peak = np.ma.filled(np.abs(columns[3]), 0).max() or 1
        styles = 3 * [{"cmap": cmap, "vmin": values.min(), "vmax": values.max()}]
        if self.std is None:
            styles.append({"cmap": "RdBu_r", "vmin": -peak, "vmax": peak})
        else:
            styles.append({"cmap": "magma", "vmin": 0, "vmax": peak})
        for (row, column), ax in np.ndenumerate(self.axes_):
            self.artists_[row, column] = draw_map(
                ax, columns[column][row], *scales, **styles[column]
            )
            _label_edges(ax, column == 0, row == len(self.axes_) - 1)
        if max(values.shape[2:]) > _MAX_VISIBLE_CELLS:
            for ax, measured in zip(self.axes_[:, 1], columns[1]):
                points = (~np.ma.getmaskarray(measured)).nonzero()
                y, x = (scale.positions[own] for scale, own in zip(scales, points))
                ax.scatter(x, y, 12, measured[points], **styles[1])
        for group in slice(3), slice(3, None):
            self.figure_.colorbar(
                self.artists_[0, group][0],
                ax=self.axes_[:, group],
                aspect=12 * len(self.axes_),
                pad=0.02,
            )

    def _draw_curves(self, columns: list[Array], scale: Scale) -> None:
        for (row, column), ax in np.ndenumerate(self.axes_):
            style = {1: "o", 3: "C3"}.get(column, "C0")
            (self.artists_[row, column],) = ax.plot(
                scale.positions, columns[column][row], style, markersize=4
            )
            if column in (1, 2):
                ax.sharex(self.axes_[row, 0])
                ax.sharey(self.axes_[row, 0])
            scale.label(ax.xaxis)
            _label_edges(ax, column in (0, 3), row == len(self.axes_) - 1)


def _label_edges(ax: Any, left: bool, bottom: bool) -> None:
    ax.tick_params(labelleft=left, labelbottom=bottom)
    ax.yaxis.label.set_visible(left)
    ax.xaxis.label.set_visible(bottom)

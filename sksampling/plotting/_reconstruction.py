"""Tensors beside their reconstructions and errors, or the series of some places."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.blocks import finite
from .._estimators.imputer import TensorImputer
from .._utils.extras import require
from .._utils.parameters import check_integer, check_option
from .._utils.typing import Array, Indices
from .._utils.wrappers import unwrapped
from ._canvas import LEGEND_ROW, Coords, Scale, make_panels
from ._display import SupportDisplay, display_docs
from ._planes import Plane, Positions
from ._series import draw_series, read_series
from ._subject import Subject, check_sampler, magnitude

# On a map with more cells along a side, measurements are marked by dots as well.
_MAX_VISIBLE_CELLS = 40


@display_docs
class ReconstructionDisplay(SupportDisplay):
    """A row for each tensor: original, measurements, reconstruction and error.

    Of three or more modes a slice is drawn, through the middle retained index of each
    other mode, or where it has most free points. Very wide maps are drawn one below
    the other. A cross marks each measurement that the sampler's ``flag_faults`` finds,
    unless its `on_fault` is "ignore". Of complex values the magnitude is drawn.

    For a :class:`.TensorImputer`, or with `place`, it draws one place over time in each
    row instead: the readings, the fills with their 95% intervals, and the flags. Use
    :meth:`from_estimator` to make one.

    Parameters
    ----------
    original, reconstruction : ndarray of shape (n_samples, N_1, ..., N_R)
        The tensors and their reconstructions.
    {support}
    std : ndarray of the same shape as `original`, default=None
        Error bars, to draw in place of the error.
    faults : ndarray of bool of the same shape as `original`, default=None
        The faulty readings, which get a cross and are left out of the colour scale.
    times : ndarray of shape (n_samples,), default=None
        If given, each column of `original` is drawn as a series over these.
    names : list of str, default=None
        The title of each series.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure.
    axes_ : ndarray of matplotlib Axes, of shape (n_samples, 4)
        The panels. For series, the shape is (n_places, 1).
    artists_ : ndarray of matplotlib artists, of shape (n_samples, 4)
        What is drawn in each. For series, the shape is (n_places, 3): the readings,
        the fills and the interval.
    crosses_ : list of PathCollection
        The faulty readings in each row's measurements, if `faults` is given.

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
        indices: Indices | None = None,
        points: Array | None = None,
        std: Array | None = None,
        faults: Array | None = None,
        coords: Coords | None = None,
        positions: Positions | None = None,
        times: Array | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        super().__init__(indices, points, coords, positions)
        self.original = original
        self.reconstruction = reconstruction
        self.std = std
        self.faults = faults
        self.times = times
        self.names = names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        n_samples: int = 3,
        kind: str = "error",
        place: Any = None,
        variable: Any = None,
        modes: Sequence[int | str] | None = None,
        ax: Any = None,
        cmap: Any = None,
    ) -> "ReconstructionDisplay":
        """Measure and rebuild the first tensors of X, or draw a place's series.

        Parameters
        ----------
        estimator : sampler or TensorImputer
            A fitted one.
        X : array-like of shape (n, N_1, ..., N_R) or (n, n_features)
            Held-out tensors, or for an imputer tensors with gaps.
        n_samples : int, default=3
            The most tensors to draw. A series has all of X.
        kind : {"error", "std"}, default="error"
            What the last column shows: reconstruction less original, or error bars.
        place : label, flat index, or what `include` takes, default=None
            The entries to draw as series, at most 12. For an imputer, None is the one
            with most gaps.
        {variable}

        {returns}
        """
        check_option(kind, "kind", ("error", "std"))
        estimator = unwrapped(estimator)
        is_imputer = isinstance(estimator, TensorImputer)
        if is_imputer or place is not None:
            if not is_imputer:
                check_sampler(estimator)
            if variable is not None:
                raise ValueError(
                    "A series is chosen by place alone. Name its variable there, as in "
                    f"place={{'variable': [{variable!r}], 'station': ['A']}}."
                )
            return cls(**read_series(estimator, X, place)).plot(ax=ax)

        subject = Subject(estimator, variable)
        original = subject.fit.layout.head(X, check_integer(n_samples, "n_samples"))
        original = original.reshape(len(original), -1)
        guard = estimator._guard("X")
        entries = guard.decoder.entries
        readings = finite(original[:, entries], "X")
        guard.watch(readings)
        reconstruction, std = guard.decode(readings, return_std=kind == "std")
        faults = np.zeros(original.shape, dtype=bool)
        if estimator.on_fault != "ignore" and not subject.fit.layout.is_complex:
            faults[:, entries] = subject.fit.fault_detector.flag(readings)
        return cls(
            original=subject.take(original),
            reconstruction=subject.take(reconstruction),
            std=None if std is None else subject.take(std),
            faults=subject.take(faults),
            **subject.support(X),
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
        {panels}

        {returns}
        """
        self.crosses_: list[Any] = []
        if self.times is not None:
            self._draw_series(np.asarray(self.times), ax)
            return self
        scales, shown, plane = self._arrange(self.original.shape[1:], modes)
        mask = self._measured(self.original.shape[1:])
        through = self._slice_through(mask, shown)
        columns = {
            name: _slice(magnitude(values), shown, through)
            for name, values in self._columns(mask).items()
        }
        n_samples = len(self.original)
        ratio = plane.ratio if plane else 0.8
        is_wide = plane is not None and plane.is_wide
        if is_wide:
            self.axes_ = make_panels(ax, (4 * n_samples, 1), (10, 0.55 + 8 * ratio))
        else:
            self.axes_ = make_panels(
                ax, (n_samples, 4), (2.7, 0.5 + 2 * min(ratio, 1.5))
            )
        self.axes_ = self.axes_.reshape(n_samples, 4)
        self.figure_ = self.axes_[0, 0].figure
        self.artists_ = np.empty_like(self.axes_)
        if plane is None:
            self._draw_curves(list(columns.values()), scales[shown[0]])
        else:
            self._draw_maps(list(columns.values()), plane, cmap)
        if self.faults is not None:
            faults = _slice(self.faults, shown, through)
            for panel, flags in zip(self.axes_[:, 1], faults):
                self._cross_out(panel, flags.nonzero(), plane, scales[shown[0]])
        for panels in self.axes_ if is_wide else self.axes_[:1]:
            for panel, title in zip(panels, columns):
                panel.set_title(title)
        return self

    def _draw_series(self, times: Array, ax: Any) -> None:
        """Draw each column over the `times`, in a panel of its own."""
        n_places = self.original.shape[1]
        self.axes_ = make_panels(ax, (n_places, 1), (9, 2.2 + 0.6 / n_places))
        self.figure_ = self.axes_[0, 0].figure
        self.artists_ = np.empty((n_places, 3), dtype=object)
        faults = self.faults
        if faults is None:
            faults = np.zeros(self.original.shape, dtype=bool)
        order = times.argsort(kind="stable")
        for column, panel in enumerate(self.axes_[:, 0]):
            self.artists_[column], crosses = draw_series(
                panel,
                times[order],
                self.original[order, column],
                self.reconstruction[order, column],
                None if self.std is None else self.std[order, column],
                faults[order, column],
            )
            self.crosses_.append(crosses)
            if self.names is not None:
                panel.set_title(self.names[column], loc="left", fontsize="medium")
            if times.dtype.kind in "MO":
                dates = require("matplotlib.dates", "plot")
                locator = panel.xaxis.get_major_locator()
                formatter = dates.ConciseDateFormatter(locator, tz=locator.tz)
                panel.xaxis.set_major_formatter(formatter)
        self.axes_[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), **LEGEND_ROW)

    def _columns(self, mask: Array) -> dict[str, Array]:
        """Return the tensors of the four columns, by their titles."""
        original = self.original
        if self.faults is not None:
            original = np.where(self.faults, np.nan, original)
        columns = {
            "Original": original,
            "Measurements": np.where(mask, original, np.nan),
            "Reconstruction": self.reconstruction,
        }
        if self.std is None:
            return {**columns, "Error": self.reconstruction - original}
        return {**columns, "Standard deviation": self.std}

    def _cross_out(
        self, ax: Any, points: tuple[Array, ...], plane: Plane | None, scale: Scale
    ) -> None:
        """Draw a cross at each of some indices along the modes that are shown."""
        style = {"marker": "X", "s": 70, "color": "red", "edgecolors": "white"}
        if plane is None:  # at the foot of the panel, because the value may be far off
            x = scale.positions[points[0]]
            y = np.full(len(x), 0.06)
            style["transform"] = ax.get_xaxis_transform()
        else:
            x, y = plane.locate(points)
        self.crosses_.append(ax.scatter(x, y, zorder=3, **style))

    def _slice_through(self, mask: Array, shown: list[int]) -> list[int]:
        """Return an index of each mode that is not shown."""
        if self.indices is not None and mask.any():
            hidden = [rows for r, rows in enumerate(self.indices) if r not in shown]
            return [rows[len(rows) // 2] for rows in hidden]
        counts = np.asarray(mask.sum(axis=tuple(shown)))
        return list(map(int, np.unravel_index(counts.argmax(), counts.shape)))

    def _draw_maps(self, columns: list[Array], plane: Plane, cmap: Any) -> None:
        """Draw the four columns as maps. The first three share a colour scale."""
        is_wide = plane.is_wide
        values = np.ma.stack(columns[:3])
        peak = np.ma.filled(np.abs(columns[3]), 0).max() or 1
        styles = 3 * [{"cmap": cmap, "vmin": values.min(), "vmax": values.max()}]
        if self.std is None:
            styles.append({"cmap": "RdBu_r", "vmin": -peak, "vmax": peak})
        else:
            styles.append({"cmap": "magma", "vmin": 0, "vmax": peak})
        for (row, column), ax in np.ndenumerate(self.axes_):
            artist = plane.draw(ax, columns[column][row], **styles[column])
            self.artists_[row, column] = artist
            is_lowest = row == len(self.axes_) - 1 and (column == 3 or not is_wide)
            _label_edges(ax, column == 0 or is_wide, is_lowest)
        if values.ndim > 3 and max(values.shape[2:]) > _MAX_VISIBLE_CELLS:
            for ax, measured in zip(self.axes_[:, 1], columns[1]):
                points = (~np.ma.getmaskarray(measured)).nonzero()
                ax.scatter(*plane.locate(points), s=12, c=measured[points], **styles[1])
        for group in slice(3), slice(3, None):
            artist = self.artists_[0, group][0]
            panels = self.axes_[:, group]
            if not is_wide:
                self.figure_.colorbar(
                    artist, ax=panels, aspect=12 * len(panels), pad=0.02
                )
                continue
            for row in panels:
                self.figure_.colorbar(artist, ax=row, aspect=4 * len(row), pad=0.01)

    def _draw_curves(self, columns: list[Array], scale: Scale) -> None:
        """Draw the four columns as curves along one mode."""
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


def _slice(tensors: Array, shown: list[int], through: list[int]) -> Array:
    """Return each tensor's `shown` modes at the indices `through`, with NaN masked."""
    moved = np.moveaxis(tensors, np.add(shown, 1).tolist(), range(1, len(shown) + 1))
    index: tuple[Any, ...] = (..., *through)
    return np.ma.masked_invalid(moved[index])


def _label_edges(ax: Any, left: bool, bottom: bool) -> None:
    """Show or hide the labels of a panel's left and bottom edges."""
    ax.tick_params(labelleft=left, labelbottom=bottom)
    ax.yaxis.label.set_visible(left)
    ax.xaxis.label.set_visible(bottom)

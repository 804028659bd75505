"""The design, over the training mean or variance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.extras import require
from .._utils.parameters import check_option
from .._utils.typing import Array, Indices
from ._canvas import Coords, Scale, legend_below, make_panels
from ._display import SupportDisplay, display_docs
from ._labels import PointLabels
from ._planes import Plane, Positions
from ._subject import Subject, magnitude

_MARKERS = {"color": "red", "edgecolors": "white", "linewidths": 0.7, "zorder": 3}
_RINGS = {"s": 130, "color": "none", "edgecolors": "red", "linewidths": 1.5}
# The label, the shape and the colour of a site, by whether it was in `include`.
_KINDS = {True: ("Included", "s", "deepskyblue"), False: ("Chosen", "o", "red")}
_FIELDS = {
    "variance": "Training variance",
    "mean": "Training mean",
    "std": "Remaining standard deviation",
    "expected_rmse": "Expected RMSE",
}
# More numbers than this would hide the map.
_MAX_RANKS = 50


@display_docs
class DesignDisplay(SupportDisplay):
    """The points to measure, drawn over a field.

    Two modes, or the positions of stations, make a map, and every other mode gets a
    profile. Each panel averages the field over the modes that it does not show. Free
    points get their ranks, and stations their names where there is room. Sites that
    were in `include` are blue squares. Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    field : ndarray of shape (N_1, ..., N_R)
        The background. Grid points where it is NaN are not marked.
    {support}
    ranks : ndarray of int, default=None
        The numbers to write beside the free points. At most 50 are written: first
        those of the chosen sites, and then those of the included ones.
    included : ndarray of bool, default=None
        Which of the free points were in place already.
    names : list of ndarray or None, default=None
        The labels along each mode. They name the points of a map of stations.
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
    labels_ : list of Annotation
        The ranks, in the first panel.
    name_labels_ : list of Annotation
        The name beside each rank, if the points have names. On a map of at most 50
        stations, the names of those without a sensor follow.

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
        indices: Indices | None = None,
        points: Array | None = None,
        ranks: Array | None = None,
        included: Array | None = None,
        names: Sequence[Array | None] | None = None,
        coords: Coords | None = None,
        positions: Positions | None = None,
        field_name: str = "",
    ) -> None:
        super().__init__(indices, points, coords, positions)
        self.field = field
        self.ranks = ranks
        self.included = included
        self.names = names
        self.field_name = field_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        field: str | None = None,
        variable: Any = None,
        modes: Sequence[int | str] | None = None,
        ax: Any = None,
        cmap: Any = None,
    ) -> "DesignDisplay":
        """Draw the design of a fitted sampler.

        Parameters
        ----------
        estimator : sampler
            A fitted sampler. If it was fitted on labelled data, their coordinates are
            used.
        field : {"variance", "mean", "std", "expected_rmse"}, default=None
            A statistic of the training tensors, the error bars that remain once all
            sensors are read, or the sampler's ``expected_rmse_``. None is the variance,
            or the error bars if places without a record are rebuilt.
        {variable}

        {returns}
        """
        check_option(field, "field", (*_FIELDS, None))
        subject = Subject(estimator, variable)
        field = field or ("std" if subject.has_new_places else "variance")
        name = "" if subject.variable is None else f" of {subject.variable}"
        return cls(
            field=subject.take(_field(subject, field)),
            ranks=subject.ranks,
            included=subject.included,
            names=subject.names,
            field_name=_FIELDS[field] + name,
            **subject.support(),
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
        {panels}

        {returns}
        """
        scales, first, plane = self._arrange(self.field.shape, modes)
        others = [r for r, n in enumerate(self.field.shape) if n > 1 and r not in first]
        is_wide = plane is not None and plane.is_wide
        layout = (1 + len(others), 1) if is_wide else (1, 1 + len(others))
        size = (10, 2.8) if is_wide else (5.6, 4.0)
        if plane is not None and len(first) == 1 and not is_wide:
            size = (8, 1 + 6 * min(plane.ratio, 1))  # stations need room for names
        self.axes_ = make_panels(ax, layout, size).ravel()
        self.ax_ = self.axes_[0]
        self.figure_ = self.ax_.figure
        self.fields_: list[Any] = []
        self.markers_: list[Any] = []
        self.labels_: list[Any] = []
        self.name_labels_: list[Any] = []
        if plane is None:
            self._draw_profile(self.ax_, first[0], scales)
        else:
            self._draw_map(self.ax_, plane, cmap)
        is_included = self._is_included(first)
        if is_included.any():
            self._style_included(is_included)
        if self.points is not None and self.ranks is not None:
            is_on_axis = plane is None and scales[first[0]].is_metric
            names = None if is_on_axis else self._station_names(first)
            ranks = self._least(self.ranks, first)
            self._write_labels(ranks, is_included, names, first)
        for panel, mode in zip(self.axes_[1:], others):
            self._draw_profile(panel, mode, scales)
        return self

    def _marked(self, modes: list[int]) -> tuple[Array, ...]:
        """Return the indices, along the modes of a panel, of its markers."""
        measured = self._measured(self.field.shape)
        if self.indices is not None:
            measured &= ~np.isnan(self.field)
        return _average(measured, modes).nonzero()

    def _draw_map(self, ax: Any, plane: Plane, cmap: Any) -> None:
        """Draw the field and the markers on a map, with a colour bar."""
        artist = plane.draw(ax, _average(self.field, plane.modes), cmap=cmap)
        place = (
            {"location": "bottom", "shrink": 0.5} if plane.is_wide else {"shrink": 0.85}
        )
        ax.figure.colorbar(artist, ax=ax, label=self.field_name, **place)
        # A ring leaves a station's value visible.
        style = _RINGS if len(plane.modes) == 1 else _MARKERS
        self.fields_.append(artist)
        self.markers_.append(
            ax.scatter(*plane.locate(self._marked(plane.modes)), **style)
        )

    def _draw_profile(self, ax: Any, mode: int, scales: list[Scale]) -> None:
        """Draw the field and the markers along one mode."""
        scale = scales[mode]
        values = _average(self.field, [mode])
        (marked,) = self._marked([mode])
        self.fields_ += ax.plot(scale.positions, values)
        self.markers_.append(
            ax.scatter(scale.positions[marked], values[marked], **_MARKERS)
        )
        scale.label(ax.xaxis)
        ax.set_ylabel(self.field_name)

    def _least(self, values: Array, modes: list[int]) -> Array:
        """Return for each marker the least of the values of the points behind it."""
        least = np.full(self.field.shape, np.inf)
        np.put(least, np.asarray(self.points), values)
        least = np.moveaxis(least, modes, range(len(modes)))
        least = least.reshape(*least.shape[: len(modes)], -1).min(axis=-1)
        return least[self._marked(modes)]

    def _is_included(self, modes: list[int]) -> Array:
        """Tell for each marker whether a point behind it was in place already."""
        if self.points is None or self.included is None:
            return np.zeros(len(self._marked(modes)[0]), dtype=bool)
        return self._least(np.logical_not(self.included), modes) == 0

    def _station_names(self, modes: list[int]) -> Array | None:
        """Return the labels along a panel of one mode, if it has any."""
        if self.names is None or len(modes) > 1:
            return None
        labels = self.names[modes[0]]
        if labels is None or np.array_equal(labels, np.arange(len(labels))):
            return None
        return np.asarray(labels)

    def _style_included(self, is_included: Array) -> None:
        """Give the first panel's markers the look of their kind, with a legend."""
        markers = self.markers_[0]
        is_ring = not len(markers.get_facecolor())
        _, shapes, colours = zip(*(_KINDS[flag] for flag in is_included))
        styles = map(require("matplotlib.markers", "plot").MarkerStyle, shapes)
        markers.set_paths([s.get_path().transformed(s.get_transform()) for s in styles])
        markers.set(**{"edgecolor" if is_ring else "facecolor": colours})

        line = require("matplotlib.lines", "plot").Line2D
        style = {"linestyle": "", "fillstyle": "none" if is_ring else "full"}
        handles = [
            line([], [], label=label, marker=shape, color=colour, **style)
            for flag, (label, shape, colour) in _KINDS.items()
            if flag in is_included
        ]
        legend_below(self.ax_, handles=handles)

    def _write_labels(
        self, ranks: Array, is_included: Array, names: Array | None, modes: list[int]
    ) -> None:
        """Write the rank of the first panel's markers, and any stations' names."""
        markers = np.ma.filled(self.markers_[0].get_offsets(), np.nan)
        order = np.lexsort((ranks, is_included))
        order = order[np.isfinite(markers[order, 0] + markers[order, 1])]
        shown = order[:_MAX_RANKS]
        points = markers[shown]
        obstacles = markers[order]
        texts = []
        if names is not None:
            self.ax_.margins(0.1)
            (marked,) = self._marked(modes)
            others, positions = _other_stations(self.fields_[0], marked)
            texts = [str(name) for name in names[np.append(marked[shown], others)]]
            points = np.vstack([points, positions])
            obstacles = np.vstack([obstacles, positions])

        numbers = [f"{rank:.0f}" for rank in ranks[shown]]
        radius = np.sqrt(self.markers_[0].get_sizes()[0]) / 2
        labels = PointLabels(self.ax_, points, numbers, texts, obstacles, radius)
        self.labels_ = labels.numbers
        self.name_labels_ = labels.names
        for label in labels.names[len(numbers) :]:
            label.set(color="0.4", fontstyle="italic")


def _other_stations(field: Any, marked: Array) -> tuple[Array, Array]:
    """Return the numbers and the (n, 2) positions of a drawn field's unmarked stations.

    A curve has none, and a map with many has no room to name them.
    """
    if not hasattr(field, "get_offsets") or len(field.get_offsets()) > _MAX_RANKS:
        return marked[:0], np.empty((0, 2))
    positions = np.ma.filled(field.get_offsets(), np.nan)
    others = np.setdiff1d(np.flatnonzero(np.isfinite(positions).all(axis=1)), marked)
    return others, positions[others]


def _field(subject: Subject, name: str) -> Array:
    """Return the background that is called `name`, for all flat entries."""
    solution = subject.solution
    if name == "variance":
        return solution.variance.ravel()
    if name == "mean":
        return magnitude(subject.fit.totals.mean)
    rmse = subject.fit.place_summary.rmse.copy()
    if name == "expected_rmse":
        return rmse
    # The error bars do not allow for the luck of the search.
    optimism = np.full(rmse.size, getattr(solution.report, "optimism", 1.0))
    optimism[solution.decoder.entries] = 1
    return rmse / np.sqrt(optimism)


def _average(field: Array, modes: list[int]) -> Array:
    """Average over all other modes, around missing entries."""
    moved = np.moveaxis(field, modes, range(len(modes)))
    stacked = np.ma.masked_invalid(moved.reshape(*moved.shape[: len(modes)], -1))
    return stacked.mean(axis=-1, dtype=float).filled(np.nan)

"""What the displays ask of an estimator."""

from typing import Any

import numpy as np

from .._data import Layout
from .._estimators.base import BaseSampler
from .._estimators.tables import given_positions
from .._utils.extras import is_xarray
from .._utils.parameters import check_option
from .._utils.typing import Array
from .._utils.wrappers import unwrapped
from ._planes import Positions


def magnitude(values: Array) -> Array:
    """Return real values as they are, and the modulus of complex ones."""
    return np.abs(values) if np.iscomplexobj(values) else values


def check_sampler(estimator: Any) -> None:
    """Refuse anything but a sampler."""
    if not isinstance(estimator, BaseSampler):
        raise TypeError(
            f"The estimator must be a sampler; got {estimator!r}. Take it out of a "
            "Pipeline by its step's name."
        )


class Subject:
    """What to draw of a fitted sampler: the whole tensor, or a Dataset's variable.

    Attributes
    ----------
    where : the flat position of each of its entries, in its shape
    coords : each mode's name and its coordinates or None; empty if they have no names
    variable : its name in a Dataset, or None
    indices : the grid, or None for free points
    points, ranks : the free points as flat indices into it, and their ranks from 1
    included : which of those points were in `include`
    positions : its entries' horizontal and vertical positions, if they have any
    """

    def __init__(self, estimator: Any, variable: Any = None) -> None:
        estimator = unwrapped(estimator)
        check_sampler(estimator)
        self.fit = estimator._fitted
        self.solution = estimator._solution
        layout = self.fit.layout
        self.indices = self.solution.support.indices
        self.where = np.arange(estimator.n_features_in_).reshape(layout.shape)
        self.coords = layout.axes()
        self.variable = None
        if layout.variables is not None:
            self._select(variable)
        elif variable is not None:
            raise ValueError(
                f"variable={variable!r} needs a sampler that was fitted on a Dataset."
            )
        self.points = self.ranks = self.included = None
        if self.indices is None:
            ranking = self.solution.report.entries
            is_shown = np.isin(ranking, self.where)
            self.points = ranking[is_shown] - self.where.min()
            self.ranks = self.solution.report.ranks[is_shown] + 1
            self.included = estimator._is_included()[self.ranks - 1]
        self.positions = self._positions(estimator)

    @property
    def has_new_places(self) -> bool:
        """Whether entries are rebuilt that no training tensor had."""
        is_rebuilt = ~np.isnan(self.solution.decoder.mean)
        return bool(np.isnan(self.solution.variance.ravel()[is_rebuilt]).any())

    @property
    def names(self) -> list[Array | None]:
        """The labels along each of its modes, or None for a mode without any."""
        if self.variable is not None:
            return list(self.coords.values()) or [None]
        labels = self.fit.layout.labels
        return [labels.index(dim) for dim in labels.sizes]

    def take(self, flat: Array) -> Array:
        """Pick its entries from flat tensors."""
        return flat[..., self.where]

    def support(self, X: Any = None) -> dict[str, Any]:
        """Return the arguments that tell a display where the entries and sensors are.

        A sampler that was fitted without coordinates borrows those of X.
        """
        coords = self.coords
        if not coords and is_xarray(X) and X.shape[1:] == self.where.shape:
            coords = Layout.learn(X).axes()
        return {
            "indices": self.indices,
            "points": self.points,
            "coords": coords,
            "positions": self.positions,
        }

    def _select(self, variable: Any) -> None:
        """Narrow the subject to one variable of a Dataset."""
        labels = self.fit.layout.labels
        names = labels.index("variable").tolist()
        self.variable = names[0] if variable is None else variable
        if self.variable not in names:
            check_option(variable, "variable", names)
        number = names.index(self.variable)
        dims = labels.variable_dims()[number]
        entries = np.flatnonzero(self.fit.layout.variables == number)
        self.where = entries.reshape([labels.sizes[dim] for dim in dims] or 1)
        self.coords = {dim: labels.index(dim) for dim in dims}
        if self.indices is not None:
            variables, *indices = self.indices
            count = None if number in variables else 0
            self.indices = tuple(rows[:count] for rows in indices)

    def _positions(self, estimator: Any) -> Positions | None:
        """Return the data's latitudes and longitudes, or else the user's positions."""
        layout = self.fit.layout
        degrees = layout.geographic_positions()
        if degrees is None:
            columns = given_positions(estimator, layout)
            if len(columns) != 2:
                return None
            if layout.metric_for(estimator.positions, estimator.metric) != "haversine":
                return {k: self.take(v) for k, v in _horizontal_first(columns).items()}
            degrees = layout.read_positions(estimator.positions, metric="haversine")
        latitude, longitude = self.take(degrees.T)
        return {"longitude": longitude, "latitude": latitude}


def _horizontal_first(columns: Positions) -> Positions:
    """Order two named axes for a map. Those without names are x and y."""
    first, second = columns
    if first == "position_0":
        return {"x": columns[first], "y": columns[second]}
    name = str(first).lower()
    if name in ("y", "northing") or name.startswith("lat"):
        return {second: columns[second], first: columns[first]}
    return columns

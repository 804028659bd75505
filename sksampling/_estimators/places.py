"""Reads `interpolate`, with the positions and covariates that it needs."""

from typing import Any

import numpy as np

from .._covariance.spatial.places import Places
from .._data import Layout
from .._data.arguments.positions import geographic_names
from .._data.labels import VARIABLE
from .._utils.parameters import check_option
from .._utils.typing import Array
from .sites import on_sphere


def read_places(
    layout: Layout, interpolate: Any, positions: Any, metric: str, covariates: Any
) -> Places | None:
    """Return the places of the flat entries, or None if none is to be interpolated."""
    check_option(metric, "metric", ("euclidean", "haversine"))
    metric = layout.metric_for(positions, metric)
    if np.isscalar(interpolate) or interpolate is None:
        if not isinstance(interpolate, bool | np.bool_):
            raise ValueError(
                "interpolate must be True, False or a boolean map of the places to "
                f"rebuild; got {interpolate!r}."
            )
        if not interpolate:
            return None
    wanted = layout.read_map(interpolate, "interpolate", boolean=True, optional=True)
    points = layout.read_positions(positions, "positions", metric)
    is_geographic = metric == "haversine"
    layers = _layers(layout, points)
    if positions is None and not is_geographic and _are_stations(layout):
        # Indices are no positions for stations. `Places` refuses NaN once it kriges.
        points = np.full(points.shape, np.nan)
    return Places(
        wanted=wanted.ravel(),
        positions=on_sphere(points) if is_geographic else points,
        on_sphere=is_geographic,
        covariates=layout.read_covariates(covariates),
        layers=layers,
    )


def _are_stations(layout: Layout) -> bool:
    """Tell whether samples are a list of places, in an order that means nothing."""
    labels = layout.labels
    dims = [dim for dim in labels.sizes if dim != VARIABLE or layout.variables is None]
    if len(dims) > 1:
        return False
    names = labels.index(dims[0])
    has_names = names is not None and any(isinstance(n, str) for n in names[:1])
    return has_names or len(geographic_names(labels)) > 1


def _layers(layout: Layout, points: Array) -> Array:
    """Return the number of each flat entry's map, given its position in `points`.

    A map spans the modes along which the positions change. Each variable has separate
    maps, and so has each index of any other mode.
    """
    modes = range(len(layout.labels.sizes))
    spatial_modes = []
    for mode in modes:
        lines = layout.sites(mode)
        largest = np.full((lines.max() + 1, points.shape[1]), np.nan)
        np.fmax.at(largest, lines, points)
        if (points < largest[lines]).any():
            spatial_modes.append(mode)
    layers = layout.sites(spatial_modes or modes)
    if layout.variables is None:
        return layers
    return layers * (layout.variables.max() + 1) + layout.variables

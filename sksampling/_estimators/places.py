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
    """Resolve maps and labels, or return None if nothing is to be interpolated."""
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
        points = np.full(points.shape, np.nan)  # an error, if any place is new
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
    """Number the maps: each variable, and each index of a mode that has no extent."""
    modes, extended = range(len(layout.labels.sizes)), []
    for mode in modes:
        lines = layout.sites(mode)
        some = np.full((lines.max() + 1, points.shape[1]), np.nan)
        np.fmax.at(some, lines, points)
        if (points < some[lines]).any():
            extended.append(mode)
    layers, variables = layout.sites(extended or modes), layout.variables
    return layers if variables is None else layers * (variables.max() + 1) + variables

"""Reads the user's sites, with their prices, spacing and regions.

On the sphere, a great circle of angle a has the chord 2 sin(a / 2). So a least distance
in kilometres becomes a straight one between unit vectors, and the search needs only
Euclidean distances.
"""

import math
from typing import Any

import numpy as np

from .._data import Layout
from .._placement.points.sites import Sites, any_member
from .._utils.parameters import check_amounts, check_integer, check_option, check_real
from .._utils.rounding import relative_precision
from .._utils.typing import Array

_EARTH_RADIUS = 6371.0  # kilometres
# Positions too coarse to resolve `min_distance` must not switch it off.
_MOST_ROUNDING = 0.01


def read_sites(
    layout: Layout,
    *,
    read_whole: Any,
    include: Any,
    exclude: Any,
    costs: Any,
    regions: Any,
    positions: Array | None,
) -> Sites:
    """Return the sites that `PointSampler`'s parameters of these names describe.

    What holds for an entry holds for its whole site. `positions` are those that
    `read_spacing` returns.
    """
    members = _members(layout.sites(read_whole))
    included = any_member(members, layout.point_places(include, "include"))
    excluded = any_member(members, layout.point_places(exclude, "exclude"))
    both = included & excluded
    if both.any():
        raise ValueError(
            f"The site of {layout.describe(members[both.argmax(), 0])} is in both "
            "include and exclude. Remove it from one of the two."
        )
    if costs is not None:
        entry_costs = check_amounts(layout.read_map(costs, "costs"), "costs")
        costs = _largest(members, entry_costs)
    if positions is not None:
        positions = _largest(members, positions)
    masks, bounds = _regions(layout, members, regions)
    return Sites(members, included, excluded, costs, positions, masks, bounds)


def read_spacing(
    layout: Layout, min_distance: Any, positions: Any, metric: str
) -> Array | None:
    """Return Cartesian positions in units of `min_distance`, or None without one.

    They have shape (P, n_axes), for the P flat entries.
    """
    check_option(metric, "metric", ("euclidean", "haversine"))
    if min_distance is None:
        return None
    metric = layout.metric_for(positions, metric)
    distance = check_real(min_distance, "min_distance", 0, math.inf, "[)")
    points = layout.read_positions(positions, "positions", metric)
    if np.isinf(points).any():
        raise ValueError("positions must be finite; got infinity.")
    # Sites that are meant to be just `min_distance` apart may be nearer by rounding.
    rounding = max(relative_precision(axis) for axis in points.T)
    rounding *= np.nan_to_num(np.abs(points)).max()
    distance *= 1 - relative_precision(distance)
    if metric == "haversine":
        points = on_sphere(points)
        rounding = math.radians(rounding)
        distance = 2 * math.sin(min(distance / _EARTH_RADIUS, math.pi) / 2)
    distance -= min(rounding, _MOST_ROUNDING * distance)
    if not distance:
        return None
    return (points - np.fmin.reduce(points)) / distance


def on_sphere(degrees: Array) -> Array:
    """Turn latitudes and longitudes, of shape (n, 2), into unit vectors, (n, 3)."""
    lat, lon = np.radians(degrees.T)
    return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def _regions(layout: Layout, members: Array, regions: Any) -> tuple[Array, Array]:
    """Return each region's mask of the sites, and its least and most sites."""
    regions = [] if regions is None else regions
    if not isinstance(regions, list | tuple) or not all(
        isinstance(region, list | tuple) and len(region) == 3 for region in regions
    ):
        raise ValueError(
            "regions must be a list of (boolean map, least, most), such as "
            "[(is_north, 2, None)]."
        )
    masks = np.zeros((len(regions), len(members)), dtype=bool)
    bounds = np.zeros((len(regions), 2), dtype=np.intp)
    for number, (mask, least, most) in enumerate(regions):
        name = f"regions[{number}]"
        masks[number] = any_member(members, layout.read_map(mask, name, boolean=True))
        least = 0 if least is None else check_integer(least, f"The least of {name}", 0)
        if most is None or most == math.inf:
            most = max(len(members), least)
        bounds[number] = least, check_integer(most, f"The most of {name}", least)
    return masks, bounds


def _members(site_of: Array) -> Array:
    """Turn each flat entry's site into each site's entries, padded with -1."""
    order = site_of.argsort(kind="stable")
    sizes = np.bincount(site_of)
    members = np.full((len(sizes), sizes.max()), -1)
    members[np.arange(sizes.max()) < sizes[:, None]] = order
    return members


def _largest(members: Array, values: Array) -> Array:
    """Return the largest of each site's values that are not NaN."""
    padded_with_first = np.where(members < 0, members[:, :1], members)
    return np.fmax.reduce(values[padded_with_first], axis=1)

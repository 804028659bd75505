"""GeoDataFrames and GeoSeries as `positions`: their points, read by their CRS.

geopandas holds the easting or the longitude in x, whatever order of axes a coordinate
reference system (CRS) declares.
"""

from typing import Any

import numpy as np

from ..._utils.extras import is_instance
from .columns import Columns, as_columns, is_axis

_WGS84 = "EPSG:4326"


def has_geometry(value: Any) -> bool:
    """Tell whether `value` is a GeoSeries, or a GeoDataFrame with a geometry."""
    if is_instance(value, "geopandas", "GeoDataFrame"):
        return hasattr(value, "geometry")
    return is_instance(value, "geopandas", "GeoSeries")


def is_geographic(value: Any) -> bool:
    """Tell whether `value` has a CRS by which its points are angles."""
    return has_geometry(value) and value.crs is not None and value.crs.is_geographic


def point_columns(value: Any, name: str, in_degrees: bool) -> tuple[Columns, Columns]:
    """Return the two axes of the points, and the columns that may label them.

    The axes are "lat" and "lon" if `in_degrees`, and otherwise "x" and "y" in the
    units of the CRS. Each has shape (n_rows,), with NaN for a row without a point.
    """
    points = value.geometry
    # Reading x and y is an error for an empty point in some releases of geopandas.
    points = points.where(~points.is_empty, None)
    other_types = sorted(set(points.geom_type.dropna()) - {"Point"})
    if other_types:
        raise ValueError(
            f"{name} must hold points, but it has the geometry types {other_types}. "
            f"Pass a point for each place, such as {name}.representative_point()."
        )
    if in_degrees and points.crs is not None:
        points = points.to_crs(_WGS84)
    x = np.asarray(points.x, dtype=float)
    y = np.asarray(points.y, dtype=float)
    axes: Columns = {"lat": y, "lon": x} if in_degrees else {"x": x, "y": y}

    table = value.to_frame("geometry") if value.ndim == 1 else value
    columns = as_columns(table) or {}
    # Columns of coordinates may be left from before a change of the CRS.
    return axes, {key: column for key, column in columns.items() if not is_axis(key)}

"""Refuses CF station files in which a row of the data is not one time.

CF stores time series in four ways. Only in the *orthogonal* one do all stations share
their times. The *incomplete* one has a time for each station and row, and the two
*ragged* ones put all stations' values into one vector.

Reference: "NetCDF Climate and Forecast (CF) Metadata Conventions", chapter 9.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..._utils.extras import is_dataset
from ..labels import Coordinate
from ..labels.spelling import stands_for

#: The attributes of the count and the index variable of a ragged array.
RAGGED_ATTRS = ("sample_dimension", "instance_dimension")


def check_shared_times(X: Any, name: str) -> None:
    """Refuse an xarray object whose stations each have their own times."""
    variables = X.variables if is_dataset(X) else X.coords.variables
    check_not_ragged(variables, X.sizes, name)

    if all(variable.ndim < 2 for variable in variables.values()):
        return
    station = station_dim(X)
    times = {key: v for key, v in variables.items() if is_time(key, v)}
    timed_dims = {time.dims[0] for time in times.values() if time.ndim == 1}
    for key, time in times.items():
        other_dims = set(time.dims) - {station}
        # Beside a time that all stations share, theirs only say when each one read.
        if station not in time.dims or not other_dims or other_dims & timed_dims:
            continue
        first = time.isel({station: 0})
        if not time.broadcast_equals(first):
            raise ValueError(
                f"Each station of {name} has its own times in {key!r}, as in CF's "
                "incomplete representation, so its rows are no samples. Give the "
                f"stations the same times, as with {name}.to_dataframe().reset_index()"
                f".pivot_table(index={key!r}, columns={station!r}, values=...)."
            )


def check_not_ragged(
    variables: Mapping[Hashable, Any], sizes: Mapping[Hashable, int], name: str
) -> None:
    """Refuse data of these `sizes` if one of the xarray Variables makes them ragged."""
    for key, variable in variables.items():
        attrs = variable.attrs
        if attrs.get("sample_dimension") in sizes and variable.size > 1:
            stations = f"np.repeat(np.arange({variable.size}), data[{key!r}])"
        elif "instance_dimension" in attrs and set(variable.dims) <= set(sizes):
            if len(np.unique(variable.values)) < 2:
                continue
            stations = f"data[{key!r}]"
        else:
            continue
        raise ValueError(
            f"{name} is a CF ragged array: the values of all stations follow each "
            f"other in one vector, and {key!r} says whose they are. Make a table with "
            "a column for each station from the file's Dataset, as with "
            f"pandas.DataFrame({{'station': {stations}, 'time': data['time'], 'value': "
            "data[...]}).pivot_table(index='time', columns='station', values='value')."
        )


def station_dim(X: Any) -> Hashable:
    """Name the dimension of an xarray object that runs over stations, or None.

    It is that of the stations' identifiers, or else of both latitude and longitude.
    """
    variables = X.variables if is_dataset(X) else X.coords.variables
    vectors = {key: v for key, v in variables.items() if v.ndim == 1}
    for vector in vectors.values():
        if vector.attrs.get("cf_role") == "timeseries_id":
            return vector.dims[0]
    latitude_dims, longitude_dims = (
        {v.dims[0] for key, v in vectors.items() if stands_for(what, key, v.attrs)}
        for what in ("latitude", "longitude")
    )
    shared = [dim for dim in X.sizes if dim in latitude_dims & longitude_dims]
    named = [dim for dim in X.sizes if stands_for("station", dim)]
    return next(iter(shared + named), None)


def is_time(key: Hashable, variable: Any) -> bool:
    """Tell whether an xarray Variable holds times, decoded or not."""
    if variable.dtype.kind == "M":
        return True
    if variable.dtype.kind == "O" and variable.size:
        first = variable[(0,) * variable.ndim].values
        return Coordinate.of(first.ravel()).holds_times
    # The name alone is no proof, since a travel time is a measurement.
    return stands_for("time", "", variable.attrs) or (
        key == "time" and variable.ndim > 0
    )

"""Where the entries are, which of them may be kriged from which, and the checks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._utils.records import record
from ..._utils.typing import Array
from ..._utils.warning import silenced, warn

# Two stations have one distance, which cannot show how correlation falls with it.
_LEAST_STATIONS = 3
# A kernel has about so many parameters, so with fewer stations it is mostly its prior.
FEW_STATIONS = 10


@record("spatial_places")
@dataclass(frozen=True, eq=False)
class Places:
    """What the user says of the P flat entries.

    Attributes
    ----------
    wanted : (P,), which are to be rebuilt even if they have no record
    positions : (P, n_axes); unit vectors if `on_sphere`
    covariates : (P, n_covariates)
    layers : (P,), numbers the maps that a tensor holds, such as a Dataset's variables
    """

    wanted: Array
    positions: Array
    on_sphere: bool
    covariates: Array
    layers: Array

    def split(self, is_recorded: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the recorded and the unrecorded entries of each map that is wanted."""
        is_new = self.wanted & ~is_recorded
        for layer in np.unique(self.layers[self.wanted]):
            inside = self.layers == layer
            yield np.flatnonzero(inside & is_recorded), np.flatnonzero(inside & is_new)

    def check(self, is_recorded: Array) -> None:
        """Raise at once what `points` would only after the records have been fitted."""
        with silenced():
            for stations, new in self.split(is_recorded):
                if len(new):
                    self.points(stations, new)

    def can_krige(self, stations: Array, targets: Array) -> bool:
        """Tell whether `points` would accept these flat entries."""
        entries = np.concatenate([stations, targets])
        return bool(
            np.isfinite(self.positions[entries]).all()
            and np.isfinite(self.covariates[entries]).all()
            and len(np.unique(self.positions[stations], axis=0)) >= _LEAST_STATIONS
        )

    def points(
        self, stations: Array, targets: Array, is_unrecorded: Array | bool = True
    ) -> tuple[Array, Array]:
        """Return the points of a kernel, centred and in units of the stations' spread.

        Parameters
        ----------
        stations, targets : flat entries
        is_unrecorded : which of the targets have no reading. Only those are warned of.

        Returns
        -------
        The points of the stations and of the targets, each of shape (n, d).
        """
        entries = np.concatenate([stations, targets])
        count = len(stations)
        positions = self.positions[entries]
        covariates = self.covariates[entries]
        if np.isnan(positions).all():
            raise ValueError(
                "interpolate needs positions, since the order of the stations does not "
                "say which are near. Pass a row of coordinates for each, or "
                "metric='haversine' if X has latitudes and longitudes."
            )
        _check_known(positions, "positions", entries)
        _check_known(covariates, "covariates", entries)
        unrecorded = np.flatnonzero(np.broadcast_to(is_unrecorded, len(targets)))
        if len(unrecorded):
            n_distinct = len(np.unique(positions[:count], axis=0))
            _check_enough(n_distinct, targets[unrecorded[0]])
        if self.on_sphere:
            positions = positions @ _local_axes(positions[:count].mean(axis=0)).T

        extent = np.ptp(positions[:count], axis=0).max()
        ranges = np.ptp(covariates[:count], axis=0)
        checks = (
            ("positions", positions, extent),
            ("covariates", covariates, 2 * ranges),
        )
        for name, values, margin in checks:
            is_far = _is_outside(values[count + unrecorded], values[:count], margin)
            _warn_of_far_places(name, targets[unrecorded[is_far]])

        position_unit = np.sqrt(positions[:count].var(axis=0).sum())
        # The effect of a covariate that all stations share cannot be learned.
        covariate_units = np.where(ranges > 0, covariates[:count].std(axis=0), np.inf)
        points = np.hstack([positions / position_unit, covariates / covariate_units])
        points -= points[:count].mean(axis=0)
        return points[:count], points[count:]


def _local_axes(centre: Array) -> Array:
    """Return east, north and up, so that each can have its own length scale."""
    longitude = np.arctan2(centre[1], centre[0])
    latitude = np.arctan2(centre[2], np.hypot(centre[0], centre[1]))
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.r_[np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude)]
    return np.array([east, np.cross(up, east), up])


def _check_known(values: Array, name: str, entries: Array) -> None:
    """Refuse the parameter `name` unless it is finite at all of the flat entries."""
    is_unknown = ~np.isfinite(values).all(axis=1)
    if is_unknown.any():
        raise ValueError(
            f"{name} is NaN or infinite at {is_unknown.sum():,} places, the first at "
            f"flat entry {entries[is_unknown].min()}. interpolate needs it at every "
            "place that has a record or is to be rebuilt. Give a number for each, or "
            "leave new places out by passing a boolean map as interpolate."
        )


def _check_enough(count: int, entry: int) -> None:
    """Refuse, or warn of, so few stations to rebuild a flat entry from."""
    fact = (
        f"interpolate has {count} stations at distinct positions to rebuild flat entry "
        f"{entry} from"
    )
    if count < _LEAST_STATIONS:
        raise ValueError(
            f"{fact}, which is too few: it needs at least {_LEAST_STATIONS}, of the "
            "same variable. Add stations, check positions, or leave such places out by "
            "passing a boolean map as interpolate."
        )
    if count < FEW_STATIONS:
        warn(
            f"{fact}, which is too few to learn how the field varies with distance. "
            f"The map and its error bars are rough; use {FEW_STATIONS} or more."
        )


def _is_outside(points: Array, stations: Array, margin: Array | float) -> Array:
    """Mark the points that are beyond a margin around the stations' bounding box."""
    is_below = points < stations.min(axis=0) - margin
    is_above = points > stations.max(axis=0) + margin
    return np.asarray((is_below | is_above).any(axis=1))


def _warn_of_far_places(name: str, entries: Array) -> None:
    """Warn that the parameter `name` is extrapolated to any of these flat entries."""
    if len(entries):
        warn(
            f"The {name} of {len(entries):,} new places are far outside the range of "
            f"the stations', the first at flat entry {entries[0]}. Results there are "
            "extrapolated, and their error bars untested. Check the units, or leave "
            "them out with a boolean map as interpolate."
        )

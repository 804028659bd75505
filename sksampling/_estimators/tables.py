"""The tables of a fitted sampler: a row for each entry, or for each chosen site."""

from collections.abc import Hashable, Iterable
from itertools import compress
from typing import Any

import numpy as np

from .._data import Layout
from .._placement.points.network import Ranking
from .._utils.typing import Array
from .._utils.warning import warn
from .fit import Fit

#: Each axis of the user's positions by its name, with a value for each flat entry.
PositionColumns = dict[Hashable, Array]


def given_positions(sampler: Any, layout: Layout) -> PositionColumns:
    """Return a sampler's `positions`, or nothing if it has none.

    A fit reads them only for spacing or interpolation, so they may be wrong unnoticed.
    That costs the table their columns, and no more.
    """
    positions = getattr(sampler, "positions", None)
    if positions is None:
        return {}
    try:
        return layout.position_columns(positions, sampler.metric)
    except ValueError as error:
        warn(f"The positions are left out, because they cannot be read. {error}")
        return {}


def place_table(fit: Fit, positions: PositionColumns) -> Any:
    """Return the DataFrame of `place_table`, with a row for each flat entry."""
    decoder = fit.solution.decoder
    is_sensor = np.zeros(decoder.mean.size, dtype=bool)
    is_sensor[decoder.entries[decoder.usable]] = True
    columns = {
        "sensor": is_sensor,
        "std": np.sqrt(fit.solution.variance.ravel()),
        "expected_rmse": fit.place_summary.rmse.copy(),
        "substitute": entry_names(fit.layout, fit.place_summary.substitutes),
    }
    table = _located(fit.layout, np.arange(len(is_sensor)), positions)
    return _make_room(table, columns).assign(**columns)


def sensor_table(
    layout: Layout, ranking: Ranking, is_included: Array, positions: PositionColumns
) -> Any:
    """Return the DataFrame of `sensor_table`, given a boolean for each ranked site."""
    labels = _located(layout, ranking.entries, positions)
    # A label that differs within a site is one of a mode that is read whole.
    is_shared = labels.groupby(ranking.ranks).nunique().le(1).all()
    first_entries = np.flatnonzero(np.diff(ranking.ranks, prepend=-1))
    table = labels.loc[first_entries, is_shared].reset_index(drop=True)
    columns = {
        "cost": 1.0 if ranking.costs is None else ranking.costs,
        "expected_error": ranking.site_errors,
        "included": is_included,
    }
    table = _make_room(table, ["rank", *columns])
    table.insert(0, "rank", np.arange(len(table)) + 1)
    return table.assign(**columns)


def entry_names(layout: Layout, entries: Array) -> Array:
    """Return the label of each flat entry, or None for -1.

    It is a tuple if several labels, or the indices of several modes, make up a name.
    """
    distinct, inverse = np.unique(entries.clip(0), return_inverse=True)
    table = layout.table(distinct)
    labels = layout.labels
    # Coordinates, such as a station's latitude, describe an entry and do not name it.
    keys = [
        key
        for key in table.columns
        if key not in labels.keys or key in labels.indexes()
    ]
    if not labels.is_named and labels.indexes():
        keys = labels.indexes()
    if len(keys) == 1:
        names = table[keys[0]].to_numpy()
    else:
        # A variable of a Dataset has no label along the dimensions that it lacks.
        rows = zip(*(table[key].tolist() for key in keys))
        has_label = table[keys].notna().to_numpy()
        names = np.fromiter(map(tuple, map(compress, rows, has_label)), dtype=object)
    names = names[inverse]
    if (entries < 0).any():
        names = names.astype(object)
        names[entries < 0] = None
    return names


def _located(layout: Layout, entries: Array, positions: PositionColumns) -> Any:
    """Return a DataFrame of some flat entries' labels, and then their positions."""
    table = layout.table(entries)
    for name, values in positions.items():
        if name not in table.columns:
            table[name] = values[entries]
        elif not ((table[name] == values[entries]) | table[name].isna()).all():
            table[f"{name}_position"] = values[entries]
    return table


def _make_room(table: Any, names: Iterable[str]) -> Any:
    """Rename the labels that are called like the columns that the table adds."""
    return table.rename(columns={name: f"{name}_label" for name in names})

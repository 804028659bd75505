"""The tables of a fitted sampler: a row for each entry, or for each chosen site."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from .._data import Layout
from .._data.reports import report_table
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
    labels = _located(fit.layout, np.arange(len(is_sensor)), positions)
    return report_table(_make_room(labels, columns) | columns)


def sensor_table(
    layout: Layout, ranking: Ranking, is_included: Array, positions: PositionColumns
) -> Any:
    """Return the DataFrame of `sensor_table`, given a boolean for each ranked site."""
    labels = _located(layout, ranking.entries, positions)
    # A label that differs within a site is one of a mode that is read whole.
    first_entries = np.flatnonzero(np.diff(ranking.ranks, prepend=-1))
    labels = {
        name: column[first_entries]
        for name, column in labels.items()
        if _is_shared(column, ranking.ranks)
    }
    n_sites = len(first_entries)
    columns: dict[Any, Array] = {
        "cost": np.ones(n_sites) if ranking.costs is None else ranking.costs,
        "expected_error": ranking.site_errors,
        "included": is_included,
    }
    labels = _make_room(labels, ["rank", *columns])
    return report_table({"rank": np.arange(n_sites) + 1, **labels, **columns})


def entry_names(layout: Layout, entries: Array) -> Array:
    """Return the label of each flat entry, or None for -1.

    It is a tuple if several labels, or the indices of several modes, make up a name.
    """
    distinct, inverse = np.unique(entries.clip(0), return_inverse=True)
    table = layout.label_columns(distinct)
    labels = layout.labels
    # Coordinates, such as a station's latitude, describe an entry and do not name it.
    keys = [key for key in table if key not in labels.keys or key in labels.indexes()]
    if not labels.is_named and labels.indexes():
        keys = labels.indexes()
    if len(keys) == 1:
        names = np.asarray(table[keys[0]])
    else:
        # A variable of a Dataset has no label along the dimensions that it lacks.
        rows = zip(*(table[key].tolist() for key in keys))
        names = np.fromiter((tuple(filter(_is_label, row)) for row in rows), object)
    names = names[inverse]
    if (entries < 0).any():
        names = names.astype(object)
        names[entries < 0] = None
    return names


def _located(layout: Layout, entries: Array, positions: PositionColumns) -> dict:
    """Return the columns of some flat entries' labels, and then of their positions."""
    columns = layout.label_columns(entries)
    for name, values in positions.items():
        if name not in columns:
            columns[name] = values[entries]
            continue
        labels = np.asarray(columns[name])
        if any(map(_is_label, labels[labels != values[entries]])):
            columns[f"{name}_position"] = values[entries]
    return columns


def _is_shared(column: Any, sites: Array) -> bool:
    """Tell whether all entries of each site have one label, or none."""
    pairs = {pair for pair in zip(sites, column.tolist()) if _is_label(pair[1])}
    return len(pairs) == len({site for site, _ in pairs})


def _is_label(value: Any) -> bool:
    """Tell a label from None and from NaN, which differs from itself."""
    return value is not None and value == value


def _make_room(labels: dict, names: Iterable[str]) -> dict:
    """Rename the labels that are called like the columns that the table adds."""
    return {
        f"{name}_label" if name in names else name: column
        for name, column in labels.items()
    }

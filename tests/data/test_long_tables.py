"""A long table is no wide one."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sksampling._data import Layout

from .cases import NAMES, TIMES, maps, stations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

WIDE = stations().to_pandas()
LONG = WIDE.stack().to_frame("level").assign(flow=lambda table: table.level**2)


def indexed(table, **levels):
    index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    return table.set_axis(index)


STACKED = {
    "time first": LONG,
    "station first": LONG.swaplevel().sort_index(),
    "no names": LONG.rename_axis([None, None]),
    "years": indexed(LONG, year=range(1980, 2020), country=NAMES),
    "steps": indexed(LONG, t=range(40), site=range(8)),
    "dates as text": indexed(LONG, Datum=TIMES.strftime("%d.%m.%Y"), Ort=NAMES),
    "xarray": LONG.to_xarray().stack(row=["time", "station"]),
}


@pytest.mark.parametrize("X", STACKED.values(), ids=STACKED)
def test_the_unstack_line_makes_each_station_a_sensor(X):
    with pytest.warns(UserWarning, match="long table") as seen:
        Layout.learn(X)
    line = str(seen[0].message).split("pass ")[1].split(". ")[0]
    assert Layout.learn(eval(line)).labels.size == 16


def test_all_levels_of_a_place_are_unstacked():
    with pytest.warns(UserWarning, match=r"X.unstack\(\['lat', 'lon'\]\)"):
        Layout.learn(maps().to_dataframe())


WITH_IDS = LONG.droplevel("station").assign(station_id=np.tile(np.arange(8), 40))
FLAT = {
    "times repeat": LONG.droplevel("station"),
    "two stations": LONG.query("station < 'c'").droplevel("station")[:-1],
    "stations repeat": LONG.droplevel("time"),
    "column of ids": WITH_IDS.reset_index(drop=True),
    "polars": pl.from_pandas(WITH_IDS),
}


@pytest.mark.parametrize("X", FLAT.values(), ids=FLAT)
def test_a_long_table_without_levels_is_told_to_pivot(X):
    with pytest.warns(UserWarning, match="long table.*pivot"):
        Layout.learn(X)


SOUND = {
    "runs": pd.concat({"a": WIDE, "b": WIDE}, names=["run"]),
    "parts of a date": indexed(WIDE, year=range(2000, 2010), month=range(1, 5)),
    "forecasts": indexed(WIDE, start=TIMES[:10], lead=range(4)),
    "seasons": WIDE.set_index(np.repeat(["wet", "dry"], 20), append=True),
    "bootstrap": WIDE.sample(200, replace=True, random_state=0),
    "autumn": WIDE.set_axis(TIMES[[0, *range(39)]]),
    "a row for each station": WIDE.rename_axis("station").set_axis(range(40)),
    "a sensor called so": WIDE.rename(columns={"a": "gauge"}),
}


@pytest.mark.parametrize("X", SOUND.values(), ids=SOUND)
def test_other_tables_get_no_warning(X):
    assert Layout.learn(X).shape == (8,)

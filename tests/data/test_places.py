"""Maps, places and positions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import PointSampler
from sksampling._data import Layout
from sksampling._utils.support import Support

from .cases import NAMES, maps, mooring, quick, stations, weather

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MAP, SITES = maps()[0], stations()[0]
LAT, LON = MAP.lat.values, MAP.lon.values
ON_MAP, AT_SITES = Layout.learn(maps()), Layout.learn(stations())
RAGGED = Layout.learn(mooring(), ragged=True)


@pytest.mark.parametrize(
    "value",
    [
        MAP.values,
        MAP.values.ravel().tolist(),
        MAP.T.sortby("lat"),
        MAP.T.drop_vars(["lat", "lon"]),
        MAP.reindex(lon=[7, *LON]),
        MAP.to_dataset(),
        MAP.T.to_series(),
        MAP.T.to_pandas(),
        MAP.to_series()[::-1].to_dict(),
        pd.Series(MAP.values.ravel()),
        MAP.chunk(2),
    ],
)
def test_forms_of_a_map(value):
    assert_array_equal(ON_MAP.read_map(value, "costs"), MAP)


def test_maps_broadcast_by_name():
    assert_array_equal(ON_MAP.read_map(MAP.lat[::-1], "w"), np.outer(LAT, np.ones(6)))
    both = Layout.learn(weather()).read_map({"rain": MAP.T, "heat": 2}, "w")
    assert_array_equal(both, [np.full((5, 6), 2), MAP])
    flat = RAGGED.read_map({"heat": SITES[::-1], "wind": SITES.values, "tide": 1}, "w")
    assert_array_equal(flat, [*SITES.values.repeat(3), *SITES.values, 1])


@pytest.mark.parametrize("layout", [AT_SITES, Layout.learn(stations().to_pandas())])
def test_maps_of_stations(layout):
    series = SITES.to_series()[::-1].rename_axis(None)
    for value in series, series.to_frame().T, series.to_dict(), SITES[::-1]:
        assert_array_equal(layout.read_map(value, "costs"), SITES)
    for value, message in [
        (series[1:], r"lacks \['a'\]"),
        (series.rename(str.upper), "lacks"),
        (np.ones(7), "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            layout.read_map(value, "costs")
    with pytest.raises(ValueError, match="boolean"):
        layout.read_map(series, "mask", boolean=True)


@pytest.mark.parametrize(
    "places",
    [
        {"lat": [1, 2]},
        {0: {2, 1}},
        {"lat": LAT[[2, 1]].astype(np.float32)},
        {"lat": [False, True, True, False, False]},
        {0: (abs(MAP.lat - 35) < 6)[::-1]},
        abs(MAP.lat - 35) < 6,
    ],
)
def test_forms_of_rows_of_a_grid(places):
    assert_array_equal(ON_MAP.grid_places(places, "include")[0], [1, 2])


@pytest.mark.parametrize(
    "places",
    [
        [1, 8],
        [(0, 1), (1, 2)],
        np.array([[LAT[0], 60], [LAT[1], 120]]),
        {"lat": LAT[:2], "lon": [60.0, -240.0]},
        pd.MultiIndex.from_arrays([[60, 120], LAT[:2]], names=["lon", "lat"]),
        pd.DataFrame({"lon": [60, 120], "lat": LAT[:2], "cost": 1}),
        ON_MAP.table([8, 1], rank=[1, 2]),
        ON_MAP.coords(Support.from_points((5, 6), [1, 8])),
        MAP.isin(MAP.values.flat[[1, 8]]).T,
    ],
)
def test_forms_of_points(places):
    assert_array_equal(np.flatnonzero(ON_MAP.point_places(places, "in")), [1, 8])


def test_a_name_marks_all_that_a_station_measures():
    marked = RAGGED.point_places(["g"], "exclude")
    assert_array_equal(np.flatnonzero(marked), [3, 4, 5, 25])
    table = RAGGED.table([4, 25, 32])
    assert table["variable"].tolist() == ["heat", "wind", "tide"]
    assert_array_equal(np.flatnonzero(RAGGED.point_places(table, "in")), [4, 25, 32])
    assert not RAGGED.point_places([], "in").any()


def test_points_from_nonzero_and_in_a_dataset():
    mask = np.isin(np.arange(30), [2, 22]).reshape(5, 6)
    assert_array_equal(ON_MAP.point_places(np.nonzero(mask), "in"), mask)
    layout = Layout.learn(weather())
    assert_array_equal(layout.point_places([(0, 2), (3, 4)], "in"), [mask, mask])
    assert_array_equal(layout.point_places({"rain": mask}, "in"), [0 * mask, mask])


def test_integers_are_positions_unless_wrapped():
    X = stations().assign_coords(station=np.arange(1, 9))
    layout = Layout.learn(X)
    with pytest.warns(UserWarning, match=r"positions.*pandas\.Index"):
        assert 3 in quick(include={"station": [3]}).fit(X).indices_[0]
    with pytest.raises(ValueError, match=r"pandas\.Index"):
        layout.point_places([8], "include")
    for labels in pd.Index([3]), X.station[2:3], X.station == 3:
        assert_array_equal(layout.grid_places(labels, "include")[0], [2])
    assert Layout.learn(X.to_pandas()).point_places(pd.Index([3]), "include")[2]
    assert Layout.learn(pd.DataFrame(X.values)).point_places([3], "include")[3]


@pytest.mark.parametrize(
    ("call", "places", "message"),
    [
        (AT_SITES.point_places, ["a", "z"], "such as .'station': 'z'."),
        (AT_SITES.point_places, ["z"], "labels of the training data"),
        (AT_SITES.grid_places, {"site": [0]}, "names mode 'site'"),
        (AT_SITES.grid_places, [True, False], "shape"),
        (ON_MAP.grid_places, MAP > 0, "PointSampler"),
        (ON_MAP.point_places, {"lat": [1, 2], "lon": [1, 2, 3]}, "side by side"),
        (ON_MAP.point_places, np.ones((5, 6), int), "must be boolean"),
        (ON_MAP.point_places, [30], "between 0 and 29"),
        (ON_MAP.read_positions, ("y", "x"), "coordinate 'y'"),
        (ON_MAP.read_positions, np.ones((7, 2)), "fits no modes"),
    ],
)
def test_bad_places_are_refused(call, places, message):
    with pytest.raises(ValueError, match=message):
        call(places, "include")


def test_forms_of_positions():
    expected = np.c_[SITES.lat, SITES.lon]
    frame = pd.DataFrame(expected, NAMES, ["lat", "lon"])[::-1]
    layout = Layout.learn(stations().expand_dims(band=3, axis=2))
    for positions in (
        ("lat", "lon"),
        expected,
        expected.repeat(3, axis=0),
        frame,
        frame.reset_index(),
        dict(zip(NAMES[::-1], expected[::-1])),
        [SITES.lat[::-1], SITES.lon],
        xr.DataArray(expected, {"station": NAMES}, ("station", "axis")).T[:, ::-1],
    ):
        assert_allclose(layout.read_positions(positions, "p"), expected.repeat(3, 0))
    assert_allclose(layout.geographic_positions(), expected.repeat(3, 0))
    assert_array_equal(ON_MAP.read_positions(None, "p")[8], [1, 2])
    assert Layout.learn(maps().values).geographic_positions() is None


def test_sites_gather_what_one_sensor_reads():
    assert_array_equal(ON_MAP.sites("lat"), np.tile(np.arange(6), 5))
    sites = RAGGED.sites(["variable", "depth"])
    assert_array_equal(sites[:24:3], sites[24:32])
    assert sorted(set(sites)) == list(range(9))


def test_the_table_of_one_fit_is_the_include_of_another():
    for X in maps(), maps().values, stations().to_pandas(), weather(), mooring():
        first = PointSampler(3).fit(X)
        second = PointSampler(3, include=first.sensor_table()).fit(X)
        assert_array_equal(second.get_support(), first.get_support())


def test_coords_and_labels_are_copies():
    sampler = quick().fit(maps().values)
    assert not np.shares_memory(sampler.coords_[0], sampler.indices_[0])
    xr.testing.assert_identical(
        ON_MAP.label(MAP.values), MAP.drop_vars("time").rename(None)
    )
    assert RAGGED.label(np.arange(33)).wind.sel(station="g") == 25
    series = Layout.learn(stations().to_pandas()).label(SITES.values)
    pd.testing.assert_series_equal(series, SITES.to_series().rename(None))


@pytest.mark.parametrize("labels", [list("abcd"), [10.5, 20.5, 30.5, 40.5]])
def test_an_index_holds_positions_where_no_label_is_an_integer(labels):
    layout = Layout.learn(pd.DataFrame(np.eye(4), columns=labels))
    assert layout.grid_places({0: pd.Index([2])}, "include")[0].tolist() == [2]

"""Every container, through every method, in every spelling, gives the plain result."""

import dask.array as da
import dask.dataframe as dd
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import PointSampler, TensorImputer
from sksampling._data import Layout
from sksampling._utils.support import Support
from sksampling.metrics import nmse

from .cases import NAMES, maps, mooring, quick, stations, weather

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:X does not have valid feature names"),
]

CLEAN = stations().drop_vars(["lat", "lon"])


def as_variable(X):
    file = netCDF4.Dataset(f"{np.random.default_rng().random()}.nc", "w", diskless=True)
    for dim, size in X.sizes.items():
        file.createDimension(dim, size)
    names = file.createVariable("station", str, ("station",))
    names[:] = np.array([np.str_(name) for name in X.station.values], dtype=object)
    file.createVariable("pm10", "f8", X.dims)[:] = X.values
    return file["pm10"]


def as_dict(X):
    return dict(zip(X.station.values.tolist(), X.values.T))


CONTAINERS = {
    "dataarray": lambda X: X,
    "transposed": lambda X: X.T,
    "chunked": lambda X: X.chunk(time=17, station=3),
    "pandas": lambda X: X.to_pandas(),
    "nullable": lambda X: X.to_pandas().astype("Float64"),
    "dask table": lambda X: dd.from_pandas(X.to_pandas(), npartitions=2),
    "polars": lambda X: pl.DataFrame(as_dict(X)),
    "lazy polars": lambda X: pl.LazyFrame(as_dict(X)),
    "arrow": lambda X: pa.table(as_dict(X)),
    "arrow batch": lambda X: pa.record_batch(as_dict(X)),
    "list of series": lambda X: [row for _, row in X.to_pandas()[:9].iterrows()],
    "netcdf": as_variable,
}
SPELLINGS = {
    "clean": lambda X: X,
    "reversed": lambda X: X[:, ::-1],
    "padded": lambda X: X.assign_coords(station=X.station.str.pad(3, "right"))[:, ::-1],
}
FAULTS = {
    "renamed": lambda X: X.assign_coords(station=["z", *NAMES[1:]]),
    "short": lambda X: X[:, 1:],
}
every_container = pytest.mark.parametrize("wrap", CONTAINERS.values(), ids=CONTAINERS)


@pytest.fixture(scope="module")
def sampler():
    return quick().fit(CLEAN)


def plain(result, names=NAMES):
    """Return a result's numbers, in the order of the clean input."""
    if isinstance(result, xr.DataArray):
        result = result.transpose("time", ...).to_pandas()
    if isinstance(result, np.ndarray):
        return result[:, np.argsort(names)[::-1]]
    columns = getattr(result, "column_names", None) or list(result.columns)
    return np.column_stack([result[key] for key in sorted(columns, reverse=True)])


@every_container
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_every_method_gives_the_plain_result(sampler, wrap, spell):
    X, names = wrap(spell(CLEAN)), spell(CLEAN).station.values
    values = CLEAN.values[: len(X) if isinstance(X, list) else None]
    expected = sampler.transform(values)
    assert_allclose(plain(sampler.transform(X), names), expected)
    assert_allclose(plain(sampler.reconstruct(X)), expected)
    assert_allclose(plain(sampler.reconstruct(sampler.sample(X))), expected)
    assert sampler.score(X) == pytest.approx(sampler.score(values))
    assert nmse(CLEAN[: len(values)], X, 0) == 0
    earlier = CLEAN[: len(values)].drop_vars("time")
    stream = quick().partial_fit(earlier).partial_fit(X)
    assert_allclose(stream.mean_, values.mean(axis=0))


@every_container
@pytest.mark.parametrize("spoil", FAULTS.values(), ids=FAULTS)
def test_other_stations_are_refused_by_name(sampler, wrap, spoil):
    for method in sampler.transform, sampler.sample, sampler.score:
        with pytest.raises(ValueError, match=r"lacks \['h'\]"):
            method(wrap(spoil(CLEAN)))


@every_container
def test_readings_that_lack_a_station_treat_it_as_dead(sampler, wrap):
    lost = sampler.coords_["station"][0]
    Y = wrap(CLEAN.drop_sel(station=lost)[:9, ::-1])
    with pytest.warns(UserWarning, match=f"lacks 1 of the sensors.*'{lost}'"):
        result = sampler.reconstruct(Y)
    expected = sampler.transform(CLEAN.where(CLEAN.station != lost).values[:9])
    assert_allclose(plain(result), expected)


@every_container
def test_flags_and_fills_come_back_in_the_form_of_the_input(wrap):
    layout, X = Layout.learn(CLEAN), wrap(CLEAN[:9, ::-1])
    values, support = CLEAN.values[:9], Support.from_points((8,), [1, 6])
    flags = layout.flag_samples(X, lambda rows, *_: rows > np.arange(8))
    assert_array_equal(plain(flags, NAMES[::-1]), values > np.arange(8))
    flags = layout.flag_readings(X, support, np.ones(2, bool), lambda y, _: y > [0, 1])
    limits = [np.inf, 0, *[np.inf] * 4, 1, np.inf]
    assert_array_equal(plain(flags, NAMES[::-1]), values > limits)
    both = layout.fill(
        X, lambda rows, *_: (rows + np.arange(8), -rows), return_std=True
    )
    assert_allclose(plain(both[0], NAMES[::-1]), values + np.arange(8))
    assert_allclose(plain(both[1], NAMES[::-1]), -values)


def test_a_list_of_tables_is_matched_to_the_first():
    X = maps()
    tables = [X[row].to_pandas()[:: (-1) ** row] for row in range(40)]
    assert_array_equal(Layout.learn(tables).head(tables, 40), X)


def test_lazy_readings_are_watched_with_their_row_numbers():
    Y, seen = da.from_array(np.arange(8.0)[:, np.newaxis], 3), {}
    lazy = Layout.learn(CLEAN).reconstruct(
        Y,
        Support.from_points((8,), [1]),
        np.ones(1, bool),
        lambda rows, **_: (rows.repeat(8, axis=1), None),
        watch=lambda rows, first: seen.update({first: rows[0, 0]}),
    )
    assert not seen
    lazy.compute()
    assert seen == {0: 0, 3: 3, 6: 6}


def test_lazy_samples_stay_lazy():
    X = da.from_array(np.ma.masked_less(maps().values, 0), (7, 2, 6))
    filled = Layout.learn(X).fill(X, lambda rows, *_: (np.nan_to_num(rows), None))
    assert isinstance(filled, da.Array)
    assert_allclose(filled, maps().clip(0))


@pytest.mark.parametrize("X", [maps().T, weather(), mooring()])
def test_draws_get_their_own_dimension(X):
    layout = Layout.learn(X, sample_dim="time", ragged=True)
    draws = layout.draw_from_samples(X, lambda rows, *_: np.stack([0 * rows, rows]))
    xr.testing.assert_allclose(draws.isel(draw=1), X)
    assert "draw" not in draws.coords.get("lat_bnds", X).dims


def test_a_fit_on_a_table_finds_its_columns_in_xarray():
    layout, X = Layout.learn(CLEAN.to_pandas().rename_axis(columns=None)), CLEAN[:8]
    assert_array_equal(layout.head(X.T[::-1], 8), X)
    draws = layout.draw_from_samples(
        X.to_dataset("station"), lambda rows, *_: np.stack([0 * rows, rows])
    )
    assert_array_equal(draws.h, [np.zeros(8), X[:, 0]])


@pytest.mark.parametrize("dtype", ["Int64", "Float64", "double[pyarrow]", object])
def test_a_dataset_of_nullable_columns(dtype):
    table = (100 * CLEAN.to_pandas()).round()
    table.iloc[2, 3] = np.nan
    X = table.astype("Int64").astype(dtype).to_xarray()
    result = PointSampler(3).fit_transform(X).to_pandas()
    assert_allclose(
        result, PointSampler(3).fit_transform(table.to_xarray()).to_pandas()
    )


def test_columns_without_a_record_are_missing():
    table = CLEAN.to_pandas()
    for X in (
        table.assign(new=None),
        table.assign(new=pd.NA),
        table.assign(new=None).to_xarray(),
        CLEAN.astype(object).reindex(station=[*NAMES, "new"]),
        pl.DataFrame(as_dict(CLEAN)).with_columns(new=None),
    ):
        assert_allclose(Layout.learn(X).head(X, 40), table.assign(new=np.nan))


def test_readings_are_matched_under_other_names():
    X = maps()
    sampler = PointSampler(4).fit(X)
    Y, expected = sampler.sample(X)[:, ::-1], sampler.transform(X)
    renamed = Y.rename(lat="latitude", lon="Longitude")
    xr.testing.assert_allclose(sampler.reconstruct(renamed), expected)
    assert_allclose(
        sampler.transform(X.rename(lat="latitude")[:, ::-1])[:, ::-1], expected
    )
    other = Y.rename(lat="a", lon="b")
    xr.testing.assert_allclose(sampler.reconstruct(other), expected)
    with pytest.warns(UserWarning, match=r"\['a', 'b'\].*taken in order"):
        sampler.reconstruct(other.assign_coords(a=other.a + 1, b=other.b + 1))


def test_a_station_that_has_moved_is_not_taken_for_dead():
    X = stations()
    sampler = PointSampler(3).fit(X)
    Y = sampler.sample(X)
    with pytest.raises(ValueError, match="'lat' coordinates"):
        sampler.reconstruct(Y.assign_coords(lat=Y.lat + np.array([0.1, 0, 0])))
    with pytest.raises(ValueError, match="duplicates"):
        sampler.reconstruct(Y[:, [0, 1, 2, 2]])


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
@pytest.mark.parametrize("as_index", [True, False])
def test_a_tolerance_stays_below_the_spacing(dtype, as_index):
    def at(northing):
        X = xr.DataArray(CLEAN.values, dims=("time", "y"))
        name = "y" if as_index else "northing"
        return X.assign_coords({name: ("y", northing.astype(dtype))})

    northing = 5e6 + 2 * np.arange(8)
    sampler = quick(include=[0, 4, 7]).fit(at(northing))
    assert sampler.score(at(northing)[:, ::-1]) == sampler.score(at(northing))
    for shift in 2, 1:
        with pytest.raises(ValueError, match="coordinates of X differ"):
            sampler.transform(at(northing + shift))
        with pytest.raises(ValueError, match="coordinates of Y differ"):
            sampler.reconstruct(at(northing + shift)[:, [0, 4, 7]])


def test_a_curvilinear_grid_matches_in_single_precision_but_not_shifted():
    y, x = np.indices((5, 6))
    coords = {"n": 5e6 + 2.1 * y + 0.13 * x, "e": 5e6 + 2.1 * x - 0.13 * y}

    def at(move):
        own = {key: (("y", "x"), move(value)) for key, value in coords.items()}
        return xr.DataArray(maps().values, own, ("time", "y", "x"))

    sampler = quick().fit(X := at(np.asarray))
    assert sampler.score(at(np.float32)[:, ::-1]) == sampler.score(X)
    with pytest.raises(ValueError, match="coordinates of X differ"):
        sampler.score(at(lambda values: np.float32(values + 2.1)))


def test_a_coordinate_with_gaps_is_matched_by_what_it_has():
    X = CLEAN.assign_coords(height=("station", [3.5, 1.5, *[np.nan] * 6]))
    sampler = quick().fit(X)
    assert sampler.score(X[:, ::-1]) == sampler.score(X)


def test_long_numbers_as_text_match_exactly():
    table = CLEAN.to_pandas().set_axis(72_000_000 + 1000 * np.arange(8), axis=1)
    with pytest.raises(ValueError, match="differ"):
        quick().fit(table).score(table.rename(columns=lambda number: str(number + 1)))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("index", np.arange(40)[::-1]),
        ("t", 1.6e9 + np.arange(40) ** 2),
        ("gappy", np.r_[np.nan, 1.6e9 + np.arange(39)]),
        ("stamp", np.random.default_rng(0).integers(1.6e12, 1.7e12, 40)),
        ("elapsed", 0.1 * np.arange(40)),
    ],
)
@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.DataFrame, pd.DataFrame.to_xarray])
def test_a_column_that_is_no_sensor_is_pointed_out(name, column, wrap):
    table = CLEAN.to_pandas().assign(**{name: column})
    with pytest.warns(UserWarning, match=f"'{name}' of X is taken for a sensor"):
        Layout.learn(wrap(table))


@pytest.mark.parametrize("wrap", [np.asarray, xr.DataArray])
def test_a_unix_time_is_pointed_out_without_a_table(wrap):
    with pytest.warns(UserWarning, match="Column 8 of X is taken for a sensor"):
        Layout.learn(wrap(np.c_[CLEAN, 1.6e9 + np.arange(40)]))
    Layout.learn(wrap(np.c_[CLEAN, np.arange(40), np.full(40, 1e9)]))


@pytest.mark.parametrize(
    "attrs",
    [
        {"standard_name": "wind_from_direction"},
        {"standard_name": "wave_from_direction_at_variance_spectral_density_maximum"},
        {"standard_name": "platform_course", "units": "degree"},
        {"units": "degrees_true"},
    ],
)
def test_a_direction_is_pointed_out(attrs):
    angles = maps().assign_attrs(attrs)
    for X in angles, list(angles[:2]), weather().assign(d=angles):
        with pytest.warns(UserWarning, match="direction.*components"):
            Layout.learn(X)
    Layout.learn(maps().assign_attrs(units="degrees_C"))
    Layout.learn(maps().assign_attrs(units="degree", standard_name="zenith_angle"))


def test_a_clock_among_maps_and_a_lone_flag_are_pointed_out():
    with pytest.warns(UserWarning, match="'unix' of X is taken for a sensor"):
        Layout.learn(
            weather().assign(unix=("time", 1.6e9 + np.arange(40))), ragged=True
        )
    with pytest.warns(UserWarning, match="X is a flag variable"):
        Layout.learn((maps() > 0).assign_attrs(flag_values=[0, 1]))


def test_a_list_of_dicts_or_an_iterator_is_refused():
    with pytest.raises(ValueError, match="iterator"):
        Layout.learn(iter(CLEAN.values))
    with pytest.raises(ValueError, match="list of dicts"):
        Layout.learn(CLEAN.to_pandas().to_dict("records"))


def test_no_variable_is_left_out_in_silence():
    data = weather()
    for variable in (
        data.heat.astype(str),
        data.heat[:3].rename(time="month"),
        (data.heat > 0).astype("i1").assign_attrs(flag_values=[0, 1]),
    ):
        with pytest.warns(UserWarning, match=r"\['other'\] of X are left out"):
            assert Layout.learn(data.assign(other=variable)).shape == (2, 5, 6)
    assert Layout.learn(data.assign(out_of_bounds=data.heat)).shape == (3, 5, 6)


def test_a_spare_variable_is_pointed_out_where_all_are_expected_to_count():
    data = weather().isel(lat=[0], lon=[0, 1])
    sampler = PointSampler(2).partial_fit(data.drop_vars(["time", "time_bnds"]))
    imputer = TensorImputer().fit(data)
    more = data.assign(wind=data.heat)
    for method in sampler.partial_fit, sampler.score, imputer.transform:
        with pytest.warns(UserWarning, match=r"\['wind'\] of X are left out"):
            method(more)
    xr.testing.assert_identical(sampler.transform(more), sampler.transform(data))


def test_results_carry_only_attributes_that_are_true():
    true = {"units": "K", "standard_name": "air_temperature", "cell_methods": "mean"}
    X = maps().assign_attrs(true, valid_range=[-99, 99], actual_range=[-9, 9])
    X.attrs |= {"data_min": -9, "STATISTICS_MEAN": 0}
    X.lat.attrs["actual_range"] = [10.1, 50.3]
    sampler = quick().fit(X)
    Y = sampler.sample(X)
    result, std = sampler.reconstruct(Y, return_std=True)
    assert Y.attrs == result.attrs == sampler.transform(X).attrs == true
    assert "actual_range" not in Y.lat.attrs
    assert std.attrs == {
        "units": "K",
        "standard_name": "air_temperature standard_error",
    }
    assert not Layout.learn(X).flag_samples(X, lambda rows, _: np.isnan(rows)).attrs

"""A label that is there is never ignored."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import PointSampler, TensorImputer
from sksampling._data import Layout
from sksampling.metrics import nmse

from .cases import NAMES, quick, stations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = stations()
VALUES = X.values
TABLE = X.to_pandas()
NUMBERED = TABLE.set_axis(100 + np.arange(8), axis=1)
GENERATED = TABLE.set_axis([f"x{entry}" for entry in range(8)], axis=1)


def read(training, later):
    """Return later input as a fit on `training` sees it."""
    return Layout.learn(training).head(later, 40)


def as_array(table):
    return xr.DataArray(table, dims=("time", "station"))


@pytest.mark.parametrize("first", [1646500, 2**53, 2**62, 2**63 + 5, 10**22])
@pytest.mark.parametrize("wrap", [pd.DataFrame, as_array])
def test_long_ids_match_their_text_exactly(first, wrap):
    numbers = TABLE.set_axis([first + number for number in range(8)], axis=1)
    text = numbers.rename(columns=lambda number: f"0{number}")
    for training, later in (numbers, text), (text, numbers):
        assert_array_equal(read(wrap(training), wrap(later.iloc[:, ::-1])), VALUES)
    shifted = numbers.rename(columns=lambda number: str(number + 1))
    with pytest.raises(ValueError, match=f"lacks .{first}"):
        read(wrap(numbers), wrap(shifted))


def test_long_ids_in_an_argument_keep_their_digits_beside_a_null():
    ids = [2**62 + number for number in range(8)]
    layout = Layout.learn(TABLE.set_axis(ids, axis=1))
    costs = pl.DataFrame({"station": [*ids, None], "cost": np.arange(9.0)})
    assert_array_equal(layout.read_map(costs[::-1], "costs"), range(8))


def test_numbers_as_text_match_beside_a_spare_name():
    sampler = quick().fit(NUMBERED)
    readings = NUMBERED.rename(columns=str).assign(new=1.0).iloc[:, ::-1]
    assert_allclose(sampler.reconstruct(readings), sampler.transform(NUMBERED))


def test_labels_that_are_taken_in_order_are_shown():
    sampler = quick().fit(NUMBERED)
    readings = NUMBERED.loc[:, sampler.get_support()].add_prefix("X")
    with pytest.warns(UserWarning, match=r"\['X10.*\(\[100, 101.*in order"):
        sampler.reconstruct(readings)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_our_own_column_names_are_matched(library):
    sampler = quick().set_output(transform=library).fit(VALUES)
    readings, expected = sampler.sample(VALUES), sampler.transform(VALUES)
    assert_allclose(sampler.reconstruct(readings[readings.columns[::-1]]), expected)
    turned = expected[expected.columns[::-1]]
    assert sampler.score(turned) == pytest.approx(sampler.score(np.asarray(expected)))


def test_our_own_names_are_matched_in_series_and_maps():
    turned = GENERATED.iloc[:, ::-1]
    assert_array_equal(read(VALUES, [row for _, row in turned.iterrows()]), VALUES)
    expected = nmse(VALUES, VALUES / 2, VALUES.mean(axis=0))
    assert nmse(VALUES, turned / 2, turned.mean()) == pytest.approx(expected)


def test_our_own_names_tell_which_sensor_is_dead():
    sampler = quick(include=[1, 4, 6]).fit(VALUES)
    expected = sampler.transform(GENERATED.assign(x4=np.nan).to_numpy())
    for columns in ["x6", "x1"], ["x7", "x6", "x1", "x0"]:
        with pytest.warns(UserWarning, match="lacks 1 of the sensors.*entry 4"):
            assert_allclose(sampler.reconstruct(GENERATED[columns]), expected)


def test_readings_that_were_numbered_anew_are_taken_in_order():
    sampler = quick(include=[1, 4, 6]).fit(VALUES)
    readings = pd.DataFrame(sampler.sample(VALUES), columns=["x0", "x1", "x2"])
    with pytest.warns(UserWarning, match="taken in order"):
        assert_allclose(sampler.reconstruct(readings), sampler.transform(VALUES))


BOTH = xr.Dataset({"pm10": X, "pm25": X**2})
LACKING = {
    "numbered columns": (NUMBERED, NUMBERED.drop(columns=103).iloc[:, ::-1]),
    "generated names": (VALUES, GENERATED.drop(columns="x3").iloc[:, ::-1]),
    "DataArray": (X, X.drop_isel(station=3)[:, ::-1]),
    "lazy": (X, X.drop_isel(station=3).T.chunk(time=20)),
    "table after DataArray": (X, TABLE.drop(columns=NAMES[3])),
}


@pytest.mark.parametrize(("training", "later"), LACKING.values(), ids=LACKING)
def test_the_imputer_fills_a_station_that_is_absent(training, later):
    imputer = TensorImputer().fit(training)
    expected = imputer.transform(np.where(np.arange(8) == 3, np.nan, VALUES))
    with pytest.warns(UserWarning, match="X lacks 1 of the entries"):
        assert_allclose(imputer.transform(later), expected)


def test_every_method_of_the_imputer_takes_input_that_lacks_a_station():
    imputer, later = TensorImputer().fit(BOTH), BOTH.drop_isel(station=3)
    expected = imputer.transform(BOTH.where(BOTH.station != NAMES[3]))
    with pytest.warns(UserWarning, match="X lacks 2 of the entries"):
        xr.testing.assert_allclose(imputer.transform(later), expected)
    with pytest.warns(UserWarning, match="X lacks 2 of the entries"):
        assert imputer.draw(later, 2).pm25.shape == (2, 40, 8)
    with pytest.warns(UserWarning, match="X lacks 2 of the entries"):
        assert imputer.flag_faults(later).pm25.shape == (40, 7)
    for method in imputer.fault_table, imputer.score:
        with pytest.warns(UserWarning, match="lacks 2 of the entries"):
            method(later)


@pytest.mark.parametrize("parameters", [{"history": 1}, {"max_gap": "1000D"}])
def test_a_series_that_lacks_a_station_is_filled_too(parameters):
    times = pd.date_range("2020", periods=len(VALUES))
    values = VALUES.reshape(len(times), -1)[:, :4]
    X = xr.DataArray(values, {"time": times, "station": list("abcd")})
    imputer = TensorImputer(**parameters).fit(X)
    expected = imputer.transform(X.where(X.station != "b"))
    with pytest.warns(UserWarning, match="lacks"):
        assert_allclose(imputer.transform(X.drop_sel(station="b")), expected)


def test_fewer_columns_that_were_numbered_anew_are_refused():
    layout = Layout.learn(VALUES)
    with (
        pytest.warns(UserWarning, match="feature names"),
        pytest.raises(ValueError, match="7 features"),
    ):
        layout.open_whole(GENERATED.iloc[:, :7], may_lack=True)


@pytest.mark.parametrize(
    ("training", "later"),
    [
        (TABLE, TABLE.drop(columns="e").assign(new=1.0)),
        (pl.from_pandas(TABLE), pl.from_pandas(TABLE).drop("e")),
        (NUMBERED, NUMBERED.drop(columns=103)),
        (X, X.drop_sel(station="e")),
    ],
)
def test_the_reindex_line_of_an_error_mends_the_input(training, later):
    sampler = quick().fit(training)
    with pytest.raises(ValueError, match="reindex") as error:
        sampler.transform(later)
    line = str(error.value)
    line = line[
        max(line.find("X.reindex"), line.find("X.select")) : line.rindex(")") + 1
    ]
    names = {"X": later, "X_train": training, "estimator": sampler, "polars": pl}
    mended = read(training, eval(line, names))
    assert_array_equal(mended, np.where(np.arange(8) == 3, np.nan, VALUES))


def test_a_dict_of_tuples_is_a_map():
    layout = Layout.learn(VALUES.reshape(40, 2, 4))
    weights = {(row, column): 4.0 * row + column for row, column in np.ndindex(2, 4)}
    turned = dict(reversed(weights.items()))
    assert_array_equal(layout.read_map(turned, "weights").ravel(), range(8))
    coords = {"band": [0, 1], "depth": range(4)}
    labelled = xr.DataArray(VALUES.reshape(40, 2, 4), coords, ("time", *coords))
    assert_array_equal(Layout.learn(labelled).read_map(turned, "costs")[1], range(4, 8))


@pytest.mark.parametrize(
    ("include", "remedy"),
    [
        (slice(None, None, 3), r"write range\(0, 8, 3\)"),
        ({"station": slice(-2, None)}, r"write range\(6, 8\)"),
        (slice("h", "f"), "List the labels"),
    ],
)
def test_a_slice_of_places_is_refused_with_what_to_write(include, remedy):
    with pytest.raises(ValueError, match=remedy):
        PointSampler(4, include=include).fit(X)

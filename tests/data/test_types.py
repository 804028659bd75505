"""Nulls and dtypes, and what is said of the columns that are not filled."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import PointSampler, TensorImputer
from sksampling._data import Layout
from sksampling.metrics import nmse

from .cases import maps, quick, stations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CELLS = [1, None, 3, 2]
COLUMN = [1, np.nan, 3, 2]
X = stations()
TABLE = X.to_pandas()


def read(table):
    return Layout.learn(table, for_fit=False).head(table, 4)


@pytest.mark.parametrize(
    "column",
    [
        pa.array(CELLS).dictionary_encode(),
        pa.array(CELLS, pa.float32()).dictionary_encode(),
        pa.array(CELLS).dictionary_encode(null_encoding="encode"),
        pa.chunked_array([CELLS[:2], CELLS[2:]]).dictionary_encode(),
        pa.array(CELLS, pa.int16()),
    ],
)
def test_arrow_nulls_are_missing(column):
    table = pa.table({"a": column})
    for X in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        assert_array_equal(read(X)[:, 0], COLUMN)
    assert_array_equal(Layout.learn(np.eye(4)).read_map(column, "weights"), COLUMN)


@pytest.mark.parametrize("dtype", [pl.Int8, pl.Int16, pl.UInt16, pl.Int128, pl.Float32])
def test_polars_integers_with_nulls_are_read_in_double_precision(dtype):
    table = pl.DataFrame({"a": CELLS}).cast(dtype)
    layout = Layout.learn(table)
    assert_array_equal(read(table)[:, 0], COLUMN)
    expected = np.float32 if dtype == pl.Float32 else np.float64
    assert layout.open_tensors(table)[0].dtype == expected
    assert_array_equal(Layout.learn(np.eye(4)).read_map(table["a"], "costs"), COLUMN)


WRAPS = {
    "array": np.asarray,
    "lazy": lambda values: da.from_array(values, 20),
    "mixed table": lambda values: pd.DataFrame(values).assign(n=np.arange(40) % 7),
    "mixed Dataset": lambda values: xr.Dataset({"a": X.copy(data=values), "b": X**2}),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
@pytest.mark.parametrize(("size", "bits"), [(4, 0x7FA00000), (8, 0x7FF4 << 48)])
def test_signalling_nans_are_missing_like_any_other(wrap, size, bits):
    quiet = X.values.astype(f"f{size}")
    quiet[::7, 2] = np.nan
    signalling = quiet.copy()
    signalling.view(f"u{size}")[::7, 2] = bits
    given, expected = wrap(signalling), wrap(quiet)
    sampler = PointSampler(4, on_fault="drop").fit(given)
    assert sampler.score(given) == sampler.score(expected)
    filled = TensorImputer().fit_transform(given)
    assert nmse(given, filled, 0) == 0


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"code": pd.Categorical(CELLS)}),
        pd.DataFrame({"code": pd.array([True, None, False, True])}),
        pd.DataFrame({"code": [True, False, False, True]}).to_xarray(),
        pl.DataFrame({"code": ["1", None, "3", "2"]}, {"code": pl.Categorical}),
        pa.table({"code": pa.array(CELLS).dictionary_encode()}),
    ],
)
def test_a_categorical_column_is_pointed_out(table):
    with pytest.warns(UserWarning, match=r"\['code'\].*fractions"):
        Layout.learn(table)
    assert nmse(table, table, 5) == 0


def test_counts_and_compressed_floats_are_not_categorical():
    floats = pa.array(CELLS, pa.float64()).dictionary_encode()
    assert Layout.learn(pa.table({"count": CELLS, "level": floats})).shape == (2,)


EMPTY = X.where(X.station != "e")
UNFILLED = {
    "pandas": (EMPTY.to_pandas(), "'e'"),
    "polars": (pl.from_pandas(EMPTY.to_pandas()), "'e'"),
    "numbered stations": (EMPTY.assign_coords(station=range(100, 108)), "103"),
    "stations without labels": (EMPTY.drop_vars("station"), "'column 3'"),
    "a variable": (xr.Dataset({"a": X, "b": X * np.nan}), "'b'"),
    "a station of a Dataset": (xr.Dataset({"a": X, "b": EMPTY**2}), "'e'"),
}


@pytest.mark.parametrize(("X", "name"), UNFILLED.values(), ids=UNFILLED)
def test_what_stays_nan_is_named_once(X, name):
    with pytest.warns(UserWarning, match=rf"no value for \[{name}\]") as seen:
        PointSampler(3).fit(X).transform(X)
    assert len(seen) == 1


def test_a_stream_and_the_imputer_name_it_too():
    stream = PointSampler(3).partial_fit(EMPTY)
    with pytest.warns(UserWarning, match=r"no value for \['e'\]"):
        stream.sample(EMPTY)
    stream.sample(EMPTY)
    with pytest.warns(UserWarning, match=r"no value for \['column 3'\]") as seen:
        TensorImputer().fit_transform(EMPTY.values)
    assert len(seen) == 1


def test_land_in_a_map_is_no_surprise():
    sea = maps().where(maps().lon > 0)
    for X in sea, sea.values, sea.stack(cell=["lat", "lon"]), sea.to_dataset():
        layout = Layout.learn(X)
        layout.warn_of_unfilled(np.isnan(layout.head(X, 1)), in_arrays=True)
    flat = sea.values.reshape(40, -1)
    assert_allclose(quick().fit(flat).mean_, flat.mean(axis=0))


@pytest.mark.parametrize(
    ("X", "place"),
    [
        ([[1, 2], [1, 2, 3]], r"X\[1\] has shape \(3,\)"),
        ([[[1, 2], [3]], [[1, 2], [3, 4]]], r"X\[0\]\[1\] has shape \(1,\)"),
        ([np.ones((2, 2)), np.ones((2, 3))], r"X\[1\] has shape \(2, 3\)"),
        ([pd.Series([1, 2]), pd.Series([1, 2, 3])], r"X\[1\] has shape \(3,\)"),
    ],
)
def test_a_ragged_list_is_called_so(X, place):
    with pytest.raises(ValueError, match=f"is ragged.*{place}"):
        quick().fit(X)

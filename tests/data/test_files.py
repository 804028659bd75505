"""Lazy input: what is read, and what netCDF files deliver."""

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file
from xarray.core import indexing

from sksampling import PointSampler, TensorImputer
from sksampling._data import Layout, blocks
from sksampling._utils import arrays
from sksampling._utils.support import Support

from .cases import maps, quick


class Counted(xr.backends.BackendArray):
    """An array on file that notes the size of each read."""

    def __init__(self, values):
        self.values, self.reads = values, []
        self.shape, self.dtype = values.shape, values.dtype

    def __getitem__(self, key):
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key):
        self.reads.append(self.values[key].size)
        return self.values[key]


@pytest.fixture(
    scope="module", params=[quick(), PointSampler(4)], ids=["grid", "points"]
)
def sampler(request):
    return request.param.fit(maps())


@pytest.fixture
def small_blocks(monkeypatch):
    for module in arrays, blocks:
        monkeypatch.setattr(module, "_BLOCK_ENTRIES", 7 * 30, raising=False)


def on_file(X):
    file = Counted(X.values)
    return xr.DataArray(
        xr.Variable(X.dims, indexing.LazilyIndexedArray(file)), X.coords
    ), file


@pytest.mark.parametrize("method", ["sample", "transform"])
def test_only_measurements_are_read(sampler, method):
    X = maps().sortby("lat").transpose("lon", "time", "lat")
    expected, size = getattr(sampler, method)(X), 40 * sampler.n_measurements_
    lazy, file = on_file(X)
    assert_array_equal(getattr(sampler, method)(lazy), expected)
    assert sum(file.reads) == size

    reads = []
    chunks = da.from_array(X.values, (1, 25, 1))
    chunks = chunks.map_blocks(lambda b: reads.append(b.size) or b, meta=chunks._meta)
    result = getattr(sampler, method)(X.copy(data=chunks))
    assert not reads
    assert_allclose(result, expected)
    assert sum(reads) == size


def test_a_fit_reads_a_file_block_by_block(small_blocks):
    lazy, file = on_file(maps().transpose("lat", "time", "lon"))
    assert_allclose(quick(sample_dim="time").fit(lazy).mean_, maps().mean("time"))
    assert max(file.reads) == 7 * 30


@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "int16", "scale_factor": 0.01, "add_offset": 3.0, "_FillValue": -999},
        {"_FillValue": -999.0, "zlib": True, "chunksizes": (9, 2, 4)},
        {"_FillValue": None},
    ],
    ids=["packed", "chunked", "never written"],
)
def test_every_way_to_open_a_file_gives_the_same(encoding, tmp_path):
    X, path = maps().round(2), tmp_path / "heat.nc"
    X[:, 0, :2] = np.nan
    stored = X if encoding["_FillValue"] else X.fillna(netCDF4.default_fillvals["f8"])
    stored.sortby("lat").to_netcdf(path, encoding={"heat": encoding})
    sampler = quick().fit(X)
    expected = sampler.transform(X).sortby("lat")
    for options in {}, {"mask_and_scale": False}, {"decode_cf": False, "chunks": {}}:
        with xr.open_dataarray(path, **options) as opened:
            result = sampler.transform(opened)
            assert_allclose(result, expected, atol=1e-9)
            assert (result.attrs, result.encoding) == ({"units": "K"}, {})
            assert_allclose(quick().fit(opened).mean_, sampler.mean_[::-1], atol=1e-9)
    with netCDF4.Dataset(path) as file:
        assert_allclose(sampler.transform(file["heat"]), expected, atol=1e-9)
        for data in file["heat"], file["heat"][:], da.from_array(file["heat"][:], 9):
            assert_allclose(quick().fit(data).mean_, sampler.mean_[::-1], atol=1e-9)


@pytest.mark.parametrize(("memory", "n_past"), [(0, 0), (3, 0), (9, 2), (50, 50)])
def test_lazy_decoding_sees_the_past_and_decodes_once(memory, n_past, small_blocks):
    rng, calls = np.random.default_rng(0), []
    Y, past = rng.normal(size=(40, 1)), rng.normal(size=(n_past, 1))

    def decode(readings, return_std, dtype, n_past):
        calls.append(len(readings) - n_past)
        sums = np.convolve(readings[:, 0], np.ones(memory + 1))[n_past : len(readings)]
        return np.outer(sums, np.ones(30)), np.outer(-sums, np.ones(30))

    layout, support = Layout.learn(maps()), Support.from_points((5, 6), [3])
    arguments = support, np.array([True]), decode
    options = {"return_std": True, "memory": memory, "past": past}
    lazy = layout.reconstruct(da.from_array(Y, 4), *arguments, **options)
    results = da.compute(*lazy)
    assert sum(calls) == 40
    assert_allclose(results, layout.reconstruct(Y, *arguments, **options))


def test_the_imputer_refuses_input_that_is_too_large_before_it_copies_it():
    imputer = TensorImputer().fit(maps().values[:, 0])
    with pytest.raises(ValueError, match=r"1,000,000,000 samples.*max_memory"):
        imputer.transform(np.broadcast_to(np.float32(0), (10**9, 6)))


def test_blocks_of_a_plain_array_are_views():
    X = maps().values
    shared = Layout.learn(X).blocks(X).reduce(lambda b, _: np.shares_memory(b, X), min)
    assert shared


def write(path, values, dtype, attrs, names="abc", format="NETCDF3_CLASSIC"):
    """Store raw numbers, and leave a last record unwritten."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        for dim, size in {"time": None, "station": 3, "letter": 2}.items():
            file.createDimension(dim, size)
        text = np.array([[name, ""] for name in names], "S1")
        file.createVariable("name", "S1", ("station", "letter"))[:] = text
        variable = file.createVariable("v", dtype, ("time", "station"))
        variable[: len(values)] = values
        variable.setncatts({"coordinates": "name", **attrs})
        file.createVariable("record", "i4", ("time",))[:] = range(len(values) + 1)


CODINGS = {
    "range": ("f4", {"valid_range": np.float32([2, 8])}, [np.nan, 5, np.nan]),
    "least": ("i2", {"valid_min": np.int16(5)}, [np.nan, 5, 9]),
    "missing": ("f4", {"missing_value": np.float32(5)}, [1, np.nan, 9]),
    "packed": (
        "i2",
        {"scale_factor": -0.1, "add_offset": 3.0, "valid_range": np.int16([1, 5])},
        [2.9, 2.5, np.nan],
    ),
    "unpacked range": (
        "i2",
        {"scale_factor": 0.5, "valid_range": [0.6, 9.0]},
        [np.nan, 2.5, 4.5],
    ),
    "unsigned": ("i1", {"_Unsigned": "true", "valid_max": np.int8(-128)}, [1, 5, 9]),
    "scaled floats": ("f8", {"scale_factor": 2.0}, [2, 10, 18]),
}


@pytest.mark.filterwarnings("ignore:.*that xarray had kept")
@pytest.mark.parametrize(("dtype", "attrs", "row"), CODINGS.values(), ids=CODINGS)
def test_every_library_reads_the_same_numbers(dtype, attrs, row, tmp_path):
    path, expected = tmp_path / "v.nc", [row, row, [np.nan] * 3]
    write(path, [[1, 5, 9]] * 2, dtype, attrs)

    def check(X):
        assert_allclose(Layout.learn(X).head(X, 3), expected, rtol=1e-6)

    for options in {}, {"decode_cf": False}, {"chunks": {}}, {"engine": "scipy"}:
        with xr.open_dataset(path, **options) as opened:
            check(opened.v)
            check(opened.v.compute())
    with netcdf_file(path, mmap=False) as file:
        check(file.variables["v"])
    with netCDF4.Dataset(path) as file:
        check(file["v"])
        assert (file["v"].mask, file["v"].scale) == (True, True)
        file.set_auto_maskandscale(False)
        check(file["v"])
        assert Layout.learn([file["v"]] * 2).head([file["v"]], 1).shape == (1, 3, 3)
        assert_allclose(
            Layout.learn([file["v"]]).head([file["v"]], 1)[0], expected, 1e-6
        )


@pytest.mark.parametrize(("dtype", "attrs", "row"), CODINGS.values(), ids=CODINGS)
def test_h5py_reads_the_same_numbers(dtype, attrs, row, tmp_path):
    h5py = pytest.importorskip("h5py")
    write(tmp_path / "v.nc", [[1, 5, 9]] * 2, dtype, attrs, format="NETCDF4")
    with h5py.File(tmp_path / "v.nc") as file:
        assert_allclose(Layout.learn(file["v"]).head(file["v"], 2), [row] * 2, 1e-6)


def test_plain_arrays_of_h5py_and_zarr(tmp_path):
    h5py, zarr = pytest.importorskip("h5py"), pytest.importorskip("zarr")
    X, sampler = maps().values, quick().fit(maps())
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for held in file.create_dataset("x", data=X), zarr.array(X, chunks=(25, 5, 3)):
            assert_allclose(sampler.transform(held), sampler.transform(X))
            assert sampler.score(held) == pytest.approx(sampler.score(X))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_keeps_the_fill_and_the_labels_that_xarray_wrote(version, tmp_path):
    zarr = pytest.importorskip("zarr", minversion=str(version))
    X = xr.DataArray([[1, np.nan, 3]], {"x": [7, 8, 9]}, ("time", "x"), "v")
    options = {"zarr_format": version, "consolidated": False}
    X.to_zarr(tmp_path, encoding={"v": {"_FillValue": -9.0}}, **options)
    layout = Layout.learn(X[:, ::-1])
    assert_array_equal(layout.head(zarr.open_group(str(tmp_path))["v"], 1), X[:, ::-1])
    assert_array_equal(layout.head(zarr.open_array(str(tmp_path / "v")), 1), X)


def test_a_range_that_may_be_stale_is_not_applied():
    X = maps().assign_attrs(valid_min=0)
    with pytest.warns(UserWarning, match="outside its valid range"):
        assert_array_equal(Layout.learn(X).head(X, 40), X)


def test_variables_are_matched_by_their_station_names(tmp_path):
    paths = [tmp_path / f"{number}.nc" for number in range(3)]
    write(paths[0], [[1, 2, 3]], "f4", {})
    write(paths[1], [[3, 2, 1]], "i2", {"scale_factor": 1.0}, "cba")
    write(paths[2], [[6, 4, 2]], "i2", {"scale_factor": 0.5}, "cba")
    with netCDF4.Dataset(paths[0]) as first, netCDF4.MFDataset(paths[1:]) as later:
        layout, expected = Layout.learn(first["v"]), [[1, 2, 3], [np.nan] * 3]
        assert_array_equal(layout.head(later["v"], 4), expected * 2)
        assert layout.point_places(["c"], "include").tolist() == [False, False, True]
        table = pd.DataFrame([[3, 2, 1]], columns=list("cba"))
        for fitted in table, xr.DataArray(table, dims=("time", "site")):
            assert_array_equal(Layout.learn(fitted).head(first["v"], 1), table)


@pytest.mark.filterwarnings("error")
def test_two_marks_for_missing_values_are_no_cause_for_a_warning():
    X = xr.DataArray([[1.0, 2, 3]], attrs={"_FillValue": 1.0, "missing_value": 2.0})
    assert_array_equal(Layout.learn(X).head(X, 1), [[np.nan, np.nan, 3]])

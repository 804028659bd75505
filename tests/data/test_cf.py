"""CF metadata mean what CF says."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import PointSampler, TensorImputer
from sksampling._data import Layout

from .cases import NAMES, TIMES, maps, quick, stations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(X, **options):
    return Layout.learn(X, **options).head(X, 40)


def concatenated(paths):
    return xr.concat(map(xr.load_dataarray, paths), "time")


def opened_together(paths):
    return xr.open_mfdataset(paths).heat


def write_packed(X, path, scale, offset, limit):
    packing = {"scale_factor": scale, "add_offset": offset, "_FillValue": -32767}
    X = X.assign_attrs(valid_range=np.int16([-limit, limit]))
    X.to_netcdf(path, encoding={"heat": {"dtype": "i2", **packing}})
    return path


@pytest.mark.parametrize("join", [concatenated, opened_together])
def test_the_first_files_range_does_not_mask_files_of_another_packing(join, tmp_path):
    X = maps()
    X[20:] += 3 * np.ptp(X.values)
    paths = [
        write_packed(
            part,
            tmp_path / f"{number}.nc",
            scale=np.ptp(part.values) / 59000,
            offset=float(part.max() + part.min()) / 2,
            limit=30000,
        )
        for number, part in enumerate([X[:20], X[20:]])
    ]
    with pytest.warns(UserWarning, match="packed differently.*They are used"):
        assert_allclose(read(join(paths)), X, atol=np.ptp(X.values) / 1e5)


@pytest.mark.parametrize("join", [concatenated, opened_together])
def test_a_range_that_masks_what_xarray_kept_says_so_once(join, tmp_path):
    X = (maps() / abs(maps()).max()).round(2)
    X[[3, 30], 0, 0] = 50
    parts = {"a.nc": X[:20], "b.nc": X[20:]}
    paths = [write_packed(v, tmp_path / k, 0.01, 0.0, 100) for k, v in parts.items()]
    with pytest.warns(UserWarning, match=r"\(-1 to 1\) that xarray had kept") as seen:
        assert_allclose(read(join(paths)), X.where(X < 50), atol=1e-9)
    assert len(seen) == 1
    read(join(paths)[4:30])


@pytest.mark.parametrize("listed", ["error count", "error, count", ["error", "count"]])
def test_ancillary_variables_are_no_sensors(listed):
    heat = maps().assign_attrs(ancillary_variables=listed)
    data = xr.Dataset({"heat": heat, "error": abs(maps()), "count": 1 + maps() ** 2})
    with pytest.warns(UserWarning, match=r"\['error', 'count'\] of X are left out"):
        sampler = quick(ranks=(1, 2, 2), min_per_mode=(1, 3, 3)).fit(data)
    assert_allclose(sampler.mean_, [heat.mean("time")])
    result = sampler.transform(data)
    assert list(result) == ["heat"]
    assert "ancillary_variables" not in result.heat.attrs


@pytest.mark.parametrize("form", ["attribute", "encoding", "DataArray"])
def test_every_result_keeps_the_crs(form, tmp_path):
    data = maps()[:, :2, :3].assign_attrs(grid_mapping="crs").to_dataset()
    data["crs"] = (), 0, {"grid_mapping_name": "latitude_longitude"}
    data.to_netcdf(tmp_path / "in.nc")
    decode = True if form == "attribute" else "all"
    X = xr.load_dataset(tmp_path / "in.nc", decode_coords=decode)
    X = X.heat if form == "DataArray" else X
    sampler, imputer = PointSampler(3).fit(X), TensorImputer().fit(X)
    Y = sampler.sample(X)
    plain_readings = xr.DataArray(Y.values, Y.coords, attrs={"source": "logger"})
    for result in (
        Y,
        sampler.transform(X),
        *sampler.reconstruct(Y, return_std=True),
        sampler.reconstruct(plain_readings.drop_vars("crs")),
        sampler.draw(Y, 2),
        imputer.transform(X),
        imputer.flag_faults(X),
    ):
        result.to_netcdf(tmp_path / "out.nc")
        with netCDF4.Dataset(tmp_path / "out.nc") as file:
            (field,) = (v for v in file.variables.values() if v.ndim > 1)
            assert file[field.grid_mapping].grid_mapping_name == "latitude_longitude"


VALUES = stations().values


def station_file(dims, values, times, **variables):
    coords = {
        "time": (dims, times),
        "name": ("site", NAMES, {"cf_role": "timeseries_id"}),
    }
    variables |= {"level": (dims, values), "flow": (dims, values**2)}
    return xr.Dataset(variables, coords, {"featureType": "timeSeries"})


OWN_TIMES = TIMES.values + np.arange(8)[:, np.newaxis] * np.timedelta64(1, "h")
FILES = {
    "contiguous": station_file(
        "obs",
        VALUES.T.ravel(),
        OWN_TIMES.ravel(),
        size=("site", [40] * 8, {"sample_dimension": "obs"}),
    ),
    "indexed": station_file(
        "obs",
        VALUES.ravel(),
        TIMES.repeat(8),
        owner=("obs", [*range(8)] * 40, {"instance_dimension": "site"}),
    ),
    "incomplete": station_file(("site", "obs"), VALUES.T, OWN_TIMES),
}


@pytest.mark.parametrize("data", FILES.values(), ids=FILES)
def test_stations_with_their_own_times_are_refused(data, tmp_path):
    path = tmp_path / "stations.nc"
    data.to_netcdf(path)
    with netCDF4.Dataset(path) as file:
        for X in (
            xr.load_dataset(path),
            xr.load_dataset(path).level,
            xr.load_dataset(path, decode_cf=False),
            file["level"],
        ):
            with pytest.raises(ValueError, match=r"(ragged|incomplete).*pivot"):
                Layout.learn(X)


@pytest.mark.parametrize("form", ["contiguous", "indexed"])
def test_ragged_variables_without_their_stations_are_pointed_out(form):
    with pytest.warns(UserWarning, match="long table"):
        Layout.learn(FILES[form][["level", "flow"]])


def test_files_whose_stations_share_their_times_are_read():
    data = station_file(("site", "obs"), VALUES.T, np.tile(TIMES, (8, 1)))
    assert_array_equal(read(data, sample_dim="obs")[:, 0], VALUES)
    with pytest.warns(UserWarning, match="sample_dim='obs'"):
        Layout.learn(data)
    single = FILES["contiguous"].isel(site=[0], obs=slice(40))
    assert_array_equal(read(single)[:, 0], VALUES[:, 0])

"""Containers, dtypes and scales."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ..cases import MAKERS, assert_same_design, every_decoder, every_sampler, fields

pytestmark = pytest.mark.usefixtures("short_search")


@every_decoder
def test_containers_give_the_result_of_a_plain_array(make, tmp_path):
    X = fields()
    np.save(tmp_path / "X.npy", X)
    expected = make().fit(X)
    for data in [
        X.tolist(),
        list(X),
        np.asfortranarray(X),
        X.repeat(2, axis=2)[:, :, ::2],
        X.astype(">f8"),
        X.astype(object),
        np.load(tmp_path / "X.npy", mmap_mode="r"),
    ]:
        sampler = make().fit(data)
        assert_same_design(sampler, expected)
        result = sampler.transform(data)
        assert type(result) is np.ndarray
        assert_allclose(result, expected.transform(X))


@every_decoder
def test_sparse_complex_and_text_are_refused(make):
    X = fields().reshape(60, -1)
    sampler = make(tensor_shape=(7, 9)).fit(X)
    for call in sampler.fit, sampler.transform, sampler.reconstruct:
        with pytest.raises(TypeError, match="toarray"):
            call(sparse.csr_array(X))
        with pytest.raises(ValueError, match="Complex data"):
            call(X * 1j)
        with pytest.raises(ValueError, match="real numbers"):
            call(X.astype(str))


@every_decoder
@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_narrow_dtypes_lose_nothing(make, dtype):
    X = fields(2000)
    low, high = {np.uint8: (0, 255), np.int16: (-32768, 32767)}.get(
        dtype, (1e4, 1e4 + 9)
    )
    X = np.interp(X, (X.min(), X.max()), (low, high)).astype(dtype)
    sampler, expected = make().fit(X), make().fit(X.astype(float))
    assert_same_design(sampler, expected)
    assert_allclose(sampler.variance_, X.astype(float).var(axis=0), rtol=1e-10)
    result, std = sampler.reconstruct(sampler.sample(X), return_std=True)
    wanted = np.float32 if dtype is np.float32 else np.float64
    assert result.dtype == std.dtype == sampler.transform(X).dtype == wanted
    assert_allclose(result, expected.transform(X.astype(float)), rtol=1e-7)


@settings(max_examples=15)
@given(
    st.sampled_from(MAKERS),
    st.integers(0, 999),
    st.sampled_from([(1e-30, 0), (1e30, 0), (1, 1e6), (-3, -1e6)]),
    st.sampled_from([0, 0.05]),
    st.sampled_from([(7, 9), (5, 4, 6)]),
)
@example(MAKERS[-1], 66, (1e-30, 0), 0, (7, 9))
@example(MAKERS[-1], 120, (1e-30, 0), 0, (7, 9))
def test_units_do_not_change_the_design(make, seed, change, noise, shape):
    X = fields(shape=shape, noise=noise, seed=seed)
    scale, offset = change
    moved = scale * (X + offset * X.std())
    parameters = {"budget": 3 * len(shape) + 2}
    expected, sampler = make(**parameters).fit(X), make(**parameters).fit(moved)
    assert_same_design(sampler, expected)
    assert sampler.score(moved) == pytest.approx(expected.score(X), rel=1e-3, abs=1e-9)


@pytest.fixture
def labelled():
    coords = {
        "time": np.arange(60) * 10,
        "lat": np.linspace(30, -30, 7),
        "band": list("abcdefghi"),
    }
    array = xr.DataArray(fields(), coords, name="heat", attrs={"units": "K"})
    return array.assign_coords(month=array.time % 12)


@every_sampler
def test_a_data_array_keeps_its_labels(make, labelled):
    sampler = make(include={"lat": [2]}).fit(labelled)
    plain = make(include={0: [2]}).fit(labelled.values)
    expected = labelled.copy(data=plain.transform(labelled.values))
    xr.testing.assert_identical(sampler.transform(labelled), expected)
    assert 10.0 in sampler.coords_["lat"]

    Y = sampler.sample(labelled)
    xr.testing.assert_identical(Y, labelled.sel(sampler.coords_))
    result, std = sampler.reconstruct(Y.transpose("time", "band", "lat"), True)
    xr.testing.assert_allclose(result, expected)
    assert std.dims == labelled.dims
    turned = labelled.transpose("time", "band", "lat")
    xr.testing.assert_allclose(
        sampler.transform(turned), expected.transpose(*turned.dims)
    )
    assert sampler.score(turned) == pytest.approx(plain.score(labelled.values))
    assert_array_equal(sampler.transform(labelled.values), expected)


@every_decoder
def test_mismatched_labels_are_refused(make, labelled):
    sampler = make().fit(labelled)
    for data, message in [
        (labelled.rename(lat="y"), "has dimensions"),
        (labelled.assign_coords(lat=labelled.lat + 1), "'lat' coordinates"),
        (labelled.isel(time=0), "expand_dims"),
    ]:
        with pytest.raises(ValueError, match=message):
            sampler.transform(data)

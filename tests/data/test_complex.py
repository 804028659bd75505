"""Complex data at the edge: what a layout hands to the model, and what it returns."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from sksampling import TensorImputer
from sksampling._data import Layout
from sksampling._utils.support import Support

from ..cases import fields
from .cases import mooring

Z = fields(12, (6,)) + 1j * fields(12, (6,), seed=1)
SUPPORT = Support.from_points((6,), np.array([1, 4]))
USABLE = np.ones(2, bool)
CONTAINERS = {
    "array": np.asarray,
    "masked": np.ma.masked_invalid,
    "dask": lambda values: da.from_array(values, (5, 4)),
    "pandas": lambda values: pd.DataFrame(values, columns=list("abcdef")),
    "xarray": lambda values: xr.DataArray(values, dims=("time", "carrier")),
    "lazy xarray": lambda values: CONTAINERS["xarray"](values).chunk(5),
}


def repeat_readings(rows, return_std=False, dtype=None, n_past=0):
    assert rows.dtype == np.complex128
    values = rows.repeat(3, axis=1).astype(dtype)
    return values, abs(values)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float32])
@pytest.mark.parametrize("container", CONTAINERS)
def test_results_are_complex_and_error_bars_real(container, dtype):
    wrap = CONTAINERS[container]
    layout = Layout.learn(wrap(Z), allow_complex=True)
    values = (Z.real if dtype == np.float32 else Z).astype(dtype)
    expected = values[:, [1, 4]].repeat(3, axis=1).astype(np.result_type(dtype, 1j))

    readings = layout.sample(wrap(values), SUPPORT)
    rebuilt, std = layout.reconstruct(
        readings, SUPPORT, USABLE, repeat_readings, return_std=True
    )
    transformed = layout.transform(wrap(values), SUPPORT, repeat_readings)
    assert_array_equal(np.asarray(rebuilt), expected, strict=True)
    assert_array_equal(np.asarray(transformed), expected, strict=True)
    assert_array_equal(np.asarray(std), abs(expected), strict=True)


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_number_that_lacks_one_part_is_missing(container):
    values = Z.copy()
    values[3, 2] = complex(1, np.nan)
    X = CONTAINERS[container](values)
    layout = Layout.learn(X, allow_complex=True).in_parts()
    expected = np.stack([Z.real, Z.imag], axis=-1)
    expected[3, 2] = np.nan

    blocks = layout.blocks(X)
    assert blocks.shape == (12, *layout.shape) == (12, 6, 2)
    assert_array_equal(blocks.reduce(lambda block, start: block, np.append), expected)
    assert_array_equal(next(blocks.scan())[0], expected)
    assert_array_equal(layout.head(X, 4), expected[:4])


def test_arguments_hold_for_both_parts():
    X = CONTAINERS["pandas"](Z)
    layout = Layout.learn(X, allow_complex=True).in_parts()
    prices = pd.Series(range(6), X.columns)[::-1]
    assert_array_equal(layout.read_map(prices, "costs"), np.c_[range(6), range(6)])
    assert_array_equal(layout.read_weights(prices)[0], np.arange(12) // 2)
    assert_array_equal(np.flatnonzero(layout.point_places(["b"], "include")), [2, 3])
    assert_array_equal(layout.sites(None), np.arange(12) // 2)
    assert_array_equal(layout.read_positions(None)[:, 0], np.arange(12) // 2)
    with pytest.raises(ValueError, match="real numbers"):
        layout.read_map(Z[0], "costs")


def test_variables_of_different_shapes_keep_their_parts_together():
    data = mooring() * 1j
    whole = Layout.learn(data, ragged=True, allow_complex=True)
    assert_array_equal(whole.in_parts().variables, whole.variables.repeat(2))


def test_refusals_give_advice_that_keeps_both_parts():
    with pytest.raises(ValueError, match=r"Complex data not.*allow_complex=True"):
        Layout.learn(Z.astype(object), allow_complex=False)
    with pytest.raises(ValueError, match=r"np\.stack") as error:
        TensorImputer().fit(Z)
    assert "allow_complex" not in str(error.value)
    real = Layout.learn(Z.real, allow_complex=True)
    with pytest.raises(ValueError, match="fitted to real data"):
        real.transform(Z, SUPPORT, repeat_readings)

"""TensorImputer on maps, on short records, and at the limit of memory."""

import numpy as np
import pytest
from scipy.interpolate import griddata
from scipy.ndimage import gaussian_filter

from sksampling import TensorImputer, config_context

SIDE = 24


def smooth_maps(n_maps):
    rng = np.random.default_rng(0)
    maps = gaussian_filter(rng.normal(size=(n_maps, SIDE, SIDE)), (0, 3, 3))
    return maps / maps.std() + 0.03 * rng.normal(size=maps.shape)


def interpolated(maps):
    pixels = tuple(np.indices((SIDE, SIDE)))
    seen = ~np.isnan(maps)
    return np.array(
        [griddata(np.argwhere(s), m[s], pixels) for m, s in zip(maps, seen)]
    )


def scattered(n_maps, share):
    return np.random.default_rng(1).random((n_maps, SIDE, SIDE)) < share


def tracks(n_maps, spacing):
    is_hidden = (np.arange(SIDE) + np.arange(n_maps)[:, None, None]) % spacing > 0
    return np.broadcast_to(is_hidden, (n_maps, SIDE, SIDE))


@pytest.mark.filterwarnings("ignore:.*stay NaN")
@pytest.mark.parametrize(
    "hidden",
    [scattered(2, 0.5), scattered(12, 0.9), tracks(10, 5)],
    ids=["two maps", "one reading a pixel", "tracks"],
)
def test_few_or_sparse_maps_do_not_lose_to_linear_interpolation(hidden):
    maps = smooth_maps(len(hidden))
    gappy = np.where(hidden, np.nan, maps)
    filled = TensorImputer().fit_transform(gappy)
    linear = interpolated(gappy)
    scored = hidden & ~np.isnan(filled + linear)
    assert (filled - maps)[scored].std() < 1.1 * (linear - maps)[scored].std()


def test_ten_equal_readings_prove_no_constant():
    X = np.random.default_rng(0).normal(size=(60, 4))
    X[:10, 0] = 0
    X[10:, 0] = np.nan
    std = TensorImputer().fit(X).transform(X, return_std=True)[1]
    assert std[10:, 0].min() > 0.5


def test_a_single_row_proves_no_constant():
    imputer = TensorImputer().fit([[1.0, 2.0, 4.0]])
    filled, std = imputer.transform([[np.nan, 3.0, 5.0]], return_std=True)
    assert filled[0, 0] == 1
    assert std[0, 0] > 1


def test_a_series_counts_its_larger_working_memory():
    walks = np.random.default_rng(0).normal(size=(80, 2)).cumsum(axis=0)
    by_row = TensorImputer().fit(walks)
    in_time = TensorImputer(history=1).fit(walks)
    longer = np.tile(walks, (50, 1))
    longer[::7] = np.nan
    with config_context(max_memory=0.002):
        by_row.transform(longer)
        with pytest.raises(ValueError, match="Fill fewer of them"):
            in_time.transform(longer)
    with config_context(max_memory=0.0005), pytest.raises(ValueError, match="Filling"):
        by_row.transform(longer)

"""Places without a record, through the public classes."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from sklearn.gaussian_process.kernels import Matern

from sksampling import PointSampler, TensorImputer
from sksampling._covariance.spatial import training

N_PLACES, N_STATIONS = 150, 24
IS_STATION = np.arange(N_PLACES) < N_STATIONS
POSITIONS = np.random.default_rng(3).uniform(0, 10, (N_PLACES, 2))
ALTITUDE = np.random.default_rng(4).uniform(0, 1000, N_PLACES)
COVARIANCE = Matern(4.0)(POSITIONS) + 0.01 * np.eye(N_PLACES)
OPTIONS = {"interpolate": True, "positions": POSITIONS}


def fields(count, seed=0):
    """Return Gaussian fields about a mean that is another such field."""
    root = np.linalg.cholesky(COVARIANCE)
    mean = 10 + root @ np.random.default_rng(5).normal(size=N_PLACES)
    return mean + np.random.default_rng(seed).normal(size=(count, N_PLACES)) @ root.T


def records(X):
    return np.where(IS_STATION, X, np.nan)


TRAIN, TEST = records(fields(120)), fields(200, seed=1)


@pytest.fixture(scope="module", autouse=True)
def _kernels_are_fitted_once():
    """Most tests here krige the same records, and would spend their time on that."""
    fit_kriging, results = training.fit_kriging, {}

    def remembered(*arguments):
        key = pickle.dumps(arguments)
        if key not in results:
            results[key] = fit_kriging(*arguments)
        return results[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "fit_kriging", remembered)
        yield


@cache
def extended(n_points=N_STATIONS + 6, **options):
    return PointSampler(n_points, include=IS_STATION, **OPTIONS, **options).fit(TRAIN)


def check_bars(estimate, std, truth, where):
    covered = np.abs(estimate - truth)[:, where] < 1.96 * std[:, where]
    assert 0.88 < covered.mean() < 0.99


def mse(sampler, X=TEST):
    return np.mean((sampler.transform(X) - X) ** 2)


def test_only_the_places_that_are_asked_for_are_rebuilt():
    plain = PointSampler(5, positions=POSITIONS, covariates=ALTITUDE).fit(TRAIN)
    assert_array_equal(np.isnan(plain.transform(TEST)[0]), ~IS_STATION)
    wanted = np.arange(N_PLACES) % 2 == 0
    known, altitude = (
        wanted | IS_STATION,
        np.where(wanted | IS_STATION, ALTITUDE, np.nan),
    )
    options = {"interpolate": wanted, "positions": POSITIONS, "covariates": altitude}
    sampler = PointSampler(30, **options).fit(TRAIN)
    for result in sampler.reconstruct(sampler.sample(TEST), return_std=True):
        assert_array_equal(~np.isnan(result[0]), known)
    assert known[sampler.ranking_].all()


def test_with_nothing_to_interpolate_nothing_changes():
    plain, asked = PointSampler(5).fit(TEST), PointSampler(5, **OPTIONS).fit(TEST)
    assert_array_equal(asked.transform(TEST), plain.transform(TEST))


def test_the_map_is_nearly_that_of_the_true_kernel_and_its_errors_are_foreseen():
    sampler = extended()
    sensors, readings = sampler.get_support(), sampler.sample(TEST)
    estimate, std = sampler.reconstruct(readings, return_std=True)
    weights = np.linalg.solve(COVARIANCE[sensors][:, sensors], COVARIANCE[sensors])
    assert mse(sampler) < 1.15 * np.mean((10 + (readings - 10) @ weights - TEST) ** 2)
    assert_allclose(estimate[:, sensors], readings)
    assert_allclose(std[:, sensors], 0, atol=1e-6)
    check_bars(estimate, std, TEST, ~sensors)
    actual = mse(sampler) / np.mean((TEST - sampler.mean_) ** 2)
    assert 1 / 1.5 < sampler.expected_error_[-1] / actual < 1.5
    assert (np.diff(sampler.expected_error_) <= 0).all()


def test_new_sites_beat_random_ones_and_the_farthest():
    farthest = list(range(N_STATIONS))
    for _ in range(6):
        farthest.append(cdist(POSITIONS, POSITIONS[farthest]).min(axis=1).argmax())
    assert set(extended().ranking_[:N_STATIONS]) == set(range(N_STATIONS))

    def least_error(sites):
        cross = COVARIANCE[sites]
        return np.trace(COVARIANCE - cross.T @ np.linalg.solve(cross[:, sites], cross))

    for other in farthest, np.arange(30):
        assert least_error(extended().ranking_) < 0.98 * least_error(other)


def test_new_sites_and_wide_bars_go_where_the_field_varies():
    is_east = POSITIONS[:, 0] > 5
    X = (TRAIN - np.nanmean(TRAIN[:, IS_STATION])) * np.exp(POSITIONS[:, 0] / 4)
    X[:, IS_STATION] -= X[:, IS_STATION].mean(axis=0)
    sampler = PointSampler(30, include=IS_STATION, **OPTIONS).fit(X)
    assert is_east[sampler.ranking_[N_STATIONS:]].all()
    std = sampler.reconstruct(sampler.sample(TEST[:1]), return_std=True)[1][0]
    assert std[is_east].mean() > 1.5 * std[~is_east].mean()


def test_a_covariate_is_used_whatever_its_units():
    X, errors = TEST - ALTITUDE / 150, []
    for covariates in None, ALTITUDE, 5 - ALTITUDE / 1e6:
        sampler = PointSampler(24, include=IS_STATION, covariates=covariates, **OPTIONS)
        errors.append(mse(sampler.fit(records(X)), X))
    assert errors[1] < errors[0] / 4
    assert errors[2] == pytest.approx(errors[1], rel=1e-3)


def test_the_map_does_not_depend_on_where_the_date_line_is():
    maps = []
    for shift in 0, 175:
        degrees = np.c_[
            40 + POSITIONS[:, 0], (POSITIONS[:, 1] + shift + 180) % 360 - 180
        ]
        options = {"interpolate": True, "positions": degrees, "metric": "haversine"}
        sampler = PointSampler(24, include=IS_STATION, **options).fit(TRAIN)
        maps.append(sampler.transform(TEST))
    assert_allclose(*maps, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reconstruction": "lstsq"},
        {"reconstruction": "nonlinear"},
        {"history": 2},
        {"center": False},
        {"exclude": IS_STATION},
        {"noise_variance": 0.1},
    ],
    ids=lambda options: str(list(options)),
)
def test_every_decoder_gives_a_map_with_bars_and_draws(options):
    chosen = np.r_[0:8, 30:38][8 * ("exclude" in options) :]
    sampler = PointSampler(16, include=chosen, **OPTIONS, **options).fit(TRAIN)
    readings = sampler.sample(TEST)
    noise = np.random.default_rng(2).normal(size=readings.shape)
    readings += noise * options.get("noise_variance", 0) ** 0.5
    readings[::2, [0, -1]] = np.nan
    estimate, std = sampler.reconstruct(readings, return_std=True)
    assert np.mean((estimate - TEST) ** 2) < np.mean((sampler.mean_ - TEST) ** 2) / 2.5
    unread = ~sampler.get_support()
    check_bars(estimate, std, TEST, unread)

    draws = sampler.draw(readings[:2], 300, random_state=0)
    estimate, std = sampler.reconstruct(readings[:2], return_std=True)
    assert (np.abs(draws.mean(axis=0) - estimate) <= 0.3 * std + 1e-6).all()
    assert np.mean(draws.std(axis=0)[:, unread] / std[:, unread]) == pytest.approx(
        1, 0.15
    )


def test_draws_are_smooth_fields_within_the_bounds():
    sampler = extended(bounds=(9, None))
    readings = sampler.sample(TEST[:20].clip(9))
    assert sampler.reconstruct(readings).min() == sampler.draw(readings, 5).min() == 9
    draws = extended().draw(readings[:1], 200, random_state=0)[:, 0]
    new = ~extended().get_support()
    distances = cdist(POSITIONS[new], POSITIONS[new])
    is_near = (distances > 0) & (distances < 0.4)
    assert np.corrcoef(draws[:, new].T)[is_near].mean() > 0.4


def test_limits_and_weights_hold_at_the_new_places():
    is_north, costs = (
        POSITIONS[:, 1] > 5,
        np.where(IS_STATION, 0, 1 + POSITIONS[:, 0] // 5),
    )
    sampler = PointSampler(
        max_cost=8,
        costs=costs,
        include=[0],
        exclude=IS_STATION & (np.arange(N_PLACES) > 0),
        weights=is_north & ~IS_STATION,
        regions=[(POSITIONS[:, 1] < 2, 1, None)],
        min_distance=1.5,
        **OPTIONS,
    ).fit(TRAIN)
    sites = sampler.ranking_
    assert sampler.sensor_table()["cost"].sum() == costs[sites].sum() == 8
    assert pdist(POSITIONS[sites]).min() >= 1.5
    assert (POSITIONS[sites, 1] < 2).any()
    assert is_north[sites[1:]].mean() > 0.7


def test_the_count_can_follow_from_an_error_or_from_the_data():
    goal = extended().expected_error_[-1]
    sampler = PointSampler(max_error=goal, include=IS_STATION, **OPTIONS).fit(TRAIN)
    assert sampler.expected_error_[-1] <= goal
    assert abs(sampler.n_measurements_ - 30) <= 1
    assert 10 < PointSampler(**OPTIONS).fit(TRAIN).n_measurements_ <= N_PLACES // 2


def test_one_row_makes_a_map():
    row = TEST[:1]
    sampler = PointSampler(27, include=IS_STATION, **OPTIONS).fit(records(row))
    assert_allclose(sampler.mean_[IS_STATION], row[0, IS_STATION])
    assert np.mean((sampler.mean_ - row) ** 2) < row.var() / 3
    assert mse(sampler) < 1.5 * mse(extended(27))
    readings = sampler.sample(records(row))
    estimate, std = sampler.reconstruct(readings, return_std=True)
    assert_allclose(estimate[0], sampler.mean_)
    check_bars(estimate, std, row, ~IS_STATION)
    assert np.isfinite(sampler.draw(readings, 3)).all()


def test_rain_at_one_station_gives_bars_of_its_own_size():
    row = records(5.0 * (np.arange(N_PLACES) == 3))[None]
    std = TensorImputer(**OPTIONS).fit(row).transform(row, return_std=True)[1]
    assert 0.5 < std[0, ~IS_STATION].mean() < 5


def test_the_imputer_draws_the_samplers_map():
    sampler, imputer = extended(), TensorImputer(**OPTIONS).fit(TRAIN)
    ours = imputer.transform(np.where(sampler.get_support(), TEST, np.nan), True)
    theirs = sampler.reconstruct(sampler.sample(TEST), return_std=True)
    assert_allclose(ours, theirs, atol=0.01)


def test_the_imputer_kriges_the_values_and_not_their_noise():
    noisy = records(TEST + np.random.default_rng(2).normal(size=TEST.shape))
    imputer = TensorImputer(noise_variance=1.0, **OPTIONS).fit(TRAIN)
    estimate, std = imputer.transform(noisy, return_std=True)
    assert_array_equal(estimate[:, IS_STATION], noisy[:, IS_STATION])
    theirs = extended(24, noise_variance=1.0).transform(noisy)
    errors = [np.mean((a - TEST)[:, ~IS_STATION] ** 2) for a in (estimate, theirs)]
    assert errors[0] < 1.1 * errors[1]
    check_bars(estimate, std, TEST, ~IS_STATION)
    spread = imputer.draw(noisy[:1], 200, random_state=0).std(axis=0)
    assert np.mean(spread / std[:1]) == pytest.approx(1, 0.1)


def test_the_error_of_a_kriged_mean_does_not_average_out_in_draws():
    sampler, imputer = extended(24), TensorImputer(**OPTIONS).fit(TRAIN[:40])
    for draws in (
        sampler.draw(sampler.sample(TEST[:50]), 50, random_state=0),
        imputer.draw(records(TEST[:50]), 50, random_state=0),
    ):
        means = draws.mean(axis=1)[:, ~IS_STATION]
        errors = means.mean(axis=0) - TEST[:50, ~IS_STATION].mean(axis=0)
        assert 0.5 < np.mean(errors**2) / means.var(axis=0).mean() < 1.5


def squared_error_and_bars(train, stations):
    sampler = PointSampler(len(stations), include=stations, **OPTIONS).fit(train)
    estimate, std = sampler.reconstruct(sampler.sample(TEST), return_std=True)
    return [np.mean(a[:, ~IS_STATION] ** 2) for a in (estimate - TEST, std)]


def test_a_single_reading_or_a_stuck_station_does_not_spoil_the_map():
    X, others = TRAIN.copy(), np.arange(3, N_STATIONS)
    X[:, :3] = np.nan
    without = squared_error_and_bars(X, others)
    X[0, 0], X[:, 1:3] = TRAIN[0, 0], TRAIN[0, 1:3]
    assert_allclose(squared_error_and_bars(X, others), without, rtol=0.1)


def test_short_records_do_not_widen_the_bars():
    X, stations = TRAIN.copy(), np.arange(N_STATIONS)
    X[25:, :5] = np.nan
    short, whole = (squared_error_and_bars(train, stations) for train in (X, TRAIN))
    assert_allclose(short, whole, rtol=0.2)


def test_an_outage_of_the_whole_network_is_no_data():
    X = np.vstack([TRAIN, np.nan * TRAIN])
    sampler = PointSampler(24, include=IS_STATION, **OPTIONS).fit(X)
    expected = extended(24).expected_error_[-1]
    assert sampler.expected_error_[-1] == pytest.approx(expected, rel=0.1)


def test_a_row_that_is_repeated_says_no_more_than_once():
    row = TRAIN[:1] + 0.1
    once, often = (TensorImputer(**OPTIONS).fit(row.repeat(n, 0)) for n in (1, 30))
    assert_allclose(often.transform(TRAIN, True), once.transform(TRAIN, True))


def test_the_imputer_drops_a_wild_reading_at_a_new_place():
    imputer, X = TensorImputer(on_fault="drop", **OPTIONS).fit(TRAIN[:40]), TEST.copy()
    X[3, 40] = 500
    assert np.argwhere(imputer.flag_faults(X)[:, N_STATIONS:]).tolist() == [[3, 16]]
    assert abs(imputer.transform(X[:4])[3, 40] - TEST[3, 40]) < 1


def test_stations_need_positions_and_are_not_taken_in_their_order():
    coords = {"lat": ("site", POSITIONS[:, 0]), "lon": ("site", POSITIONS[:, 1])}
    array = xr.DataArray(TRAIN, dims=("time", "site"), coords=coords)
    for X in pd.DataFrame(TRAIN).add_prefix("p"), array, array.to_dataset(name="a"):
        with pytest.raises(ValueError, match="interpolate needs positions"):
            PointSampler(5, interpolate=True).fit(X)


def test_stations_at_one_spot_change_little():
    X = np.c_[TRAIN, TRAIN[:, :12], TRAIN[:, :1] + 0.1]
    positions = np.vstack([POSITIONS, POSITIONS[:12], POSITIONS[:1]])
    options = {"include": ~np.isnan(X[0]), "interpolate": True, "positions": positions}
    sampler = PointSampler(37, **options).fit(X)
    twice = sampler.reconstruct(sampler.sample(X), return_std=True)
    once = extended(24).reconstruct(TRAIN[:, IS_STATION], return_std=True)
    for first, second in zip(once, twice):
        assert np.abs(first - second[:, :N_PLACES]).mean() < 0.03


def test_each_variable_and_each_level_is_a_map_of_its_own():
    cube = np.stack([TRAIN, 1000 - 50 * TRAIN[::-1]], axis=2)
    coords = {"x": ("site", POSITIONS[:, 0]), "y": ("site", POSITIONS[:, 1])}
    array = xr.DataArray(cube, dims=("time", "site", "level"), coords=coords)
    dataset = array.assign_coords(level=["a", "b"]).to_dataset("level")
    expected = extended(24).transform(TRAIN)
    for X, whole in (array, "level"), (dataset, "variable"):
        include = xr.DataArray(IS_STATION, dims="site")
        options = {"include": include, "read_whole": whole, "positions": ("x", "y")}
        sampler = PointSampler(26, interpolate=True, **options).fit(X)
        assert len(sampler.sensor_table()) == 26 == sampler.n_measurements_ / 2
        result = sampler.transform(X)
        first, second = (result["a"], result["b"]) if X is dataset else result.T
        first, second = (part.transpose("time", "site") for part in (first, second))
        assert_allclose(first, expected, atol=0.02)
        assert_allclose((1000 - second[::-1]) / 50, expected, atol=0.02)


def test_tables_streams_and_copies_give_the_same_map():
    names = [f"p{number}" for number in range(N_PLACES)]
    table = pd.DataFrame(TRAIN[:, IS_STATION], columns=names[:N_STATIONS])
    where = pd.DataFrame(POSITIONS, names, ["x", "y"])
    options = {"include": names[:N_STATIONS], "positions": where[::-1]}
    sampler = PointSampler(30, interpolate=True, **options)
    for start in 0, 60:
        sampler.partial_fit(table[start : start + 60].reindex(columns=names))
    assert set(sampler.ranking_) == set(extended().ranking_)
    readings = extended().sample(TEST)
    expected = sampler.reconstruct(readings, return_std=True)
    assert_allclose(expected[0], extended().reconstruct(readings), atol=1e-3)
    for copy in sampler, sampler.compact():
        copy = pickle.loads(pickle.dumps(copy))
        assert_array_equal(copy.reconstruct(readings, return_std=True), expected)


def test_the_score_counts_the_new_places():
    sampler = extended()
    errors = np.square(sampler.transform(TEST) - TEST).sum(axis=1)
    spread = np.square(sampler.mean_ - TEST).sum(axis=1)
    assert sampler.score(TEST) == pytest.approx(-np.mean(errors / spread))


def test_a_fault_at_a_new_site_is_dropped():
    sampler = extended(on_fault="drop")
    readings = sampler.sample(TEST)
    assert sampler.flag_faults(readings).mean() < 0.005
    readings[5, -1], readings[9, -2] = -999, readings[9, -2] + 8
    assert sampler.flag_faults(readings)[[5, 9], [-1, -2]].all()
    assert np.abs(sampler.reconstruct(readings) - TEST)[[5, 9]].max() < 3


def with_nan(values, row=40):
    values = np.array(values, dtype=float)
    values[row] = np.nan
    return values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interpolate": "yes"}, "True, False or a boolean map"),
        ({"positions": with_nan(POSITIONS)}, "positions is NaN.*entry 40"),
        ({"covariates": with_nan(ALTITUDE, 3)}, "covariates is NaN.*entry 3"),
        ({"weights": with_nan(ALTITUDE)}, "weights is NaN"),
        ({"noise_variance": with_nan(ALTITUDE)}, "noise_variance is NaN"),
        ({"positions": np.c_[np.arange(N_PLACES) // 12]}, "2 stations.*too few"),
    ],
)
def test_what_is_missing_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        PointSampler(5, **{**OPTIONS, **options}).fit(TRAIN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"positions": np.c_[np.arange(N_PLACES) % 5]}, "5 stations.*too few"),
        ({"positions": POSITIONS + 30 * ~IS_STATION[:, None]}, "positions of 126.*far"),
        ({"covariates": ALTITUDE * np.where(IS_STATION, 1, 1e3)}, "covariates.*far"),
        ({"covariates": ~IS_STATION * 1.0}, "covariates.*far"),
    ],
)
def test_a_doubtful_map_is_warned_of(options, message):
    with pytest.warns(UserWarning, match=message):
        sampler = PointSampler(5, **{**OPTIONS, **options}).fit(TRAIN)
    assert np.isfinite(sampler.mean_).all()

"""Decoding with the readings of earlier samples."""

import pickle
from functools import cache

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from sksampling import BayesRiskSampler, PointSampler, TensorFPSampler
from sksampling._inference.history.lags import fit_lags
from sksampling._inference.history.stacking import LagProblem, stack_ridges
from sksampling._inference.history.window import Window, read_taps
from sksampling._selection.stacking import best_shares
from sksampling._statistics.moments import Plan
from sksampling.exceptions import RankDeficiencyWarning

from ..cases import every_decoder, every_sampler, fields
from .test_nonlinear import surface

HISTORY = 12


def river(n_samples=900, length=24, memory=0.7, noise=0.1, seed=0):
    """A signal that moves one place downstream at each step."""
    rng = np.random.default_rng(seed)
    source = rng.normal(size=n_samples + length + 50)
    source = lfilter([np.sqrt(1 - memory**2)], [1, -memory], source)[50:]
    X = np.lib.stride_tricks.sliding_window_view(source, length)[:n_samples, ::-1]
    return 5 + X + noise * rng.normal(size=X.shape)


def rapids(n_samples=900, seed=0):
    """The same, but the lower half feels only how far the signal is from its mean."""
    X = river(n_samples, seed=seed)
    X[:, 18:] = np.abs(X[:, 18:] - 5)
    return X


def gauges(history=HISTORY, at=(0, 12), **parameters):
    return BayesRiskSampler(
        len(at), include={0: list(at)}, history=history, **parameters
    )


SOURCES = {"bayes": river, "nonlinear": rapids}


@cache
def fitted(reconstruction="bayes"):
    return gauges(reconstruction=reconstruction).fit(SOURCES[reconstruction]())


def error(estimate, X):
    return np.nanmean(np.square(estimate - X))


def coverage(sampler, Y, X, rows=slice(None)):
    estimate, std = sampler.reconstruct(Y, return_std=True)
    is_inside = np.abs(estimate - X) <= 1.96 * std
    return is_inside[rows][:, std[rows].min(axis=0) > 1e-6].mean()


def best_error(X, at, history):
    """The error of least squares on all lags, fitted to the rows it is tried on."""
    lagged = [X[history - lag : len(X) - lag, at] for lag in range(history + 1)]
    design = np.column_stack([np.ones(len(X) - history), *lagged])
    return error(design @ np.linalg.lstsq(design, X[history:], None)[0], X[history:])


every_kind = pytest.mark.parametrize("kind", ["bayes", "nonlinear"])


def test_reaches_the_best_linear_error():
    X, sampler = river(5000, seed=1), fitted()
    reached = error(sampler.transform(X)[HISTORY:], X[HISTORY:])
    assert reached < 1.1 * best_error(X, [0, 12], HISTORY)
    ratio = reached / error(gauges(0).fit(river()).transform(X), X)
    assert ratio < 0.05


def test_a_delay_without_noise_is_learned_exactly():
    X, sampler = river(300, noise=0, seed=1), gauges().fit(river(200, noise=0))
    assert error(sampler.transform(X)[HISTORY:], X[HISTORY:]) < 1e-8


def test_kernels_learn_what_no_linear_map_can():
    X, sampler = rapids(2000, seed=1), fitted("nonlinear")
    reached = error(sampler.transform(X)[HISTORY:], X[HISTORY:])
    assert reached < 0.85 * best_error(X, [0, 12], HISTORY)


@every_sampler
def test_every_sampler_gains(make):
    X = river(300, length=20).reshape(-1, 4, 5)
    scores = [
        make(budget=4, min_per_mode=2, include={0: [0], 1: [0]}, history=history)
        .fit(X[:200])
        .score(X[200:])
        for history in (0, 8)
    ]
    assert scores[1] > 0.9 * scores[0]


@every_kind
def test_a_row_depends_on_its_window_alone(kind):
    sampler = fitted(kind)
    Y = sampler.sample(river(60, seed=1))
    Y[[15, 25], 0] = np.nan
    changed = Y.copy()
    changed[20] += 1
    for old, new in zip(
        sampler.reconstruct(Y, True), sampler.reconstruct(changed, True)
    ):
        moved = np.flatnonzero(np.abs(new - old).max(axis=1) > 1e-12)
        assert set(moved) <= set(range(20, 21 + HISTORY))
    assert np.abs(sampler.reconstruct(changed) - sampler.reconstruct(Y))[31].max() > 0.5


@every_kind
def test_one_call_chunks_and_live_steps_agree(kind):
    sampler = fitted(kind)
    Y = sampler.sample(river(300, seed=1))
    Y[[3, 20, 21, 250], [0, 1, 1, 0]] = np.nan
    whole = sampler.reconstruct(Y, return_std=True)
    lazy = sampler.reconstruct(da.from_array(Y, chunks=((5, 2, 93, 200), 2)), True)
    assert_allclose(da.compute(*lazy), whole, atol=1e-7)
    for t in [*range(40), 255, 256, 257]:
        step = sampler.reconstruct(Y[t : t + 1], True, past=Y[:t])
        assert_allclose(np.array(step)[:, 0], np.array(whole)[:, t], atol=1e-7)


@every_kind
def test_bars_hold_from_the_first_row(kind):
    sampler, X = fitted(kind), SOURCES[kind](1500, seed=1)
    assert 0.93 < coverage(sampler, sampler.sample(X), X) < 0.98
    calls = X.reshape(-1, 15, 24)
    estimate, std = np.stack(
        [sampler.reconstruct(sampler.sample(call), True) for call in calls], axis=1
    )
    seen = np.square(estimate - calls).mean(axis=(0, 2))
    assert_allclose(np.square(std).mean(axis=(0, 2)), seen, rtol=0.3)
    timeless = gauges(0).fit(SOURCES[kind]()).transform(calls[:, 0])
    assert seen[0] < 1.1 * error(timeless, calls[:, 0])


@every_kind
def test_dead_sensors_are_bridged(kind):
    sampler, X = fitted(kind), SOURCES[kind](600, seed=1)
    Y = sampler.sample(X)
    Y[np.random.default_rng(0).random(len(Y)) < 0.3, 1] = np.nan
    assert error(sampler.reconstruct(Y)[HISTORY:, :13], X[HISTORY:, :13]) < 0.03
    assert 0.92 < coverage(sampler, Y, X) < 0.98
    Y[:, 0] = np.nan
    Y[100:110] = np.nan
    with pytest.warns(RankDeficiencyWarning, match="earlier readings"):
        assert 0.9 < coverage(sampler, Y, X) < 0.98


def test_completion_is_gaussian_conditioning():
    rng = np.random.default_rng(0)
    root = np.tril(rng.normal(size=(6, 6))) + 3 * np.eye(6)
    covariance = root @ root.T
    echo = np.linalg.solve(covariance[:2, :2], covariance[:2, 2:])
    window = Window(np.arange(2), np.zeros(2), np.ones(2), np.arange(6), root, echo)
    missing = (np.arange(64)[:, None] >> np.arange(6)) % 2 == 1
    values = np.where(missing, np.nan, rng.normal(size=missing.shape))
    gaps = list(window.complete(values))
    assert len(gaps) == 63
    for (row,), absent, spread in gaps:
        known = ~missing[row]
        cross = covariance[known][:, absent]
        gain = np.linalg.solve(covariance[known][:, known], cross)
        assert_allclose(values[row, absent], values[row, known] @ gain, atol=1e-10)
        left = covariance[absent][:, absent] - cross.T @ gain
        assert_allclose(spread.T @ spread, left, atol=1e-10)


def test_taps_before_the_start_are_absent():
    series = np.arange(6.0).reshape(3, 2)
    values = read_taps(series, np.array([1, 2, 5]), np.array([1, 2]))
    assert_array_equal(values, [[3, 0, np.nan], [5, 2, 1]])


def test_stacking_weighs_independent_errors_by_precision():
    assert_allclose(best_shares(np.diag([1.0, 4.0])), [0.8, 0.2])


def test_weak_targets_are_shrunk_more_than_strong_ones():
    rng, ones = np.random.default_rng(0), np.ones(200)
    inputs = rng.normal(size=(200, 60))
    targets = np.c_[inputs[:, :8], rng.normal(size=(200, 8))]
    problem = LagProblem(ones[:, None], targets, ones, np.arange(200) // 40)
    weights = stack_ridges(problem, lambda _: inputs)[0][1:]
    assert_allclose(weights, np.pad(np.eye(8), [(0, 52), (0, 8)]), atol=0.03)


def test_far_lags_are_shrunk_more_than_recent_ones():
    readings, noise = np.random.default_rng(0).normal(size=(2, 300, 1))
    rows = np.arange(60, 300)
    fit = fit_lags(readings, readings[rows - 1] + noise[rows], rows, 60)
    assert np.square(fit.weights[1:, 0] - np.eye(61)[1]).sum() < 0.05


@every_decoder
def test_shuffled_rows_fall_back(make):
    X = fields(200)
    sampler = make(history=5).fit(X[:150])
    assert sampler._solution.decoder.memory == 0
    assert_allclose(sampler.transform(X[150:]), make().fit(X[:150]).transform(X[150:]))


def test_an_exact_model_stays_exact():
    X = fields(150, noise=0)
    X = lfilter([1], [1, -0.9], X - X.mean(axis=0), axis=0)
    sampler = TensorFPSampler(ranks=2, budget=8, history=4).fit(X[:100])
    assert_allclose(sampler.transform(X[100:]), X[100:], atol=1e-8)


def test_noise_is_filtered_and_is_in_the_bars():
    noise = np.full(24, 0.01)
    noise[12] = 1.0
    sampler = gauges(noise_variance=noise).fit(river(noise=0))
    X = river(2000, noise=0, seed=1)
    Y = X[:, [0, 12]] + np.random.default_rng(2).normal(size=(2000, 2)) * [0.1, 1]
    assert error(sampler.reconstruct(Y)[HISTORY:, 12], X[HISTORY:, 12]) < 0.02
    assert 0.92 < coverage(sampler, Y, X) < 0.98


def test_gaps_land_and_units():
    units = np.logspace(-4, 4, 24)
    X, test = river() * units, river(400, seed=1) * units
    X[100:300, 5] = X[500:560, 0] = X[700:705] = np.nan
    X[:, 20], X[:, 21] = np.nan, 7.0
    estimate, std = gauges().fit(X).reconstruct(test[:, [0, 12]], return_std=True)
    assert np.isnan([estimate[:, 20], std[:, 20]]).all()
    assert_allclose(estimate[:, 21], 7.0)
    errors = np.square((estimate - test) / units)[HISTORY:].mean(axis=0)
    assert np.delete(errors, [20, 21]).max() < 0.35


def test_a_far_lag_is_found_among_many(monkeypatch):
    monkeypatch.setattr("sksampling._inference.history.lags._MAX_TAPS", 100)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 41))
    X[57:, 40] = X[:-57, 7]
    sampler = gauges(60, at=range(40)).fit(X[:800])
    assert error(sampler.transform(X)[800:, 40], X[800:, 40]) < 0.01


def test_drift_is_followed_and_widens_the_bars():
    X = river(1000)
    X[:, 1:12] += np.linspace(0, 3, 1000)[:, None]
    Y, later = X[:, [0, 12]], slice(900, None)
    plain, timed = gauges(0).fit(X[:900]), gauges().fit(X[:900])
    errors = [error(s.reconstruct(Y)[later], X[later]) for s in (plain, timed)]
    assert errors[1] < 0.2 * errors[0]
    assert coverage(timed, Y, X, later) > 0.9


def test_history_longer_than_the_data():
    X = river(300)
    sampler = gauges(10**9).fit(X[:200])
    assert sampler._solution.decoder.memory == 50
    assert error(sampler.transform(X)[200:], X[200:]) < 0.05
    with pytest.warns(UserWarning, match="at least 20 training samples"):
        assert gauges().fit(X[:19])._solution.decoder.memory == 0


def test_a_long_stream_keeps_its_latest_run(monkeypatch):
    plan = Plan(examples=512, in_order=True)
    monkeypatch.setattr("sksampling._inference.history.plan", lambda *_: plan)
    X, stream = river(1500), gauges()
    X[:900] = np.random.default_rng(0).permutation(X[:900])
    for batch in np.split(X[:1420], 10):
        stream.partial_fit(batch)
    assert error(stream.transform(X)[1420:], X[1420:]) < 0.02
    with pytest.warns(UserWarning, match="cut to 128"):
        gauges(300).fit(X)


def test_tensors_too_large_to_keep_are_refused():
    X = np.broadcast_to(0.0, (40, 2000, 2000))
    with pytest.raises(ValueError, match="history=0"):
        TensorFPSampler(ranks=2, budget=8, history=3).fit(X)


@every_kind
def test_a_stream_and_a_stored_sampler_give_the_same(kind):
    stream, X = gauges(reconstruction=kind), river(50, seed=1)
    for batch in np.split(SOURCES[kind](), [7, 400]):
        stream.partial_fit(batch)
    expected = fitted(kind).reconstruct(X[:, [0, 12]], return_std=True)
    for sampler in stream, pickle.loads(pickle.dumps(fitted(kind))):
        assert_allclose(sampler.reconstruct(X[:, [0, 12]], True), expected, atol=1e-5)


def slow_field(n_samples, size=20, rank=6, memory=0.98, seed=0):
    steps = np.random.default_rng([3, seed]).normal(size=(n_samples + 200, rank))
    scores = lfilter([np.sqrt(1 - memory**2)], [1, -memory], steps, axis=0)[200:]
    return scores @ np.random.default_rng(4).normal(size=(rank, size))


def network(history=HISTORY, at=(0, 12), **parameters):
    return PointSampler(len(at), include=list(at), history=history, **parameters)


def assert_foreseen(sampler, estimate, X, weights=1.0):
    after, before = (
        (weights * np.square(X - guess))[HISTORY:].sum()
        for guess in (estimate, sampler.mean_)
    )
    assert 1 / 1.5 < sampler.expected_error_[-1] / (after / before) < 1.5


@every_kind
def test_the_error_is_foreseen(kind):
    sampler = network(reconstruction=kind).fit(SOURCES[kind](500))
    X = SOURCES[kind](2000, seed=1)
    assert_foreseen(sampler, sampler.transform(X), X)


def test_the_error_of_an_entry_that_the_past_says_nothing_of_is_foreseen():
    X, weights = river(1500), np.eye(24)[5]
    X[:, 5] = np.random.default_rng(1).normal(size=1500)
    sampler = network(8, weights=weights).fit(X[:600])
    assert_foreseen(sampler, sampler.transform(X[600:]), X[600:], weights)


def test_the_error_of_a_datasets_variables_is_foreseen_in_any_units():
    noise = np.random.default_rng(1).normal(size=(600, 24))
    errors = []
    for unit in 1, 1000:
        variables = {"flow": unit * river(600), "other": noise}
        data = xr.Dataset({name: (("time", "x"), X) for name, X in variables.items()})
        errors.append(network(at=(0, 12)).fit(data).expected_error_[-1])
    assert_allclose(errors, 0.52, rtol=0.15)


def test_noisy_least_squares_is_filtered_and_its_error_is_foreseen():
    X = slow_field(6000, memory=0.95)
    sampler = PointSampler(4, reconstruction="lstsq", noise_variance=9, history=HISTORY)
    Y = sampler.fit(X[:2000]).sample(X[2000:])
    estimate = sampler.reconstruct(Y + np.random.default_rng(2).normal(0, 3, Y.shape))
    assert error(estimate, X[2000:]) < 0.6 * X.var(axis=0).mean()
    assert_foreseen(sampler, estimate, X[2000:])


def test_simulated_noise_does_not_echo_data_from_a_usual_seed():
    steps = np.random.default_rng(0).normal(size=(1500, 2))
    X = lfilter([1], [1, -0.5], steps, axis=0) @ np.random.default_rng(1).random((2, 9))
    sampler = gauges(4, at=(0, 1), noise_variance=1.0).fit(X[:700])
    Y = X[700:, :2] + np.random.default_rng(2).normal(size=(800, 2))
    assert 0.92 < coverage(sampler, Y, X[700:]) < 0.98


def test_bars_allow_for_a_backtest_in_a_calm_spell():
    X, later = river(noise=0), river(noise=0, seed=1)
    rng = np.random.default_rng(2)
    X[:, 1] += rng.normal(size=900) * np.where(np.arange(900) < 500, 3, 0.3)
    later[:, 1] += rng.normal(0, 2, 900)
    estimate, std = gauges().fit(X).reconstruct(later[:, [0, 12]], return_std=True)
    assert np.mean(np.abs(estimate - later)[:, 1] < 1.96 * std[:, 1]) > 0.7


def test_nonlinear_bars_tell_rough_spells_from_smooth_ones():
    X = rapids(1500)
    is_rough = X[:, 12] > 5
    X[is_rough, 1:12] += np.random.default_rng(1).normal(size=(is_rough.sum(), 11))
    sampler = gauges(reconstruction="nonlinear").fit(X[:600])
    std = sampler.reconstruct(sampler.sample(X), return_std=True)[1][900:, 5]
    assert std[is_rough[900:]].mean() > 1.15 * std[~is_rough[900:]].mean()


def test_a_past_that_corrects_nothing_still_bridges_a_dead_sensor():
    X = slow_field(900, size=8, rank=2)
    sampler, Y = gauges(4, at=(0, 1)).fit(X[:600]), X[600:, :2].copy()
    Y[5::5, 0] = np.nan
    plain = gauges(0, at=(0, 1)).fit(X[:600])
    errors = [error(s.reconstruct(Y), X[600:]) for s in (sampler, plain)]
    assert errors[0] < 0.2 * errors[1]


def test_a_better_nonlinear_decoder_is_not_given_up_for_the_past():
    X = surface(400)
    X = np.c_[X, 0.1 * np.roll(X[:, 0], 1)]
    plain, timed = (
        gauges(history, (0, 3, 7, 12), reconstruction="nonlinear").fit(X[:200])
        for history in (0, 4)
    )
    assert timed.score(X[200:]) == pytest.approx(plain.score(X[200:]))


def test_sharp_bends_are_learned_beside_a_delay():
    hidden = slow_field(600, size=2, rank=2, memory=0.5)
    curved = np.sin(hidden @ np.random.default_rng(0).normal(0, 2, (2, 12)))
    X = np.c_[hidden, curved, np.roll(hidden[:, 0], 1)]
    sampler = gauges(6, (0, 1), reconstruction="nonlinear").fit(X[:400])
    assert -sampler.score(X[400:]) < 0.05


def test_lags_do_not_reach_from_one_member_into_the_next():
    def members(count, seed):
        X = np.vstack([river(30, 13, noise=0.01, seed=seed + i) for i in range(count)])
        times = pd.date_range("2020", periods=30)
        return pd.DataFrame(X, pd.MultiIndex.from_product([range(count), times]))

    sampler, X = gauges(at=(0,)).fit(members(30, 0)), members(5, 100)
    errors = np.square(sampler.transform(X) - X.to_numpy()).reshape(5, 30, 13)
    assert errors[:, HISTORY:].mean() < 1e-3

"""Least squares around masks and dead sensors, and its defaults."""

import pickle
from dataclasses import replace
from functools import partial, reduce
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.datasets import load_digits

from sksampling import (
    BayesRiskSampler,
    FFWSampler,
    GreedyFPSampler,
    PointSampler,
    TensorFPSampler,
)
from sksampling import design as design_functions
from sksampling._utils import limits
from sksampling._utils.core_solver import CoreSolver, SampledFactors
from sksampling.design import frame_potential

from ..cases import TUCKER, fields


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("n_absent", [0, 2, 9, 17])
def test_the_solver_agrees_with_the_explicit_matrix(n_absent, part):
    rng = np.random.default_rng(n_absent)
    factors = [part(complex_normal(rng, 6, 2)), part(complex_normal(rng, 7, 3))]
    indices = np.arange(4), np.arange(1, 6)
    live = rng.permutation(20) >= n_absent
    matrix = reduce(np.kron, map(np.ndarray.__getitem__, factors, indices))[live]
    solver = CoreSolver(SampledFactors(factors, indices), live)
    inverse = np.linalg.pinv(matrix)
    assert_allclose(solver.solve(np.eye(20)[live]), inverse.T, atol=1e-10)
    assert solver.n_lost == 6 - np.linalg.matrix_rank(matrix)
    if not solver.n_lost:
        assert solver.noise_gain() == pytest.approx(np.linalg.norm(inverse) ** 2)
        assert solver.condition_number() == pytest.approx(np.linalg.cond(matrix))


@pytest.mark.filterwarnings("ignore::sksampling.RankDeficiencyWarning")
@pytest.mark.parametrize("n_dead", [0, 1, 6])
def test_complex_decoding_follows_a_change_of_phase(n_dead):
    """A phase on each entry, direction and tensor turns real data into complex."""
    X, rng = fields(40, noise=0.3), np.random.default_rng(0)
    sampler = GreedyFPSampler(2, 6, min_per_mode=3, noise_variance=0.1).fit(X)
    real = sampler._solution.decoder.base

    def phases(*shape):
        return np.exp(2j * np.pi * rng.random(shape))

    of_modes = phases(7, 1), phases(9, 1)
    of_entries = np.kron(*of_modes).ravel()
    turned = replace(
        real,
        mean=real.mean * of_entries,
        factors=tuple(u * p * phases(2) for u, p in zip(real.factors, of_modes)),
        examples=real.examples * of_entries * phases(len(real.examples), 1),
        is_rotated=False,
    ).compact()
    Y = sampler.sample(X[:3]).reshape(3, -1).copy()
    Y[:, :n_dead] = np.nan
    expected, expected_std = real.decode(Y, True)
    result, std = turned.decode(Y * of_entries[real.entries], True, complex)
    assert_allclose(result, expected * of_entries, atol=1e-9)
    assert_allclose(std, expected_std, atol=1e-9, strict=True)


@pytest.mark.parametrize("land", [False, True])
def test_each_sensor_propagates_its_own_noise(land):
    X, noise = fields(), np.random.default_rng(0).random((7, 9))
    X[:, 0, 0] = noise[0, 0] = np.nan if land else 1
    common = {"ranks": 2, "budget": 8, "min_per_mode": 4, "include": {0: [0], 1: [0]}}
    quiet = GreedyFPSampler(**common).fit(X)
    noisy = GreedyFPSampler(**common, noise_variance=noise).fit(X)
    basis, support = reduce(np.kron, quiet.factors_), quiet.get_support()
    expected = (
        np.square(basis @ np.linalg.pinv(basis[support])) @ noise.ravel()[support]
    )
    low, high = (s.reconstruct(s.sample(X[:1]), True)[1] for s in (quiet, noisy))
    assert_allclose((high**2 - low**2).ravel()[1:], expected[1:])


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (np.ones(5), "noise_variance"),
        (-np.ones((7, 9)), "not negative"),
        (np.full(63, np.nan), "NaN at 63"),
    ],
)
def test_a_bad_noise_map_is_refused(noise, message):
    with pytest.raises(ValueError, match=message):
        GreedyFPSampler(noise_variance=noise).fit(fields())


@pytest.mark.filterwarnings("ignore::sksampling.RankDeficiencyWarning")
@pytest.mark.parametrize("seed", range(3))
def test_dead_sensors_never_make_it_worse_than_the_mean(seed):
    X = fields(500, (40,), rank=12, noise=0.3, seed=seed)
    sampler = GreedyFPSampler(ranks=6, budget=10).fit(X[:300])
    Y = sampler.sample(X[300:])
    Y[np.random.default_rng(seed).random(Y.shape) < 0.4] = np.nan
    result, std = sampler.reconstruct(Y, return_std=True)

    (basis,), (rows,), mean = sampler.factors_, sampler.indices_, sampler.mean_
    plain = [
        mean + basis @ np.linalg.pinv(basis[rows[live]]) @ (y - mean[rows])[live]
        for y, live in zip(Y, ~np.isnan(Y))
    ]
    errors = [np.square(guess - X[300:]).mean() for guess in (result, mean, plain)]
    assert errors[0] < 0.5 * errors[1] < errors[2]
    assert 0.9 < (np.abs(result - X[300:]) <= 1.96 * std).mean() < 0.98


def test_least_squares_without_factors_uses_principal_directions():
    X = fields(noise=0)
    sampler = BayesRiskSampler(6, reconstruction="lstsq").fit(X[:40])
    assert_allclose(sampler.transform(X[40:]), X[40:], atol=1e-8)


@pytest.mark.filterwarnings("ignore::sksampling.RankDeficiencyWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_guarantee_holds_for_the_users_problem_under_a_mask(seed, monkeypatch):
    rng, runs = np.random.default_rng(seed), []
    X = fields(30, (5, 6), seed=seed)
    X[:, rng.random((5, 6)) < 0.25] = np.nan
    factors = [rng.normal(size=(size, 2)) for size in (5, 6)]
    sr_cg = design_functions.sr_cg
    monkeypatch.setattr(
        design_functions, "sr_cg", lambda **k: runs.append(sr_cg(**k)) or runs[-1]
    )
    design = (
        TensorFPSampler(factors=factors, budget=7, normalize_rows=False).fit(X).design_
    )

    whole = frame_potential(factors, (range(5), range(6)))
    least = min(
        frame_potential(factors, grid)
        for size in range(2, 6)
        for grid in product(
            combinations(range(5), size), combinations(range(6), 7 - size)
        )
    )
    assert whole - design.frame_potential >= design.guarantee * (whole - least) > 0
    assert design.n_steps == sum(run.n_steps for run in runs)
    assert design.n_gradient_queries == sum(run.n_gradient_queries for run in runs)


def test_the_bayes_decoder_is_not_limited_by_least_squares(monkeypatch):
    X = fields(6, (40, 40), rank=30)
    X[:, np.random.default_rng(0).random((40, 40)) < 0.4] = np.nan
    monkeypatch.setattr(CoreSolver, "condition_number", None)
    monkeypatch.setattr("sksampling._placement.tucker.masked._MAX_ANALYSED", 10)
    monkeypatch.setattr(
        "sksampling._utils.core_solver.check_size",
        lambda *_: limits.check_size((2**40,), "Least squares", ""),
    )
    assert (
        FFWSampler(8, 40, min_per_mode=20, reconstruction="bayes").fit(X).score(X) > -1
    )
    with pytest.raises(ValueError, match="Least squares would need"):
        FFWSampler(8, 40, min_per_mode=20).fit(X)


@pytest.mark.parametrize("cls", [*TUCKER, BayesRiskSampler])
@pytest.mark.parametrize("shape", [(10, 10), (100,), (5, 2, 10), (2, 5, 2, 5)])
def test_a_default_measures_at_most_half(cls, shape):
    """A constant border makes each mode look as if it had an exact low rank."""
    X = np.pad(load_digits().images[:300], [(0, 0), (1, 1), (1, 1)])
    assert cls().fit(X.reshape(-1, *shape)).n_measurements_ <= 50


@pytest.mark.filterwarnings("error")
def test_mixed_units_are_pointed_out():
    X = fields(shape=(16,), rank=4, noise=0.3)
    GreedyFPSampler().fit(np.c_[X, X[::-1]])
    GreedyFPSampler(reconstruction="bayes").fit(np.c_[X, 1e4 * X[::-1]])
    with pytest.warns(UserWarning, match="16 of the 32 entries .* other units"):
        GreedyFPSampler().fit(np.c_[X, 1e4 * X[::-1]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "reconstruction"),
    [
        (GreedyFPSampler, "lstsq"),
        (GreedyFPSampler, "bayes"),
        (partial(PointSampler, 40), "lstsq"),
    ],
)
def test_the_units_of_a_datasets_variables_do_not_matter(make, reconstruction):
    heat, pressure = (fields(100, (20, 18), seed=seed) for seed in (0, 1))
    results = []
    for unit in 1, 1e4:
        dims = "time", "y", "x"
        data = xr.Dataset({"heat": (dims, heat), "pressure": (dims, unit * pressure)})
        noise = {"heat": 0.01, "pressure": 0.01 * unit**2}
        sampler = make(reconstruction=reconstruction, noise_variance=noise)
        result, std = sampler.fit(data).reconstruct(sampler.sample(data), True)
        results.append(
            [result.heat, std.heat, result.pressure / unit, std.pressure / unit]
        )
        assert sampler.score(data) > -0.2
    assert_allclose(*results, atol=1e-6)


def test_the_decoder_holds_no_training_tensor():
    X = fields(30, noise=0.5)
    stored = GreedyFPSampler(ranks=2, budget=8).fit(X)._solution.decoder.base.examples
    centred = (X - X.mean(axis=0)).reshape(30, -1)
    assert_allclose(stored.T @ stored, centred.T @ centred, atol=1e-9)
    assert np.linalg.norm(stored[:, None] - centred, axis=2).min() > 1


@pytest.mark.parametrize("noise", [0, 0.5])
def test_the_error_of_least_squares_is_foreseen(noise):
    X = fields(2040, (40,), rank=12, noise=0.3)
    sampler = PointSampler(8, reconstruction="lstsq", noise_variance=noise).fit(X[:40])
    Y = sampler.sample(X[40:])
    Y += np.sqrt(noise) * np.random.default_rng(1).normal(size=Y.shape)
    after, before = (
        np.square(X[40:] - guess).sum()
        for guess in (sampler.reconstruct(Y), sampler.mean_)
    )
    assert sampler.expected_error_[-1] == pytest.approx(after / before, rel=0.35)


def test_an_older_decoder_gives_up_its_examples_when_compacted():
    path = Path(__file__).parents[1] / "stored/format_2/GreedyFPSampler-lstsq.pkl"
    record = pickle.loads(path.read_bytes())
    whole = pickle.loads(record["sampler"])
    example, small = whole._solution.decoder.base.examples[0], whole.compact()
    assert example.tobytes() not in pickle.dumps(small)
    Y = small.sample(record["X"])
    assert_allclose(small.reconstruct(Y, True), record["reconstruction"], atol=1e-9)


def test_the_bars_of_a_grid_hold_on_the_later_rows_of_a_slow_series():
    steps = np.random.default_rng(0).normal(size=(2000, 40)) / np.arange(1, 41)
    X = lfilter([1], [1, -0.98], steps, axis=0)[500:]
    X = X @ np.linalg.qr(np.random.default_rng(1).normal(size=(40, 40)))[0]
    sampler = GreedyFPSampler(ranks=6, budget=9).fit(X[:400])
    result, std = sampler.reconstruct(sampler.sample(X[400:]), return_std=True)
    assert 0.88 < np.mean(np.abs(result - X[400:]) <= 1.96 * std) < 0.995


def test_the_foreseen_error_is_not_that_of_a_folds_worse_conditioned_factors():
    rng = np.random.default_rng(1)
    scores = lfilter([0.24], [1, -0.97], rng.normal(size=(3300, 6)), axis=0)[300:]
    train, test = np.split(scores @ rng.normal(size=(6, 30)), [1000])
    sampler = PointSampler(4, reconstruction="lstsq").fit(train)
    after, before = (
        np.square(test - guess).sum()
        for guess in (sampler.transform(test), train.mean(axis=0))
    )
    assert 1 / 1.5 < sampler.expected_error_[-1] / (after / before) < 1.5

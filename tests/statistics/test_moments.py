"""Moments, their sketches and their folds, against the data themselves."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sksampling import BayesRiskSampler
from sksampling._data import blocks
from sksampling._statistics import memory, scatter, stream
from sksampling._statistics.factor_analysis import FactorModel
from sksampling._statistics.gaps import GapFactors
from sksampling._statistics.moments import Moments, Plan
from sksampling._statistics.passes import Chain, TrainingData
from sksampling._statistics.statistics import Statistics
from sksampling._statistics.summary import summarise

from ..cases import fields, stations


def covariance_of(X, plan, center=True):
    data = TrainingData(Chain([X]))
    return Statistics(data.moments(plan), center, data)


def test_estimates_and_errors_are_the_gaussian_conditionals():
    rng = np.random.default_rng(0)
    loadings, (noise, scale) = rng.normal(size=(7, 3)), rng.uniform(0.5, 2, (2, 7))
    factors = FactorModel(np.zeros(7), loadings, noise)
    model = GapFactors(np.arange(7.0), scale, factors, np.arange(7))
    full = (loadings @ loadings.T + np.diag(noise)) * np.outer(scale, scale)
    X = np.where(rng.random((20, 7)) < 0.4, np.nan, rng.normal(size=(20, 7)))
    filled, errors = model.fill(X)
    total = np.zeros((7, 7))
    for row, result in zip(X - model.mean, filled - model.mean):
        gap = np.isnan(row)
        gain = np.linalg.solve(full[~gap][:, ~gap], full[~gap][:, gap])
        assert_allclose(result[gap], row[~gap] @ gain, atol=1e-12)
        total[np.ix_(gap, gap)] += full[gap][:, gap] - full[gap][:, ~gap] @ gain
    assert_allclose(errors.rows.T @ errors.rows + np.diag(errors.noise), total, 0, 1e-9)


@pytest.mark.parametrize("ratio", [1e4, 1e10])
@pytest.mark.parametrize("shape", [(100, 10), (15, 10), (70, 100)])
def test_small_units_survive_beside_large_ones(shape, ratio, monkeypatch):
    monkeypatch.setattr(scatter, "capacity", lambda size: 24)
    monkeypatch.setattr(scatter, "MAX_DENSE", 50)
    X = np.hstack([stations(*shape), stations(*shape, seed=1)])
    units = np.repeat([1, ratio], shape[1])
    plan, expected = Plan(sketch=True), np.cov(X.T, bias=True)
    whole = covariance_of(X * units, plan)
    summed = TrainingData(Chain([X[:10] * units])).moments(plan)
    summed = stream.settle(stream.extend(summed, Chain([X[10:] * units])))
    values, vectors = whole.spectrum()
    tolerance = 1e-3 if shape[1] < 100 else 0.02  # the noise that a sketch drops
    for root in (
        whole.root(),
        Statistics(summed, True, None).root(),
        np.sqrt(values)[:, None] * vectors,
    ):
        assert_allclose((root / units).T @ (root / units), expected, atol=tolerance)
    entries = np.array([0, 1, 2, -2, -1]) % len(units)
    if (rows := whole.reread(entries)) is not None:
        rows = rows / units
        assert_allclose(rows[:, entries].T @ rows, expected[entries], atol=1e-8)
    assert (rows is None) == (shape[1] < 100)


def test_gaps_are_filled_alike_in_any_units():
    X, units = stations(100), np.logspace(-5, 5, 32)
    X[:70, ::2] = np.nan
    plain, mixed = (covariance_of(x, Plan(True, True, 100)) for x in (X, X * units))
    assert_allclose(mixed.examples() / units, plain.examples(), atol=1e-8)
    assert_allclose(mixed.variance / units**2, plain.variance)


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(("n_samples", "n_examples"), [(12, 12), (12, 6), (700, 40)])
def test_a_fold_is_the_whole_set_less_what_it_holds_out(n_samples, n_examples, center):
    X = stations(n_samples) * np.logspace(0, 8, 32)
    plan, units = Plan(True, True, n_examples), X.std(axis=0)
    statistics = covariance_of(X.reshape(-1, 4, 8), plan, center)
    for fold in statistics.folds:
        held_out = statistics.moments.positions[fold.rows]
        rest = covariance_of(np.delete(X, held_out, axis=0), plan, center)
        assert_allclose(fold.mean, rest.mean)
        assert_allclose(fold.variance, rest.variance, rtol=1e-6)
        own, other = np.dot(fold.mixing, fold.sketch) / units, rest.root() / units
        assert_allclose(own.T @ own, other.T @ other, atol=1e-6)
    assert sum(len(fold.rows) for fold in statistics.folds) == n_examples


def test_folds_under_long_gaps_test_every_entry_and_have_not_seen_their_rows():
    X, plan = stations(200), Plan(sketch=True, examples=200)
    X[:160, ::2] = np.nan
    folds = covariance_of(X, plan).folds
    assert all(np.isfinite(X[fold.rows]).any(axis=0).all() for fold in folds)
    X[0] += 100
    assert_array_equal(covariance_of(X, plan).folds[0].sketch, folds[0].sketch)


@pytest.mark.parametrize("in_order", [False, True])
def test_single_rows_seldom_copy_the_examples(in_order, monkeypatch):
    X, plan, merges = stations(900, 4), Plan(False, True, 400, in_order), []
    merge = Moments.merge
    monkeypatch.setattr(Moments, "merge", lambda *a: merges.append(1) or merge(*a))
    summed = TrainingData(Chain([X[:1]])).moments(plan)
    for row in X[1:]:
        summed = stream.extend(summed, Chain([row[None]]))
    expected = covariance_of(X, plan).moments.examples
    assert_array_equal(stream.settle(summed).examples, expected)
    assert len(merges) < 20


@pytest.mark.parametrize("plan", [Plan(modes=True, examples=32), Plan(False, True, 32)])
def test_the_estimate_of_memory_is_above_the_peak_and_near_it(plan):
    X = stations(40, 2**16).reshape(40, 256, 256)
    tracemalloc.start()
    try:
        covariance_of(X, plan).examples()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * memory._reading(X.shape, plan, False) < 4 * peak


def test_tensors_too_large_are_refused_before_they_are_read():
    X = np.broadcast_to(np.inf, (100, 2048, 2048))
    with pytest.raises(ValueError, match=r"100 tensors of 4,194,304 entries.*GiB"):
        BayesRiskSampler(8).fit(X)


def test_a_long_pass_is_merged_in_order_with_few_moments_held():
    held, most = set(), []

    def items():
        for position in range(1000):
            most.append(len(held))
            held.add((position,))
            yield (position,)

    def merge(first, second):
        held.difference_update([first, second])
        held.add(first + second)
        return first + second

    assert blocks._merge_pairwise(items(), merge) == tuple(range(1000))
    assert max(most) == 7


@pytest.mark.parametrize(
    ("noise", "factor", "outlier", "is_rounded"),
    [
        (0.3, 1, 0, True),
        (0, 1, 0, False),
        (0.3, 1e-30, 0, False),
        (0.3, 1e30, 0, False),
        (0.3, 1, 1e7, False),
    ],
)
def test_single_precision_is_used_only_under_noise(noise, factor, outlier, is_rounded):
    X = factor * fields(600, (24, 32), noise=noise)
    X[500] += outlier
    exact, rounded = (
        summarise(X, 0, Plan(modes=True), np.arange(0), may_round=may).modes[1].array
        for may in (False, True)
    )
    error = np.abs(rounded - exact).max() / exact.max()
    assert 0 < error < 1e-6 if is_rounded else error == 0

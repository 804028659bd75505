"""Whole lines, prices, targets and the weighted score of `BayesRiskSampler`."""

import math
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

from sksampling import BayesRiskSampler
from sksampling._placement.grid import priced, search

from ..cases import fields
from ..placement.test_grid import risk, subsets

PRICES = np.arange(1.0, 8)


def k_space(has_phase):
    """Return the centred transforms of 160 smooth images with a dark border."""
    rng = np.random.default_rng(0)
    images = gaussian_filter(rng.normal(size=(160, 16, 16)), (0, 1, 1))
    images *= np.outer(np.hanning(16), np.hanning(16))
    images += 0.01 * rng.normal(size=images.shape)
    if has_phase:
        images = images * np.exp(2j * np.pi * rng.random((160, 1, 1)))
    return np.fft.fftshift(np.fft.fft2(images), axes=(1, 2))


@pytest.mark.parametrize(("has_phase", "most"), [(True, 0.9), (False, 0.5)])
def test_lines_of_k_space_beat_the_centre_lines(has_phase, most):
    train, test = np.split(k_space(has_phase), [60])
    sampler = BayesRiskSampler(4, read_whole=1, allow_complex=True).fit(train)
    assert sampler.sample(test).shape == (100, 4, 16)
    centre_error = np.sum(np.abs(np.delete(test, range(6, 10), axis=1)) ** 2)
    assert np.sum(np.abs(sampler.transform(test) - test) ** 2) < most * centre_error


def test_every_spelling_of_whole_lines_gives_the_same_lines():
    X = fields(shape=(7, 9, 2), rank=4)
    expected = BayesRiskSampler(2, read_whole=(1, 2)).fit(X).indices_
    assert [len(rows) for rows in expected] == [2, 9, 2]
    for limits in {"budget": 13}, {"max_measurements": 36}:
        sampler = BayesRiskSampler(**limits, min_per_mode=(1, 9, 2)).fit(X)
        assert_array_equal(sampler.indices_[0], expected[0])


def priced_problem(shape, seed):
    """Return tensors, the prices of each mode, and a limit that buys about a third."""
    rng = np.random.default_rng(seed)
    costs = [rng.integers(1, 10, size) for size in shape]
    limit = sum(map(min, costs)) + sum(map(sum, costs)) // 4
    return fields(400, shape, rank=4, noise=0.2, seed=seed), costs, limit


def cost(costs, grid):
    return sum(prices[list(rows)].sum() for prices, rows in zip(costs, grid))


@pytest.mark.parametrize(
    ("shape", "limits"),
    [
        ((9,), {}),
        ((5, 6), {}),
        ((5, 6), {"budget": 4}),
        ((5, 6), {"min_per_mode": 2, "max_measurements": 6}),
        ((3, 4, 3), {}),
    ],
)
def test_a_priced_grid_is_near_the_enumerated_optimum(shape, limits):
    X, costs, limit = priced_problem(shape, 0)

    def is_feasible(grid):
        sizes = [len(rows) for rows in grid]
        return (
            cost(costs, grid) <= limit
            and sum(sizes) <= limits.get("budget", math.inf)
            and math.prod(sizes) <= limits.get("max_measurements", math.inf)
            and min(sizes) >= limits.get("min_per_mode", 1)
        )

    sampler = BayesRiskSampler(
        costs=dict(enumerate(costs)), max_cost=limit, noise_variance=0.05, **limits
    )
    chosen = sampler.fit(X).indices_
    grids = filter(is_feasible, product(*map(subsets, shape)))
    assert is_feasible(chosen)
    assert risk(X, chosen, 0.05) <= 1.03 * min(risk(X, grid, 0.05) for grid in grids)


def test_restarts_of_the_priced_search_gain(monkeypatch):
    X, costs, limit = priced_problem((8, 8), 7)
    sampler = BayesRiskSampler(
        costs=dict(enumerate(costs)), max_cost=limit, noise_variance=0.05
    )
    found = risk(X, sampler.fit(X).indices_, 0.05)
    monkeypatch.setattr(priced, "_MAX_FAILURES", 0)
    assert found < 0.97 * risk(X, sampler.fit(X).indices_, 0.05)


def test_the_coarse_search_keeps_to_the_cost(monkeypatch):
    X, costs, limit = priced_problem((10, 12), 0)
    sampler = BayesRiskSampler(
        costs=dict(enumerate(costs)),
        max_cost=limit,
        noise_variance=0.05,
        include={0: [3]},
        exclude={1: [0, 1]},
    )
    fine = sampler.fit(X).indices_
    monkeypatch.setattr(search, "_MAX_PRICED_WORK", 0)
    rows, columns = sampler.fit(X).indices_
    assert cost(costs, (rows, columns)) <= limit
    assert 3 in rows
    assert columns.min() >= 2
    assert risk(X, (rows, columns), 0.05) < 1.3 * risk(X, fine, 0.05)


def test_labelled_prices_are_matched_and_a_mode_without_prices_is_free():
    lamps = list("abcdefg")
    X = xr.DataArray(fields(), dims=("n", "lamp", "filter"), coords={"lamp": lamps})
    costs = {"lamp": pd.Series(PRICES, lamps[::-1])}
    sampler = BayesRiskSampler(costs=costs, max_cost=1).fit(X)
    rows, columns = pickle.loads(pickle.dumps(sampler)).indices_
    assert_array_equal(rows, [6])
    assert len(columns) == 9


def test_prices_in_single_precision_add_up_as_they_were_meant():
    costs = {0: np.full(7, 0.1, dtype=np.float32)}
    sampler = BayesRiskSampler(costs=costs, max_cost=0.3).fit(fields())
    assert len(sampler.indices_[0]) == 3


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"max_cost": 3}, "max_cost needs costs"),
        ({"costs": PRICES, "max_cost": 3}, "must be a dict from a mode"),
        ({"costs": {1: PRICES}, "max_cost": 3}, "each of the mode's 9 indices"),
        ({"costs": {0: -PRICES}, "max_cost": 3}, "not negative; got -1 at index 0"),
        ({"costs": {0: PRICES}, "max_cost": 0.5}, "cheapest grid costs 1,"),
        ({"costs": {0: PRICES}, "max_cost": 9, "read_whole": 0}, "grid costs 28,"),
        ({"max_measurements": 8, "read_whole": 1}, "must be at least 9"),
    ],
)
def test_bad_limits_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        BayesRiskSampler(**parameters).fit(fields())


def test_prices_without_a_limit_are_warned_of():
    with pytest.warns(UserWarning, match="no effect without max_cost"):
        BayesRiskSampler(4, costs={0: PRICES}).fit(fields())


def test_targets_draw_the_grid_to_the_faint_entries_that_hold_them():
    rng = np.random.default_rng(0)
    X = fields(200, (4, 6))
    y = rng.normal(size=(200, 2))
    X[:, 2, [1, 4]] = 0.1 * y + 0.02 * rng.normal(size=y.shape)
    classes = (y > 0) @ [1, 2]
    assert list(BayesRiskSampler(3).fit(X).get_support(True)) != [13, 16]
    for objective, target in ("regression", y * [1, 1e6]), ("classification", classes):
        sampler = BayesRiskSampler(3, objective=objective)
        assert_array_equal(sampler.fit(X, target).get_support(True), [13, 16])
        sampler.fit(X[:100], target[:100]).partial_fit(X[100:], target[100:])
        assert_array_equal(sampler.get_support(True), [13, 16])


@pytest.mark.parametrize("is_complex", [False, True])
def test_score_counts_errors_by_the_weights_of_the_fit(is_complex):
    X = fields(80, rank=4)
    if is_complex:
        X = X + 1j * fields(80, rank=4, seed=1)
    train, test = np.split(X, [60])
    weights = np.random.default_rng(0).random((7, 9)) ** 4
    sampler = BayesRiskSampler(4, weights=weights, allow_complex=True).fit(train)
    errors = (weights * np.abs(sampler.transform(test) - test) ** 2).sum(axis=(1, 2))
    spread = (weights * np.abs(train.mean(axis=0) - test) ** 2).sum(axis=(1, 2))
    sampler.set_params(weights=None)
    assert_allclose(sampler.score(test), -np.mean(errors / spread))

import math
from itertools import combinations, product

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from sksampling import BayesRiskSampler
from sksampling._placement.grid import coarse, exchange
from sksampling._placement.grid import search as grid_search
from sksampling._placement.grid.splits import Splits
from sksampling._placement.risk import GaussianModel
from sksampling._utils.constraints import Constraints

from ..cases import fields


def risk(X, indices, noise_variance):
    """Return the trace of the posterior covariance, from the explicit prior."""
    prior = np.cov(X.reshape(len(X), -1).T)
    entries = np.arange(X[0].size).reshape(X.shape[1:])[np.ix_(*indices)].ravel()
    seen = prior[np.ix_(entries, entries)] + noise_variance * np.eye(len(entries))
    return np.trace(prior - prior[:, entries] @ np.linalg.solve(seen, prior[entries]))


def subsets(size):
    return [c for k in range(1, size + 1) for c in combinations(range(size), k)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("shape", "limits"),
    [
        ((11,), {"budget": 3}),
        ((5, 6), {"budget": 5}),
        ((5, 6), {"max_measurements": 6}),
        ((5, 6), {"budget": 4, "max_measurements": 3}),
        ((3, 4, 3), {"max_measurements": 6}),
        ((5, 6), {"max_measurements": 8, "include": {0: [0]}, "exclude": {1: [1, 2]}}),
    ],
)
def test_the_grid_is_near_the_enumerated_optimum(shape, limits, seed):
    X = fields(500, shape, rank=4, noise=0.2, seed=seed)

    def feasible(grid):
        return (
            sum(map(len, grid)) <= limits.get("budget", math.inf)
            and math.prod(map(len, grid)) <= limits.get("max_measurements", math.inf)
            and all(
                set(i) <= set(grid[r]) for r, i in limits.get("include", {}).items()
            )
            and not any(
                set(i) & set(grid[r]) for r, i in limits.get("exclude", {}).items()
            )
        )

    chosen = BayesRiskSampler(**limits, noise_variance=0.05).fit(X).indices_
    grids = filter(feasible, product(*map(subsets, shape)))
    assert feasible(chosen)
    assert risk(X, chosen, 0.05) <= 1.02 * min(risk(X, grid, 0.05) for grid in grids)


def test_the_coarse_search_of_large_grids_loses_little(monkeypatch):
    X = fields(300, (20, 24), rank=6, noise=0.2)
    sampler = BayesRiskSampler(24, noise_variance=0.05, exclude={0: range(5)})
    fine = sampler.fit(X).indices_
    monkeypatch.setattr(grid_search, "_EFFORT", 3e6)
    coarse = sampler.fit(X).indices_
    assert sum(len(set(rows)) for rows in coarse) == 24
    assert coarse[0].min() >= 5
    assert risk(X, coarse, 0.05) < 1.1 * risk(X, fine, 0.05)


@pytest.mark.parametrize("shape", [(60,), (9, 8, 7)])
def test_the_coarse_search_keeps_every_limit(shape, monkeypatch):
    monkeypatch.setattr(grid_search, "_EFFORT", 0)
    monkeypatch.setattr(grid_search, "_MAX_POINT_WORK", 0)
    places = {"include": {0: [1, 2]}, "exclude": {0: [0, 3, 4]}}
    sampler = BayesRiskSampler(13, max_measurements=50, min_per_mode=3, **places)
    indices = sampler.fit(fields(shape=shape)).indices_
    sizes = [len(set(rows)) for rows in indices]
    assert min(sizes) >= 3
    assert sum(sizes) <= 13
    assert math.prod(sizes) in (13, 45, 48)
    assert set(indices[0]) & set(range(5)) == {1, 2}


def test_flat_input_gets_free_points():
    X = fields().reshape(60, -1)
    sampler = BayesRiskSampler(budget=5).fit(X)
    assert sampler.sample(X).shape == (60, 5)


def test_a_cap_above_the_tensor_size_measures_everything():
    X = fields(shape=(3, 4))
    sampler = BayesRiskSampler(max_measurements=100).fit(X)
    assert sampler.n_measurements_ == 12
    assert sampler.score(X) > -1e-20


def search_risk(seed, shape, budget):
    """Search for a grid on smooth fields, and return its risk."""
    X = gaussian_filter(
        np.random.default_rng(seed).normal(size=(200, *shape)), (0, 3, 3)
    )
    _, spreads, rows = np.linalg.svd(X.reshape(200, -1), full_matrices=False)
    spreads = spreads[:40] / spreads[0]
    loadings = (30 * rows[:40].T * spreads).reshape(*shape, -1)
    model = GaussianModel(loadings, spreads**2, np.zeros(shape))
    limits = Constraints(tuple(map(np.arange, shape)), (np.arange(0),) * 2, (1, 1))
    splits = Splits((1, 1), shape, budget, 10**6)
    return model.risk(grid_search.least_risk_grid(model, limits, splits, None, 0))


def test_other_splits_of_the_budget_are_tried(monkeypatch):
    found = search_risk(2, (30, 30), 12)
    monkeypatch.setattr(Splits, "neighbours", lambda *_: ())
    assert found < 0.9 * search_risk(2, (30, 30), 12)


def test_restarts_leave_a_local_optimum(monkeypatch):
    X = fields(500, (8, 8), rank=4, noise=0.2, seed=1)
    sampler = BayesRiskSampler(7, noise_variance=0.05)
    found = risk(X, sampler.fit(X).indices_, 0.05)
    monkeypatch.setattr(exchange.ExchangeSearch, "shake", lambda _, grid, rng: grid)
    assert found < 0.97 * risk(X, sampler.fit(X).indices_, 0.05)


@pytest.mark.parametrize(
    ("seed", "owner", "name", "plain"),
    [
        (0, coarse._State, "exchanged", lambda state, *_: state),
        (3, coarse, "_spread_best", lambda value, _, count: np.argsort(-value)[:count]),
    ],
)
def test_each_move_of_the_coarse_search_gains(seed, owner, name, plain, monkeypatch):
    monkeypatch.setattr(grid_search, "_EFFORT", 0)
    found = search_risk(seed, (30, 30), 12)
    monkeypatch.setattr(owner, name, plain)
    assert found < 0.96 * search_risk(seed, (30, 30), 12)


@pytest.mark.parametrize("quotas", [(1, 1, 1), (1, 6, 2), (4, 1, 1)])
@pytest.mark.parametrize("budget", [9, 11, 20])
def test_the_most_points_are_those_of_the_largest_split(quotas, budget):
    capacities = (5, 6, 2)
    splits = product(*(range(low, high + 1) for low, high in zip(quotas, capacities)))
    expected = max(math.prod(sizes) for sizes in splits if sum(sizes) <= budget)
    assert Splits(quotas, capacities, budget, 1000).most_points() == expected

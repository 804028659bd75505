"""PointSampler's limits, against enumeration."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.metrics.pairwise import haversine_distances

from sksampling import BayesRiskSampler, PointSampler
from sksampling._placement.points import feasibility

from ..cases import fields

NOISE = 0.1


def explicit_risk(X, weights=1.0):
    """Return the weighted trace of the posterior covariance, given some entries."""
    prior = np.cov(X.reshape(len(X), -1).T)

    def risk(entries):
        rows = prior[list(entries)]
        seen = rows[:, list(entries)] + NOISE * np.eye(len(rows))
        left = prior.diagonal() - (rows * np.linalg.solve(seen, rows)).sum(axis=0)
        return (np.ravel(weights) * left).sum()

    return risk


def permitted(entries, shape, limits):
    entries, count = list(entries), limits.get("n_points", np.inf)
    chosen = np.isin(np.arange(np.prod(shape)), entries).reshape(shape)
    return (
        (len(entries) <= count if "max_cost" in limits else len(entries) == count)
        and np.sum(limits.get("costs", 0) * chosen) <= limits.get("max_cost", 0)
        and set(limits.get("include", [])) <= set(entries)
        and not set(limits.get("exclude", [])) & set(entries)
        and all(a <= chosen[m].sum() <= b for m, a, b in limits.get("regions", []))
        and (pdist(np.argwhere(chosen)) >= limits.get("min_distance", 0)).all()
    )


def random_limits(shape, rng):
    order = rng.permutation(np.prod(shape))
    regions = [(rng.random(shape) < 0.35, k, k + rng.integers(2)) for k in (1, 2, 0)]
    options = [
        {"costs": rng.integers(1, 6, shape), "max_cost": rng.integers(5, 11)},
        {"min_distance": rng.choice([1.2, 2])},
        {"regions": regions[: rng.integers(1, 4)]},
        {"include": order[:1]},
        {"exclude": order[1:3]},
        {"weights": rng.random(shape) ** 2},
    ]
    limits = {"n_points": rng.integers(3, 5)}
    for option in options:
        limits.update(option if rng.random() < 0.6 else {})
    return limits


@pytest.mark.parametrize("seed", range(12))
def test_any_limits_give_nearly_the_optimum_or_are_rightly_refused(seed):
    shape = 3, 4
    X = fields(600, shape, rank=4, noise=0.3, seed=seed)
    limits = random_limits(shape, np.random.default_rng(seed))
    sets = [c for k in range(1, 5) for c in combinations(range(12), k)]
    sets = [entries for entries in sets if permitted(entries, shape, limits)]
    sampler = PointSampler(**limits, noise_variance=NOISE)
    if not sets:
        with pytest.raises(ValueError, match="infeasible"):
            sampler.fit(X)
        return
    risk, chosen = explicit_risk(X, limits.get("weights", 1)), sampler.fit(X).ranking_
    assert permitted(chosen, shape, limits)
    assert risk(chosen) <= 1.02 * min(map(risk, sets))


def test_whole_sites_are_nearly_the_optimum():
    X = fields(600, (3, 9), rank=5, noise=0.3)
    members = np.arange(27).reshape(3, 9).T
    sampler = PointSampler(2, read_whole=0, noise_variance=NOISE).fit(X)
    risk = explicit_risk(X)
    best = min(risk(np.ravel(pair)) for pair in combinations(members, 2))
    assert risk(sampler.ranking_) <= 1.02 * best
    assert np.ptp(sampler.ranking_.reshape(2, 3) % 9, axis=1).max() == 0
    assert sampler.sample(X).shape == (600, 6)
    assert sampler.expected_error_.shape == (6,)


def test_the_densest_packing_is_found_and_one_more_is_refused():
    X = fields(shape=(5, 5))
    limits = {"n_points": 13, "min_distance": 1.2}
    assert permitted(PointSampler(**limits).fit(X).ranking_, (5, 5), limits)
    with pytest.raises(ValueError, match="n_points=14 and min_distance together"):
        PointSampler(14, min_distance=1.2, regions=[(X[0] < 99, 1, None)]).fit(X)


def test_regions_that_only_the_integer_program_can_meet():
    # Each entry is in two neighbouring regions of a ring, and each region takes one.
    ring = [(np.isin(np.arange(8), [k, (k + 1) % 8]), 1, 1) for k in range(8)]
    costs = np.array([1, 2, 9, 1, 9, 2, 9, 2])
    X = fields(shape=(8,), rank=8) * np.where(np.arange(8) == 0, 9, 1)
    sampler = PointSampler(costs=costs, max_cost=7, regions=ring).fit(X)
    assert sorted(sampler.ranking_) == [1, 3, 5, 7]


def test_a_packing_that_is_too_large_to_settle_says_so(monkeypatch):
    monkeypatch.setattr(feasibility, "_MAX_PAIRS", 10)
    with pytest.raises(ValueError, match="too large to prove"):
        PointSampler(14, min_distance=1.2).fit(fields(shape=(5, 5)))


def test_haversine_spacing_crosses_the_date_line():
    X = fields(shape=(4, 6), rank=4)
    lat, lon = np.meshgrid([50, 60, 70, 80], [160, 170, 179, -179, -170, -160])
    positions = np.stack([lat.T, lon.T], axis=-1)
    spacing = {"min_distance": 1500, "positions": positions, "metric": "haversine"}
    chosen = PointSampler(4, **spacing).fit(X).ranking_
    angles = haversine_distances(np.radians(positions.reshape(-1, 2)[chosen]))
    assert 6371 * angles[np.triu_indices(4, 1)].min() >= 1500
    chosen = PointSampler(4, **spacing, include=[2, 3]).fit(X).ranking_
    angles = haversine_distances(np.radians(positions.reshape(-1, 2)[chosen]))
    assert set(chosen[:2]) == {2, 3}
    assert np.sort(6371 * angles[np.triu_indices(4, 1)])[1] >= 1500


def test_included_sites_need_no_spacing():
    X, limits = fields(shape=(3, 3)), {"min_distance": 2, "include": [0, 1, 3]}
    assert sorted(PointSampler(3, **limits).fit(X).ranking_) == [0, 1, 3]
    assert sorted(PointSampler(4, **limits).fit(X).ranking_) == [0, 1, 3, 8]
    with pytest.raises(ValueError, match="infeasible"):
        PointSampler(5, **limits).fit(X)
    with pytest.raises(ValueError, match="infeasible"):  # by the integer program
        PointSampler(10, **limits).fit(fields(shape=(5, 5)))


TOP = np.arange(63).reshape(7, 9) < 9
ONES = np.ones((7, 9))


@pytest.mark.parametrize(
    ("limits", "reason"),
    [
        ({"n_points": 63}, "only 62 of the 63 sites"),
        ({"n_points": 0}, "n_points must be an integer"),
        ({"n_points": 1, "include": [1, 2]}, "counts the 2 sites in include"),
        ({"include": [1], "exclude": [1]}, "both include and exclude"),
        ({"include": [62]}, "missing in every training sample"),
        ({"max_cost": 5}, "max_cost needs costs"),
        ({"max_cost": 0.5, "costs": ONES}, "cheapest site costs 1"),
        ({"max_cost": 1, "costs": ONES, "include": [1, 2]}, "include cost 2"),
        ({"costs": -ONES}, "costs must be finite and not negative"),
        ({"costs": np.where(TOP, np.nan, 1)}, "costs is NaN at 9 sites"),
        ({"weights": 0 * ONES}, "weights is zero"),
        ({"regions": (TOP, 1, 2)}, "must be a list of"),
        ({"regions": [(TOP, 3, 2)]}, r"most of regions\[0\] must be"),
        ({"regions": [(TOP, 10, None)]}, "only 9 of its sites"),
        ({"regions": [(TOP, 0, 0)], "include": [1]}, "include puts 1 there"),
        ({"n_points": 3, "regions": [(TOP, 2, 9), (~TOP, 2, 9)]}, "at least 4 sites"),
        ({"min_distance": 1, "metric": "haversine"}, "needs latitudes"),
        ({"metric": "taxi"}, "metric must be one of"),
        ({"objective": "fun"}, "objective must be one of"),
        ({"max_error": 0}, "max_error must be a number"),
    ],
)
def test_refusals_give_the_reason(limits, reason):
    X = fields()
    X[:, -1, -1] = np.nan
    with pytest.raises(ValueError, match=reason):
        PointSampler(**limits).fit(X)


def test_a_network_too_large_for_memory_is_refused_before_the_search():
    X = np.random.default_rng(0).normal(size=(4, 20_000))
    with pytest.raises(ValueError, match="17,000 measurements would need"):
        PointSampler(17_000).fit(X)


def test_the_default_measures_at_most_half():
    X = np.random.default_rng(0).normal(size=(200, 3, 7))
    assert PointSampler().fit(X).n_measurements_ == 10
    assert PointSampler(read_whole=0).fit(X).n_measurements_ == 9


def test_flat_input_gives_the_points_of_bayes_risk_sampler():
    X = fields(shape=(40,), rank=10)
    points, grid = PointSampler(6).fit(X), BayesRiskSampler(6).fit(X)
    assert sorted(points.ranking_) == grid.indices_[0].tolist()


@pytest.mark.parametrize(
    ("price", "max_cost", "count"),
    [
        (np.float32(0.1), 0.3, 3),
        (0.1, 0.3, 3),
        (0.1, np.float32(0.7), 7),
        (0.1, 0.2999999, 2),
        (np.float32(5_000_001), 10_000_001, 1),
    ],
)
def test_prices_add_up_as_they_were_meant(price, max_cost, count):
    sampler = PointSampler(max_cost=max_cost, costs=np.full(12, price))
    assert sampler.fit(fields(shape=(12,), rank=12)).n_measurements_ == count


@pytest.mark.parametrize(("start", "dtype"), [(50, np.float32), (5e6, np.float64)])
def test_sites_that_are_just_min_distance_apart_are_far_enough(start, dtype):
    X = fields(shape=(8,), rank=8)
    positions = (start + 0.1 * np.arange(8)).astype(dtype)
    spaced = PointSampler(8, positions=positions, min_distance=dtype(0.1))
    assert spaced.fit(X).n_measurements_ == 8
    with pytest.raises(ValueError, match="infeasible"):
        spaced.set_params(min_distance=0.1001).fit(X)

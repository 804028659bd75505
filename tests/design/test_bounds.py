"""The convex bound and the tabu search, which close in on the optimum."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from sksampling.datasets import make_clustered_factors
from sksampling.design import exact_fp, frame_potential_bound, greedy_fp, sr_cg
from sksampling.design._bounds import bound
from sksampling.design._sr_cg import tabu


@pytest.fixture
def no_enumeration(monkeypatch):
    """Make small problems take the route of large ones."""
    for module in bound, tabu:
        monkeypatch.setattr(module, "is_enumerable", lambda mode, size: False)


@pytest.mark.usefixtures("no_enumeration")
def test_search_and_relaxation_bracket_the_optimum():
    n_optimal = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        factors = make_clustered_factors(
            rng.integers(8, 14, 2), (3, 4), coherence=0.6, random_state=rng
        )
        if seed % 2:
            factors = [u * rng.uniform(0.7, 1.3, (len(u), 1)) for u in factors]
        arguments = {"factors": factors, "budget": int(rng.integers(7, 14))}
        if seed % 3 == 0:
            arguments |= {"include": {0: [1]}, "exclude": {1: [2]}}
        optimum = exact_fp(**arguments).frame_potential
        found = sr_cg(**arguments, refine="tabu", gradient="full").frame_potential
        assert frame_potential_bound(**arguments) <= optimum <= found * (1 + 1e-12)
        n_optimal += found <= optimum * (1 + 1e-9)
    assert n_optimal >= 99


@pytest.mark.usefixtures("no_enumeration")
def test_convex_bound_solves_the_relaxation():
    (factor,) = make_clustered_factors((25,), 4, coherence=0.8, random_state=0)
    table = (factor @ factor.T) ** 2
    relaxed = minimize(
        lambda y: y @ table @ y,
        np.full(25, 8 / 25),
        bounds=[(0, 1)] * 25,
        constraints={"type": "eq", "fun": lambda y: y.sum() - 8},
        tol=1e-10,
    )
    assert frame_potential_bound([factor], 8) == pytest.approx(relaxed.fun, rel=1e-4)


def test_tabu_beats_the_paper_on_the_generic_family():
    ratios = []
    for seed in range(8):
        arguments = {
            "factors": make_clustered_factors(random_state=seed),
            "budget": 42,
            "min_per_mode": (10, 11, 12),
        }
        found = sr_cg(**arguments, refine="tabu").frame_potential
        assert found <= sr_cg(**arguments).frame_potential
        greedy = greedy_fp(**arguments).frame_potential
        ratios.append([found / greedy, found / frame_potential_bound(**arguments)])
    assert (np.mean(ratios, axis=0) < [0.96, 1.12]).all()


def test_exact_fp_over_many_batches_of_subsets():
    (factor,) = make_clustered_factors((45,), 3, coherence=0.3, random_state=0)
    table = (factor @ factor.T) ** 2
    subsets = np.array(list(combinations(range(45), 4)))
    potentials = table[subsets[:, :, None], subsets[:, None]].sum(axis=(1, 2))
    best = exact_fp([factor], 4).indices[0]
    assert best.tolist() == subsets[potentials.argmin()].tolist()


def test_exact_fp_refuses_a_large_problem():
    with pytest.raises(ValueError, match=r"too large.*limit is 50,000,000"):
        exact_fp(make_clustered_factors(random_state=0), 42)

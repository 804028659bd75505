"""The bounds and the tabu search, which close in on the optimum."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

from sksampling.datasets import make_clustered_factors
from sksampling.design import exact_fp, frame_potential_bound, greedy_fp, sr_cg
from sksampling.design._bounds import convex, semidefinite
from sksampling.design._bounds.admm import Relaxation
from sksampling.design._sr_cg import tabu

from . import reference


@pytest.fixture
def no_enumeration(monkeypatch):
    """Make small problems take the route of large ones."""
    for module in convex, semidefinite, tabu:
        monkeypatch.setattr(module, "is_enumerable", lambda mode, size: False)


@pytest.mark.usefixtures("no_enumeration")
def test_search_and_relaxation_bracket_the_optimum():
    n_optimal = 0
    for seed in range(30):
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
    assert n_optimal >= 29


@pytest.mark.usefixtures("no_enumeration")
@pytest.mark.parametrize("is_complex", [False, True])
def test_convex_bound_solves_the_relaxation(is_complex):
    (factor,) = make_clustered_factors((25,), 4, coherence=0.8, random_state=0)
    if is_complex:
        factor = factor[:, :2] + 1j * factor[:, 2:]
    table = reference.overlaps(factor)
    relaxed = minimize(
        lambda y: y @ table @ y,
        np.full(25, 8 / 25),
        bounds=[(0, 1)] * 25,
        constraints={"type": "eq", "fun": lambda y: y.sum() - 8},
        tol=1e-10,
    )
    assert frame_potential_bound([factor], 8) == pytest.approx(relaxed.fun, rel=1e-4)


@pytest.mark.usefixtures("no_enumeration")
def test_tabu_finds_the_optimum_of_complex_factors():
    for seed in range(5):
        factors = reference.unit_factors(seed, (13, 14), 3, is_complex=True)
        found = sr_cg(factors, 11, refine="tabu").frame_potential
        assert found == pytest.approx(exact_fp(factors, 11).frame_potential)


@pytest.mark.usefixtures("no_enumeration")
@pytest.mark.parametrize("n_iterations", [0, 1, 20])
def test_semidefinite_bound_holds_wherever_it_stops(n_iterations, monkeypatch):
    monkeypatch.setattr(semidefinite, "_ITERATIONS_PER_TURN", n_iterations)
    shares = []
    for seed in range(8):
        factors = reference.unit_factors(seed, (15, 12), 4, is_complex=seed % 2)
        arguments = {"factors": factors, "budget": 9 + seed // 2}
        if seed % 3 == 0:
            factors[1] *= np.linspace(0.8, 1.2, 12)[:, None]
            arguments |= {"include": {0: [1, 7]}, "exclude": {1: [2]}}
        optimum = exact_fp(**arguments).frame_potential
        loose = frame_potential_bound(**arguments)
        tight = frame_potential_bound(**arguments, method="semidefinite")
        assert loose <= tight <= optimum
        shares.append(tight / optimum)
    assert n_iterations < 20 or np.mean(shares) > 0.99


def test_every_dual_point_bounds_every_branch():
    rng = np.random.default_rng(0)
    cost = np.pad(reference.overlaps(rng.normal(size=(8, 3))), (1, 0))
    choices = np.array([np.isin(range(8), c) for c in combinations(range(8), 3)])
    costs = np.einsum("si,ij,sj->s", choices, cost[1:, 1:], choices)
    solved = Relaxation.start(cost, 3)
    solved.iterate(300)
    assert solved.bound() > 0.9 * costs.min()
    for item, noise in enumerate(np.logspace(-6, 1, 8)):
        dual = solved.dual + noise * rng.normal(size=cost.shape)
        root = Relaxation(cost, 3, solved.lifted, dual)
        assert root.bound() <= costs.min()
        for is_chosen in False, True:
            least = costs[choices[:, item] == is_chosen].min()
            branch = root.fix(item, is_chosen)
            branch.iterate(50)
            assert branch.bound() <= least


def test_semidefinite_bound_is_tighter_beyond_enumeration():
    factors = make_clustered_factors((45,), 6, coherence=0.5, random_state=0)
    found = sr_cg(factors, 9, refine="tabu").frame_potential
    loose = found / frame_potential_bound(factors, 9)
    tight = found / frame_potential_bound(factors, 9, method="semidefinite")
    assert 1 <= tight < 1.01 < 1.03 < loose


def test_semidefinite_bound_states_its_size():
    factors = make_clustered_factors((9, 401), 3, coherence=0.5, random_state=0)
    with pytest.raises(ValueError, match="up to 400 rows, and mode 1 has 401"):
        frame_potential_bound(factors, 8, method="semidefinite")


def test_tabu_beats_the_paper_on_the_generic_family():
    ratios = []
    for seed in range(3):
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

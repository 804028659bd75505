import dataclasses
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksampling.datasets import make_clustered_factors, make_stress_factors
from sksampling.design import exact_fp, frame_potential, greedy_fp, sr_cg
from sksampling.design._core.problem import Problem
from sksampling.design._sr_cg import certificate, exchange
from sksampling.design._sr_cg.certificate import certified_direction
from sksampling.design._sr_cg.path import controlled_step
from sksampling.design._sr_cg.shortlist import Shortlist
from sksampling.design._sr_cg.state import FractionalMode, State

from . import reference

GENERIC = {"budget": 42, "min_per_mode": (10, 11, 12)}


def test_generic_family_matches_the_paper():
    rows = []
    for seed in range(24):
        factors = make_clustered_factors(random_state=seed)
        result = sr_cg(factors, **GENERIC)
        ratio = result.frame_potential / greedy_fp(factors, **GENERIC).frame_potential
        rows.append([result.n_steps, result.n_gradient_queries, ratio])
    steps, queries, ratio = np.mean(rows, axis=0)
    assert 15 <= steps <= 17
    assert queries < 3000
    assert ratio <= 1


def test_stress_family_defeats_greedy_but_not_sr_cg():
    ratios = []
    for seed in range(20):
        factors = make_stress_factors(random_state=seed)
        best, *others = (
            rule(factors, 8).frame_potential for rule in (exact_fp, greedy_fp, sr_cg)
        )
        ratios.append(np.divide(others, best))
    assert_allclose(np.median(ratios, axis=0), [1.58, 1], atol=0.02)


@pytest.mark.parametrize("gradient", ["certified", "full"])
def test_query_count_is_the_work_done(gradient, monkeypatch):
    evaluated, evaluate, query = [], FractionalMode.gradient, Shortlist.query

    def spy(self, rows):
        values = evaluate(self, rows)
        evaluated.append(len(values))
        return values

    def shortlist_spy(self, batch):
        evaluated.append(len(batch))
        query(self, batch)

    monkeypatch.setattr(FractionalMode, "gradient", spy)
    monkeypatch.setattr(Shortlist, "query", shortlist_spy)
    factors = make_clustered_factors(random_state=0)
    result = sr_cg(factors, **GENERIC, gradient=gradient)
    assert result.n_gradient_queries == sum(evaluated)
    assert (sum(evaluated) == 270 * result.n_steps) == (gradient == "full")


@pytest.mark.parametrize(
    ("shape", "is_complex", "arguments"),
    [
        ((300, 9, 200), False, {"budget": 14, "include": {0: [3], 1: [0]}}),
        ((250, 200), True, {"budget": 11, "tau": 1}),
        ((200,), False, {"budget": 3}),
    ],
)
def test_shortlist_follows_the_plain_loop(shape, is_complex, arguments, monkeypatch):
    factors = reference.unit_factors(0, shape, 3, is_complex)
    with monkeypatch.context() as patch:
        patch.delattr(State, "gradient")  # only the plain loop uses it
        quick = sr_cg(factors, **arguments)
    monkeypatch.setattr(certificate, "suits_shortlist", lambda *_: False)
    plain = sr_cg(factors, **arguments)
    assert quick.guarantee == pytest.approx(plain.guarantee)
    assert dataclasses.replace(quick, guarantee=plain.guarantee) == plain


@pytest.mark.parametrize("is_complex", [False, True])
def test_pruned_exchange_makes_the_swaps_of_the_whole_table(is_complex, monkeypatch):
    factors = reference.unit_factors(0, (500, 400), 4, is_complex)
    factors[0] *= np.linspace(0.97, 1.03, 500)[:, None]
    arguments = {"min_per_mode": 80, "include": {0: [499]}, "gradient": "full"}
    monkeypatch.setattr(exchange, "_BLOCK", 10**9)
    whole = sr_cg(factors, 200, **arguments)
    monkeypatch.setattr(exchange, "_BLOCK", 100)
    assert sr_cg(factors, 200, **arguments) == whole
    assert whole.n_exchanges > 5


def test_tau_of_one_follows_the_full_gradient():
    factors = make_clustered_factors(random_state=1)
    factors = [u * np.linspace(0.9, 1.1, len(u))[:, None] for u in factors]
    certified = sr_cg(factors, **GENERIC, tau=1)
    full = sr_cg(factors, **GENERIC, gradient="full")
    assert certified.frame_potential == full.frame_potential
    assert certified.guarantee == pytest.approx(full.guarantee)


def test_certificate_holds_on_long_modes():
    factors = make_clustered_factors((1500, 900), 3, coherence=0.5, random_state=0)
    problem = Problem(factors, 9)
    state, queries = State(problem), []
    while state.remaining > 0:
        direction = certified_direction(state, np.ones(2400), tau=1)
        gradient = state.gradient()
        first, second = np.sort(gradient[:1500]), np.sort(gradient[1500:])
        least = min(first[:k].sum() + second[: 9 - k].sum() for k in range(3, 7))
        assert_allclose(gradient[direction.base].sum(), least)
        queries.append(direction.n_queries)
        state.advance(direction.base, controlled_step(state, direction, 0.25).length)
    assert np.mean(queries) < 2400 / 2


@pytest.mark.parametrize("seed", range(8))
def test_exchange_ends_where_no_swap_gains(seed):
    factors = reference.unit_factors(seed, (9, 10), 3, is_complex=seed % 2)
    result = sr_cg(factors, 9)  # the frontier of 18 holds all 10 removed rows
    kept = {(r, i) for r, rows in enumerate(result.indices) for i in rows}
    removed = {(r, i) for r, u in enumerate(factors) for i in range(len(u))} - kept
    swaps = [
        [[i for r, i in kept ^ {out, into} if r == mode] for mode in range(2)]
        for out in kept
        for into in removed
    ]
    values = [frame_potential(factors, s) for s in swaps if min(map(len, s)) >= 3]
    assert min(values) >= result.frame_potential
    if result.n_exchanges == 0:
        assert result.n_exchange_tests == len(values)


def test_no_refinement_returns_the_rounded_design():
    result = sr_cg(make_clustered_factors(random_state=0), **GENERIC, refine=None)
    assert list(map(list, result.indices)) == list(map(list, result.rounded_indices))
    assert result.n_exchanges == result.n_exchange_tests == 0


def test_long_modes_get_no_pairwise_table():
    factors = make_clustered_factors((20_000,), 3, coherence=0.5, random_state=0)
    tracemalloc.start()
    sr_cg(factors, 6, refine="tabu")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 10


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tau", 0),
        ("tau", 1.1),
        ("tau", np.nan),
        ("eta", 0),
        ("eta", 1),
        ("refine", "best"),
        ("gradient", None),
        ("random_state", -1),
    ],
)
def test_bad_option_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be .*got {value!r}"):
        sr_cg([np.eye(3)], 3, **{name: value})

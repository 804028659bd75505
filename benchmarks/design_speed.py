"""Time and memory of the design functions, as ratios in the same run.

Run with ``python benchmarks/design_speed.py``.
"""

import warnings
from collections.abc import Iterator
from functools import partial

from harness import GENERIC, describe_machine, peak_bytes, race, save, show
from paper_trials import generic_factors

from sksampling.datasets import make_clustered_factors
from sksampling.design import greedy_fp, sr_cg
from sksampling.exceptions import LongModeWarning

#: What was measured, what it is compared with, and the two values.
Comparison = tuple[str, str, float, float]


def designs() -> Iterator[Comparison]:
    large_rank = {"budget": 160, "min_per_mode": 50}
    for n_rows, ranks, limits in [
        (3600, (6, 7, 8), GENERIC),
        (36_000, (6, 7, 8), GENERIC),
        (3600, 48, large_rank),
        (36_000, 48, large_rank),
    ]:
        problem = {"factors": generic_factors(n_rows, 0, ranks), **limits}
        times = race(
            {
                "certified": partial(sr_cg, **problem),
                "full": partial(sr_cg, **problem, gradient="full"),
                "greedy": partial(greedy_fp, **problem),
            }
        )
        for gradient in "certified", "full":
            name = f"{n_rows:,} rows, K = {ranks}, {gradient}, seconds"
            yield name, "Greedy-FP", times[gradient], times["greedy"]


def scaling() -> Iterator[Comparison]:
    for gradient in "certified", "full":
        runs = {
            n_rows: partial(
                sr_cg, generic_factors(n_rows, 0), **GENERIC, gradient=gradient
            )
            for n_rows in (300, 3000, 30_000, 300_000)
        }
        times = race({str(n_rows): run for n_rows, run in runs.items()}, 3)
        for n_rows in 3000, 30_000, 300_000:
            name = f"{n_rows:,} rows, {gradient}, seconds"
            yield name, "a tenth of them", times[str(n_rows)], times[str(n_rows // 10)]
        peak = peak_bytes(runs[300_000])
        yield f"300,000 rows, {gradient}, GB", "1 GB", peak / 1e9, 1


def budgets() -> Iterator[Comparison]:
    for seed in range(3):
        factors = make_clustered_factors(
            (4000, 4000), 8, coherence=0, random_state=seed
        )
        run = partial(sr_cg, factors, gradient="full")
        times = race({"twice": partial(run, 1600), "once": partial(run, 800)}, 3)
        yield f"budget 1,600, seed {seed}, seconds", "budget 800", *times


if __name__ == "__main__":
    warnings.simplefilter("ignore", LongModeWarning)
    describe_machine()
    for part in designs, scaling, budgets:
        rows = [
            {"what": a, "against": b, "ours": x, "theirs": y, "ratio": x / y}
            for a, b, x, y in part()
        ]
        show(part.__name__, save(f"design_{part.__name__}", rows).set_index("what"))

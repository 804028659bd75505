"""The paper's samplers with only a budget given, beside the rule of thumb.

Usage: ``python benchmarks/defaults.py [FILE.npz ...]``. Each file has tensors ``X``,
and replaces the packaged data sets.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import real_data
from harness import cpu_seconds, describe_machine, save, show
from scipy.stats import gmean
from sklearn.model_selection import train_test_split

from sksampling import FFWSampler, GreedyFPSampler, TensorFPSampler

SAMPLERS = TensorFPSampler, GreedyFPSampler, FFWSampler
PACKAGED = "digits", "mnist", "faces", "air_temperature", "hyperspectral"


def data_sets() -> Iterator[tuple[str, np.ndarray]]:
    for path in map(Path, sys.argv[1:]):
        yield path.stem, np.load(path)["X"].astype(float)
    if len(sys.argv) == 1:
        yield from ((name, getattr(real_data, name)()) for name in PACKAGED)


def trials() -> Iterator[dict[str, Any]]:
    """Yield the held-out NMSE of each sampler and budget, searched and by rule."""
    for name, X in data_sets():
        train, test = train_test_split(X, test_size=0.25, random_state=0)
        budgets = (6, 9, 12) if min(X.shape[1:]) <= 8 and X.ndim == 3 else (8, 14, 24)
        for kind, budget in product(SAMPLERS, budgets):
            searched = kind(budget=budget)
            seconds = cpu_seconds(partial(searched.fit, train))
            # No parameter asks for the design that the search starts from.
            by_rule = kind(budget=budget)
            by_rule._is_tuned = False
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "This sampler expects")
                by_rule.fit(train)
            yield {
                "data": name,
                "sampler": kind.__name__,
                "budget": budget,
                "default": -searched.score(test),
                "rule of thumb": -by_rule.score(test),
                "seconds": seconds,
            }


if __name__ == "__main__":
    describe_machine()
    table = save("defaults", list(trials())).set_index(["sampler", "data", "budget"])
    show("Held-out NMSE", table.sort_index())
    ratios = (table["default"] / table["rule of thumb"]).groupby("sampler")
    show("Error over that of the rule of thumb", ratios.agg([gmean, "max"]))

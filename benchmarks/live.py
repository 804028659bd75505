"""The cost of rebuilding one reading at a time with the Bayes decoder.

Run with ``python benchmarks/live.py``. There are 400 sensors and 4,096 entries, and
times are multiples of one (1 x 400) by (400 x 4,096) product in the same run.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from harness import describe_machine, race, save, show
from scipy.ndimage import gaussian_filter

from sksampling import RandomSampler

N_READINGS = 100


def trial(n_train: int, noise_variance: float) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    X = gaussian_filter(rng.normal(size=(n_train + N_READINGS, 64, 64)), (0, 3, 3))
    X = X / X.std() + 0.05 * rng.normal(size=X.shape)
    sampler = RandomSampler(
        ranks=8,
        budget=40,
        min_per_mode=20,
        reconstruction="bayes",
        noise_variance=noise_variance,
    ).fit(X[:n_train])
    intact = sampler.sample(X[n_train:]).reshape(N_READINGS, 1, 400)
    damaged = intact.copy()
    for row in damaged:
        row[0, rng.choice(400, 8, replace=False)] = np.nan
    weights = rng.normal(size=(400, 4096))

    def each(function: Callable[[Any], Any], rows: np.ndarray) -> Callable[[], Any]:
        return lambda: [function(row) is None for row in rows]

    def with_std(row: np.ndarray) -> Any:
        return sampler.reconstruct(row, return_std=True)

    seconds = race(
        {
            "product": each(lambda row: row @ weights, intact),
            "one row": each(sampler.reconstruct, intact),
            "with std": each(with_std, intact),
            "2% dead, with std": each(with_std, damaged),
        }
    )
    ratios = seconds.drop("product") / seconds["product"]
    return {"training tensors": n_train, "noise": noise_variance, **ratios}


if __name__ == "__main__":
    describe_machine()
    trials = [trial(n, noise) for n in (200, 600) for noise in (0, 0.01)]
    show("Time over one product", save("live", trials))

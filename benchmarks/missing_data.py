"""What scattered gaps and a land mask cost.

Run with ``python benchmarks/missing_data.py``.
"""

from itertools import product

import numpy as np
import real_data
from harness import describe_machine, save, show

import sksampling

RULES = "TensorFP", "GreedyFP", "FFW", "MSEGreedy", "Random"


def samplers(n_measurements: int, **model: object) -> dict:
    named = {"BayesRisk": sksampling.BayesRiskSampler(max_measurements=n_measurements)}
    for rule, decoder in product(RULES, ("lstsq", "bayes")):
        cls = getattr(sksampling, f"{rule}Sampler")
        named[f"{rule}, {decoder}"] = cls(**model, reconstruction=decoder)
    return named


def gaps() -> None:
    trials, X = [], real_data.digits()
    for seed in range(16):
        train, test = real_data.split(X, seed)
        missing = np.random.default_rng(seed).random(train.shape) < 0.1
        gappy = np.where(missing, np.nan, train)
        for name, sampler in samplers(20, ranks=3, budget=9, min_per_mode=4).items():
            trials.append(
                {
                    "seed": seed,
                    "sampler": name,
                    "complete": -sampler.fit(train).score(test),
                    "gaps": -sampler.fit(gappy).score(test),
                }
            )
    means = save("gaps", trials).groupby("sampler")[["complete", "gaps"]].mean()
    show("Digits, 10% missing", means.assign(ratio=means.gaps / means.complete))


def land() -> None:
    trials, X = [], real_data.sea_temperature()
    named = samplers(55, ranks=(3, 6), budget=16, min_per_mode=(5, 9))
    for seed, (name, sampler) in product(range(4), named.items()):
        train, test = real_data.split(X, seed)
        error = -sampler.fit(train).score(test)
        trials.append({"seed": seed, "sampler": name, "nmse": error})
    errors = save("land", trials).groupby("sampler")["nmse"]
    show("Sea temperature, 26% land", errors.agg(["mean", "max"]))


if __name__ == "__main__":
    describe_machine()
    gaps()
    land()

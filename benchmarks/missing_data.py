"""What scattered gaps, long gaps and a land mask cost.

Run with ``python benchmarks/missing_data.py``.
"""

from itertools import product

import numpy as np
import real_data
from harness import describe_machine, race, save, show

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


def long_gaps() -> None:
    """Half of 32 stations have only 30 of 300 rows; the peer drops the other rows."""
    patterns = {
        "open late": (np.s_[:270, ::2], np.s_[270:]),
        "close early": (np.s_[30:, ::2], np.s_[:30]),
    }
    trials = []
    for seed, (name, (missing, whole)) in product(range(16), patterns.items()):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(400, 6)) @ rng.normal(size=(6, 32))
        train, test = np.split(X + 0.1 * rng.normal(size=X.shape), [300])
        train[missing] = np.nan
        dropped, fitted, streamed = (sksampling.BayesRiskSampler(8) for _ in range(3))
        dropped.fit(train[whole])
        fitted.fit(train)
        for batch in np.split(train, 10):
            streamed.partial_fit(batch)
        peer, fit, stream = (
            np.square(sampler.transform(test) - test).mean()
            for sampler in (dropped, fitted, streamed)
        )
        ratios = {"fit": fit / peer, "partial_fit": stream / peer}
        trials.append({"seed": seed, "pattern": name, **ratios})
    ratios = save("long_gaps", trials).groupby("pattern")[["fit", "partial_fit"]]
    show("Long gaps, error over that of dropping rows", ratios.agg(["mean", "max"]))


def speed() -> None:
    X = real_data.digits()
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    fit = sksampling.BayesRiskSampler(max_measurements=20).fit
    seconds = race({"complete": lambda: fit(X), "10% missing": lambda: fit(gappy)})
    show("Digits, time to fit over that on complete data", seconds / seconds.iloc[0])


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
    long_gaps()
    speed()
    land()

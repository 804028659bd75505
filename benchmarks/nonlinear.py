"""The nonlinear decoder beside the Bayes decoder and a neural network.

Run with ``python benchmarks/nonlinear.py``. All three read the same free points, with
the same noise at 30 dB. The network has the layer sizes (350, 400) and stops early.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import real_data
from harness import cpu_seconds, describe_machine, peak_bytes, race, save, show
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from sksampling import PointSampler, TensorFPSampler
from sksampling.metrics import nmse

DATA = {
    "digits": (real_data.digits, 20),
    "MNIST": (real_data.mnist, 50),
    "faces": (real_data.faces, 49),
    "air temperature": (real_data.air_temperature, 49),
}
DEAD_SHARE = 0.2

Result = dict[str, Any]


def compare(X: np.ndarray, n_points: int) -> Iterator[Result]:
    train, test = real_data.split(X, 0)
    mean, rng = train.mean(axis=0), np.random.default_rng(0)
    noise_variance = train.var(axis=0).mean() / 1000
    noisy = test + np.sqrt(noise_variance) * rng.normal(size=test.shape)
    dead = rng.random((len(test), n_points)) < DEAD_SHARE
    for name in ("bayes", "nonlinear"):
        sampler = PointSampler(
            n_points, noise_variance=noise_variance, reconstruction=name
        )
        row = {"decoder": name, "fit, CPU s": cpu_seconds(partial(sampler.fit, train))}
        readings, unread = sampler.sample(noisy), ~sampler.get_support()
        for case, lost in {"": False, ", dead": dead}.items():
            given = np.where(lost, np.nan, readings)
            result, std = sampler.reconstruct(given, return_std=True)
            covered = (np.abs(result - test) <= 1.96 * std).reshape(len(test), -1)
            row[f"nmse{case}"] = nmse(test, result, mean)
            row[f"coverage{case}"] = covered[:, unread].mean()
        one_row = partial(sampler.reconstruct, readings[:1])
        yield row | {"one row, ms": 1000 * race({name: one_row}, 51)[name]}

    network = MLPRegressor(
        hidden_layer_sizes=(350, 400), early_stopping=True, random_state=0
    )
    spread, offset = (train - mean).std(), sampler.sample(mean[None])
    targets = (train - mean).reshape(len(train), -1) / spread
    inputs = (sampler.sample(train) - offset) / spread
    seconds = cpu_seconds(partial(network.fit, inputs, targets))
    result = network.predict((readings - offset) / spread).reshape(test.shape)
    error = nmse(test, spread * result + mean, mean)
    yield {"decoder": "MLP", "fit, CPU s": seconds, "nmse": error}


def accuracy() -> None:
    trials = [
        {"data": name, **row}
        for name, (load, n_points) in DATA.items()
        for row in compare(load(), n_points)
    ]
    table = save("nonlinear", trials).set_index(["data", "decoder"])
    show(f"Split 0; 'dead' loses {DEAD_SHARE:.0%} of the readings at random", table)
    seconds = table["fit, CPU s"].unstack()
    ratios = seconds[["bayes", "MLP"]].rdiv(seconds["nonlinear"], axis=0)
    show("The nonlinear fit's time over that of", ratios)


def papers_grid() -> None:
    train, test = real_data.split(real_data.digits(), 0)
    model = {"ranks": (3, 3), "min_per_mode": (4, 4), "budget": 9}
    errors = {
        name: -TensorFPSampler(**model, reconstruction=name).fit(train).score(test)
        for name in ("lstsq", "bayes", "nonlinear")
    }
    show("NMSE on SR-CG's grid for the digits, without noise", pd.Series(errors))


def scaling() -> None:
    def cost(n_samples: int, n_entries: int) -> pd.Series:
        rng = np.random.default_rng(0)
        phases = rng.uniform(-2, 2, (n_samples, 4)) @ rng.normal(size=(4, n_entries))
        X = np.sin(phases + rng.uniform(0, 6, n_entries))
        fit = partial(PointSampler(12, reconstruction="nonlinear").fit, X)
        return pd.Series({"time": cpu_seconds(fit), "memory": peak_bytes(fit)})

    small = cost(1000, 200)
    ratios = {"samples": cost(10_000, 200) / small, "entries": cost(1000, 2000) / small}
    show("The cost of ten times more than 1,000 x 200", pd.DataFrame(ratios).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    describe_machine()
    accuracy()
    papers_grid()
    scaling()

"""What earlier readings add, beside a neural network that is given the same ones.

Run with ``python benchmarks/history.py``. Every decoder reads the same three points.
It is fitted on the first four fifths of a series and tried on the rest, with the
readings before those as its past. The error is the squared error over the squared
distance from the training mean. The network has the layer sizes (350, 400).
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import real_data
from harness import cpu_seconds, describe_machine, peak_bytes, race, save, show
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from sksampling import PointSampler

N_POINTS = 3
Result = dict[str, Any]


def channel(n_samples: int = 3000, n_entries: int = 200) -> np.ndarray:
    """Simulate a signal that takes 100 steps to pass through, and then saturates."""
    rng = np.random.default_rng(0)
    source = lfilter([0.3], [1, -0.95], rng.normal(size=n_samples + 99))
    X = sliding_window_view(source, 100)[:, np.arange(n_entries) * 100 // n_entries]
    gains = np.linspace(3, 0.3, n_entries)
    return np.tanh(gains * X) + 0.02 * rng.normal(size=X.shape)


DATA = {
    "Chicago ridership": (real_data.ridership, 128),
    "air temperature": (real_data.air_temperature, 12),
    "sea temperature": (real_data.sea_temperature, 6),
    "simulated channel": (channel, 64),
}


def compare(X: np.ndarray, history: int) -> Iterator[Result]:
    X = X[:, ~np.isnan(X[0])]
    n_train = 4 * len(X) // 5
    train, test = np.split(X, [n_train])
    mean, spread = train.mean(axis=0), np.sqrt(train.var(axis=0).mean())
    chosen = PointSampler(N_POINTS).fit(train).get_support()
    log, readings = train[:, chosen], test[:, chosen]

    def error(estimate: np.ndarray) -> float:
        return np.square(estimate - test).sum() / np.square(test - mean).sum()

    for name in ("bayes", "nonlinear"):
        for lags in (0, history):
            sampler = PointSampler(
                N_POINTS, include=chosen, reconstruction=name, history=lags
            )
            seconds = cpu_seconds(partial(sampler.fit, train))
            estimate, std = sampler.reconstruct(readings, return_std=True, past=log)
            step = partial(sampler.reconstruct, readings[:1], past=log)
            yield {
                "decoder": f"{name}, history={lags}",
                "error": error(estimate),
                "coverage": (np.abs(estimate - test) <= 1.96 * std)[:, ~chosen].mean(),
                "fit, CPU s": seconds,
                "live step, ms": 1000 * race({name: step}, 101)[name],
            }

    standard = (X[:, chosen] - log.mean(axis=0)) / log.std(axis=0)
    windows = sliding_window_view(standard, history + 1, axis=0)
    seen, new = np.split(windows.reshape(len(windows), -1), [n_train - history])
    for stops_early in (True, False):
        network = MLPRegressor(
            hidden_layer_sizes=(350, 400), early_stopping=stops_early, random_state=0
        )
        targets = (train[history:] - mean) / spread
        seconds = cpu_seconds(partial(network.fit, seen, targets))
        step = partial(network.predict, new[:1])
        yield {
            "decoder": f"MLP, early_stopping={stops_early}",
            "error": error(mean + spread * network.predict(new)),
            "fit, CPU s": seconds,
            "live step, ms": 1000 * race({"MLP": step}, 101)["MLP"],
        }


def accuracy() -> None:
    trials = [
        {"data": name, **row}
        for name, (load, history) in DATA.items()
        for row in compare(load(), history)
    ]
    table = save("history", trials).set_index(["data", "decoder"])
    show("The last fifth; coverage is that of the 95% intervals", table)
    costs = table.loc["Chicago ridership", ["fit, CPU s", "live step, ms"]]
    show("Chicago: costs over the network's", costs / costs.iloc[-2])


def scaling() -> None:
    def cost(n_samples: int = 1000, n_entries: int = 500, **changes: int) -> pd.Series:
        parameters = {"n_points": N_POINTS, "history": 16, **changes}
        sampler = PointSampler(reconstruction="nonlinear", **parameters)
        fit = partial(sampler.fit, channel(n_samples, n_entries))
        return pd.Series({"time": cpu_seconds(fit), "memory": peak_bytes(fit)})

    larger = {"n_samples": 10_000, "n_entries": 5000, "n_points": 30, "history": 160}
    small = cost()
    ratios = {name: cost(**{name: size}) / small for name, size in larger.items()}
    show(
        "The fit's cost at ten times 1,000 samples, 500 entries, 3 points or 16 lags",
        pd.DataFrame(ratios).T,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    describe_machine()
    accuracy()
    scaling()

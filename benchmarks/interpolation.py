"""Maps between stations, beside PyKrige's ordinary kriging.

Run ``python benchmarks/interpolation.py [accuracy] [placement] [scale] [overheads]``.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import real_data
from harness import cpu_seconds, describe_machine, peak_bytes, save, show
from pykrige import OrdinaryKriging
from scipy.spatial.distance import cdist

from sksampling import PointSampler, TensorImputer

FIELDS = {"air": real_data.air_temperature, "sea": real_data.sea_temperature}
Map = tuple[np.ndarray, np.ndarray]


def ours(points: np.ndarray, rows: np.ndarray) -> Map:
    imputer = TensorImputer(interpolate=True, positions=points)
    return imputer.fit(rows).transform(rows, return_std=True)


def pykrige(points: np.ndarray, rows: np.ndarray, step: int = 10_000) -> Map:
    """Krige each row alone, some places at a time so that they fit in memory."""
    estimate, variance = np.empty((2, *rows.shape))
    for number, row in enumerate(rows):
        known = ~np.isnan(row)
        model = OrdinaryKriging(*points[known].T, row[known], "exponential")
        for start in range(0, len(points), step):
            part = number, slice(start, start + step)
            estimate[part], variance[part] = model.execute("points", *points[part[1]].T)
    return estimate, np.sqrt(variance.clip(0))


def judge(result: Map, truth: np.ndarray, new: np.ndarray) -> dict[str, float]:
    errors, std = (result[0] - truth)[:, new], result[1][:, new]
    return {
        "rmse": np.sqrt(np.mean(errors**2)),
        "coverage": np.mean(np.abs(errors) < 1.96 * std),
    }


def flat(load: Callable[[], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells that have values, with their indices as positions."""
    X = load()
    is_known = ~np.isnan(X).any(axis=0)
    return np.argwhere(is_known).astype(float), X[:, is_known]


def only(X: np.ndarray, stations: np.ndarray) -> np.ndarray:
    return np.where(np.isin(np.arange(X.shape[1]), stations), X, np.nan)


def accuracy() -> None:
    trials = []
    for name, load in FIELDS.items():
        points, X = flat(load)
        for seed in range(5):
            stations = np.random.default_rng(seed).choice(len(points), 100, False)
            rows = only(X[-12:], stations)
            for method in ours, pykrige:
                scores = judge(method(points, rows), X[-12:], np.isnan(rows[0]))
                trials.append({"data": name, "method": method.__name__, **scores})
    table = save("interpolation_accuracy", trials).groupby(["data", "method"]).mean()
    show("Twelve fields from 100 random stations", table)


def placement() -> None:
    trials = []
    for name, load in FIELDS.items():
        points, X = flat(load)
        train, test = real_data.split(X, 0)
        for seed in range(10):
            order = np.random.default_rng(seed).permutation(len(points))
            farthest = list(order[:25])
            for _ in range(10):
                farthest.append(cdist(points, points[farthest]).min(axis=1).argmax())
            plans = {"ours": order[:25], "farthest": farthest, "random": order[:35]}
            for plan, include in plans.items():
                options = {"include": include, "interpolate": True, "positions": points}
                sampler = PointSampler(35, **options).fit(only(train, order[:25]))
                result = sampler.reconstruct(sampler.sample(test), return_std=True)
                share = np.sum((result[0] - test) ** 2) / np.sum(
                    (sampler.mean_ - test) ** 2
                )
                scores = judge(result, test, ~sampler.get_support())
                scores["expected / actual"] = sampler.expected_error_[-1] / share
                trials.append({"data": name, "sites": plan, **scores})
    table = save("interpolation_placement", trials).groupby(["data", "sites"]).mean()
    show("Ten sites added to 25 random stations", table)


def scale(n_stations: int = 2000, n_new: int = 100_000) -> None:
    rng = np.random.default_rng(0)
    points = rng.random((n_stations + n_new, 2))
    truth = rng.normal(scale=0.1, size=(1, len(points)))
    for wave in 6 * rng.standard_t(3, (200, 2)):
        truth += np.cos(points @ wave + rng.uniform(0, 2 * np.pi)) / 10
    row, trials = only(truth, np.arange(n_stations)), []
    for method in ours, pykrige:
        results = []

        def run(method: Callable = method, results: list = results) -> None:
            results.append(method(points, row))

        costs = {"seconds": cpu_seconds(run), "MB": peak_bytes(run) / 1e6}
        scores = judge(results[0], truth, np.isnan(row[0]))
        trials.append({"method": method.__name__, **scores, **costs})
    table = save("interpolation_scale", trials).set_index("method")
    show(f"One map of {n_new:,} places from {n_stations:,} stations", table)


def overheads(n_stations: int = 300, n_new: int = 5000) -> None:
    """Time rows whose patterns of readings all differ, over the usual rows."""
    rng = np.random.default_rng(0)
    points = rng.random((n_stations + n_new, 2))
    waves = np.cos(points @ rng.normal(0, 6, (2, 60)) + rng.uniform(0, 6, 60))
    X = rng.normal(size=(300, 60)) @ waves.T + rng.normal(0, 0.3, (300, len(points)))

    def ratio(call: Callable, unusual: np.ndarray, usual: np.ndarray) -> float:
        seconds = [
            min(cpu_seconds(partial(call, rows)) for _ in range(4))
            for rows in (unusual, usual)
        ]
        return seconds[0] / seconds[1]

    train, usual = np.split(only(X, np.arange(n_stations)), [100])
    imputer = TensorImputer(interpolate=True, positions=points).fit(train)
    visited = usual.copy()
    cells = np.arange(len(usual)), rng.integers(n_stations, len(points), len(usual))
    visited[cells] = X[100:][cells]

    sampler = PointSampler(100).fit(X[:250])
    live = sampler.sample(X[250:])
    some_dead = np.where(rng.random(live.shape) < 0.05, np.nan, live)
    ratios = {
        "one reading at a new place": ratio(imputer.transform, visited, usual),
        "draws with 5% of the sensors dead": ratio(sampler.draw, some_dead, live),
    }
    trials = [{"case": case, "time": value} for case, value in ratios.items()]
    table = save("interpolation_overheads", trials).set_index("case")
    show("Time over that of the usual row", table)


if __name__ == "__main__":
    describe_machine()
    for part in accuracy, placement, scale, overheads:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()

"""Store estimators of each kind in the current format, with what they give.

Run ``python -m tests.stored.write`` for a new format, sampler or record. Stored files
are never rewritten: they stand for the pickles that users hold.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from sksampling import BayesRiskSampler, PointSampler, TensorFPSampler, TensorImputer
from sksampling._storage import FORMAT
from sksampling._storage.packing import schema

from ..cases import MAKERS, fields
from ..inference.test_history import gauges, rapids, river
from ..inference.test_nonlinear import surface

FOLDER = Path(__file__).parent / f"format_{FORMAT}"


def as_map(X):
    return xr.DataArray(X, {"lat": np.arange(5.0)}, ("time", "lat", "lon"))


def as_dataset(X):
    return as_map(X[:, 0]).to_dataset(name="heat").assign(rain=as_map(X[:, 1]))


def as_table(X):
    columns = pd.MultiIndex.from_product([["heat", "rain"], range(X.shape[1] // 2)])
    return pd.DataFrame(X, columns=columns)


def as_series(X, start=0):
    return pd.DataFrame(
        X, pd.Timestamp("2020") + pd.to_timedelta(start + np.arange(len(X)), "h")
    )


#: A fixture holds plain arrays, and the name of the container to put them in.
CONTAINERS = {
    "array": np.asarray,
    "map": as_map,
    "dataset": as_dataset,
    "table": as_table,
    "series": as_series,
}


def flags(estimator, Y):
    """Return them if results depend on them. Others are learned when asked for."""
    return {"flags": estimator.flag_faults(Y)} if estimator.on_fault == "drop" else {}


def answers(sampler, X):
    """Return what must not change, with a dead sensor in the last sample."""
    readings = np.array(sampler.sample(X)).reshape(len(X), -1)
    readings[-1, -1] = np.nan
    names = "n_samples_seen_", "mean_", "variance_", "ranking_", "expected_error_"
    return {
        **flags(sampler, readings + 5 * np.eye(*readings.shape)),
        "damaged": sampler.reconstruct(readings, return_std=True),
        **{name: getattr(sampler, name) for name in names if hasattr(sampler, name)},
    }


def store(
    name, sampler, X, n_test=2, container="array", method="fit", y=None, compact=False
):
    """Fit and pickle `sampler`, and then record its results on the last samples."""
    path = FOLDER / f"{name}.pkl"
    if path.exists():
        return
    getattr(sampler, method)(CONTAINERS[container](X[:-n_test]), y)
    X, sampler = X[-n_test:], sampler.compact() if compact else sampler
    record = {"sampler": pickle.dumps(sampler, protocol=4), "X": X}
    record["container"] = container
    record["reconstruction"] = sampler.reconstruct(sampler.sample(X), return_std=True)
    record["score"] = sampler.score(X)
    record["support"] = sampler.get_support()
    record["answers"] = answers(sampler, X)
    path.write_bytes(pickle.dumps(record, protocol=4))


def imputer_answers(imputer, X):
    return {
        "filled": imputer.transform(X, return_std=True),
        **flags(imputer, np.concatenate([X[:-1], X[-1:] + 5])),
    }


def store_imputer(name, X, **parameters):
    """Fit on data with a fifth hidden, and record how the last samples are filled."""
    path = FOLDER / f"imputer-{name}.pkl"
    if path.exists():
        return
    X = np.where(np.random.default_rng(1).random(X.shape) < 0.2, np.nan, X)
    imputer = TensorImputer(**parameters).fit(X)
    X[-2:] = np.nan  # a forecast, if there are dynamics
    record = {"sampler": pickle.dumps(imputer, protocol=4), "X": X[-6:]}
    record["answers"] = imputer_answers(imputer, X[-6:])
    path.write_bytes(pickle.dumps(record, protocol=4))


def store_again(older):
    """Store an older fit as today's release does: it may hold retired records."""
    path = FOLDER / f"{older.stem}-from-{older.parent.name}.pkl"
    if path.exists():
        return
    record = pickle.loads(older.read_bytes())
    record["sampler"] = pickle.dumps(pickle.loads(record["sampler"]), protocol=4)
    path.write_bytes(pickle.dumps(record, protocol=4))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    if not (snapshot := FOLDER / "schema.json").exists():
        lines = (f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in schema().items())
        snapshot.write_text("{\n" + ",\n".join(lines) + "\n}\n")

    X = fields(12, (5, 6))
    X[:, 0, 0] = X[3, 2, 2] = np.nan
    for make in MAKERS:
        store(make.__name__, make(noise_variance=0.01), X, container="map")

    network = PointSampler(
        4,
        max_cost=20,
        costs=np.arange(30.0) % 7 + 1,
        weights=np.arange(30.0),
        min_distance=1.5,
        regions=[(np.arange(30) < 12, 1, 2)],
    )
    classes = PointSampler(3, objective="classification")
    streams = {"tucker": TensorFPSampler(2, 8), "risk": BayesRiskSampler(6)}
    for name, sampler in {**streams, "network": network}.items():
        store(f"unfinished-{name}-stream", sampler, X, 2, "map", "partial_fit")
    store("PointSampler-network", network, X, container="map")
    store("PointSampler-classes", classes, X, container="map", y=list("ab" * 5))

    both = np.stack([X, 1e4 * fields(12, (5, 6), seed=1)], axis=1)
    store("dataset-points", PointSampler(3, read_whole=0), both, container="dataset")
    store("dataset-lstsq", TensorFPSampler(), both, container="dataset")
    store("table", PointSampler(4), fields(12, (10,)), container="table")
    store("nonlinear", PointSampler(4, reconstruction="nonlinear"), surface(160), 10)
    store("history", gauges(), river(320), 20)
    store("history-nonlinear", gauges(reconstruction="nonlinear"), rapids(300), 20)
    drifting = fields(80, (14,), noise=np.linspace(0.05, 0.5, 80)[:, None])
    store("history-under-drift", gauges(3), drifting, 10)
    store("history-hourly", gauges(), river(120), 20, "series")

    rng = np.random.default_rng(0)
    movie = gaussian_filter(rng.normal(size=(80, 5, 6)), (1, 1.5, 1.5))
    wild = movie * rng.lognormal(size=(80, 1, 1))
    store("bounded", PointSampler(4, bounds=(-0.1, None)), wild)
    store("rain", PointSampler(4, reconstruction="nonlinear"), movie.clip(0))
    store("drop", PointSampler(6, on_fault="drop"), movie, 6)
    store("compact", PointSampler(4), movie, 6, "map", compact=True)
    stations = np.where(np.arange(30).reshape(5, 6) % 5 < 3, movie, np.nan)
    extended = PointSampler(3, interpolate=True, exclude=~np.isnan(stations[0]))
    store("interpolate", extended, np.concatenate([stations[:-2], movie[-2:]]))
    stream = PointSampler(3, interpolate=True)
    store("unfinished-interpolate-stream", stream, stations[:12], method="partial_fit")

    mixed = rng.normal(size=(80, 6)) @ rng.normal(size=(6, 6))
    store_imputer("curve", np.sin(rng.uniform(0, 6, (120, 1)) * np.arange(1, 6)))
    store_imputer("table", mixed, on_fault="drop", bounds=(-3, 3))
    store_imputer("walk", mixed.cumsum(axis=0), history=2, causal=True)
    store_imputer("movie", gaussian_filter(rng.normal(size=(80, 8, 9)), 1.3), history=1)
    store_imputer("interpolate", stations, interpolate=True)

    store("limit", PointSampler(max_rmse=0.05), movie[:40])
    stream = PointSampler(max_rmse=0.05)
    store("unfinished-limit-stream", stream, movie[:12], method="partial_fit")
    regression = PointSampler(3, objective="regression")
    store("regression", regression, movie[:30], y=movie[:28, 2, 3])
    priced = BayesRiskSampler(
        read_whole=1, costs={0: np.arange(1.0, 6)}, max_cost=6, valid_range=(-9, 9)
    )
    store("priced-lines", priced, movie[:30])
    waves = fields(12, (5, 6)) + 1j * fields(12, (5, 6), seed=1)
    store("complex-points", PointSampler(4, allow_complex=True), waves)
    store("complex-lstsq", TensorFPSampler(2, 6, allow_complex=True), waves)
    stream = TensorFPSampler(2, 6, allow_complex=True)
    store("unfinished-complex-stream", stream, waves, method="partial_fit")

    hours = np.arange(240)[:, None]
    daily = np.sin(2 * np.pi * hours / 12 + np.arange(4))
    daily += 0.1 * rng.normal(size=(240, 4)).cumsum(axis=0)
    store_imputer("cycles", daily, history=3, max_gap=20, on_fault="drop")
    store_again(FOLDER.with_name("format_3") / "imputer-movie.pkl")

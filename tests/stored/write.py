"""Store one sampler of each kind in the current format, with what it gives.

Run ``python -m tests.stored.write`` for a new format or sampler. Stored files are never
rewritten: they stand for the pickles that users hold.
"""

import pickle
from pathlib import Path

import numpy as np
import xarray as xr

from sksampling import TensorFPSampler
from sksampling._storage import FORMAT

from ..samplers.cases import MAKERS, fields


def store(name, sampler, X):
    """Pickle `sampler` as it is, and then record its results."""
    path = Path(__file__).parent / f"format_{FORMAT}" / f"{name}.pkl"
    if path.exists():
        return
    record = {"sampler": pickle.dumps(sampler, protocol=4), "X": X}
    record["reconstruction"] = sampler.reconstruct(sampler.sample(X), return_std=True)
    record["score"] = sampler.score(X)
    record["support"] = sampler.get_support()
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(pickle.dumps(record, protocol=4))


if __name__ == "__main__":
    X = fields(12, (5, 6))
    X[:, 0, 0] = np.nan
    train = xr.DataArray(X[:10], {"lat": np.arange(5.0)}, ("time", "lat", "lon"))
    for make in MAKERS:
        store(make.__name__, make(noise_variance=0.01).fit(train), X[10:])
    store("unfinished-stream", TensorFPSampler(2, 8).partial_fit(train), X[10:])

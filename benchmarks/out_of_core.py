"""Fit a lazily generated array several times the size of the workers' memory.

Run with ``python benchmarks/out_of_core.py``.
"""

from functools import partial

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from distributed.diagnostics import MemorySampler
from harness import describe_machine, race, save, show

from sksampling import BayesRiskSampler, TensorFPSampler

N_WORKERS, WORKER_BYTES = 2, 10**9
N_CHUNKS, CHUNK = 256, (256, 128, 128)


def draw(seed: int) -> np.ndarray:
    """Draw one chunk of tensors of rank (8, 8), plus noise."""
    rows, columns = np.random.default_rng(0).normal(size=(2, 128, 8))
    rng = np.random.default_rng([1, seed])
    X = rows @ rng.normal(size=(CHUNK[0], 8, 8)) @ columns.T
    X += rng.random(CHUNK)
    return X


def lazy_tensors() -> da.Array:
    return da.map_blocks(
        lambda block_id: draw(block_id[0]),
        chunks=((CHUNK[0],) * N_CHUNKS, *CHUNK[1:]),
        meta=np.empty((0, 0, 0)),
    )


def main() -> None:
    X, held_out, limit = lazy_tensors(), draw(N_CHUNKS), N_WORKERS * WORKER_BYTES
    print(f"{X.nbytes / 1e9:.1f} GB, {X.nbytes / limit:.1f} times the workers' limit")
    samplers = {
        "TensorFPSampler": TensorFPSampler(ranks=8, budget=20),
        "with Bayes": TensorFPSampler(ranks=8, budget=20, reconstruction="bayes"),
        "BayesRiskSampler": BayesRiskSampler(max_measurements=100),
    }
    cluster = LocalCluster(
        n_workers=N_WORKERS,
        threads_per_worker=1,
        memory_limit=WORKER_BYTES,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    trials = []
    with cluster, Client(cluster):
        for name, sampler in samplers.items():
            memory = MemorySampler()
            with memory.sample(name):
                times = race(
                    {"fit": partial(sampler.fit, X), "sum": X.sum().compute}, repeats=1
                )
            trials.append(
                {
                    "sampler": name,
                    "seconds": times["fit"],
                    "against X.sum()": times["fit"] / times["sum"],
                    "peak over limit": memory.to_pandas()[name].max() / limit,
                    "nmse": -sampler.score(held_out),
                }
            )
    show("Out of core", save("out_of_core", trials).set_index("sampler"))


if __name__ == "__main__":
    describe_machine()
    main()

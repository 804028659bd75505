"""Time and memory, as ratios to a floor or a peer in the same run.

Run with ``python benchmarks/speed.py``.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import describe_machine, peak_bytes, race, save, show
from pysensors import SSPOR
from pysensors.basis import SVD

from sksampling import BayesRiskSampler, TensorFPSampler

#: What was measured, what it is compared with, and the two values.
Comparison = tuple[str, str, float, float]

GB = 1e9


def training_tensors() -> np.ndarray:
    """Draw 2000 x 128 x 128 of rank (16, 16) with a decaying spectrum, plus noise."""
    rng = np.random.default_rng(0)
    rows, columns = rng.normal(size=(2, 128, 16)) * 0.8 ** np.arange(16)
    X = rows @ rng.normal(size=(2000, 16, 16)) @ columns.T
    X += rng.normal(scale=0.1, size=X.shape)
    return X


def estimators() -> Iterator[Comparison]:
    X = training_tensors()
    fibres = X.reshape(-1, 128)
    sampler = TensorFPSampler(ranks=(8, 8), budget=20)
    fit, transform = partial(sampler.fit, X), partial(sampler.transform, X)

    def floor() -> Any:
        return fibres.T @ fibres, fibres.T @ fibres

    yield "fit, seconds", "M.T @ M twice", *race({"ours": fit, "floor": floor}, 11)
    yield "fit, extra GB", "X", peak_bytes(fit) / GB, X.nbytes / GB
    times = race({"ours": transform, "copy": X.copy}, 11)
    yield "transform, seconds", "X.copy()", *times
    scores = np.ascontiguousarray(fibres[:, :8])
    product = partial(np.matmul, scores, sampler.factors_[1].T)
    times = race({"ours": transform, "product": product}, 11)
    yield "transform, seconds", "its last matrix product", *times
    yield "transform, GB", "its output", peak_bytes(transform) / GB, X.nbytes / GB

    peer = SSPOR(SVD(n_basis_modes=64, random_state=0), n_sensors=100)
    contestants = {
        "ours": partial(BayesRiskSampler(max_measurements=100).fit, X),
        "peer": partial(peer.fit, X.reshape(len(X), -1), quiet=True, seed=0),
    }
    yield "BayesRiskSampler.fit, seconds", "PySensors", *race(contestants, 3)


def long_mode() -> Iterator[Comparison]:
    X = np.random.default_rng(0).normal(size=(200, 100_000))
    for name, sampler in {
        "lstsq": TensorFPSampler(ranks=8, budget=20),
        "bayes": TensorFPSampler(ranks=8, budget=20, reconstruction="bayes"),
        "BayesRiskSampler": BayesRiskSampler(budget=20),
    }.items():
        peak = peak_bytes(partial(sampler.fit, X)) + X.nbytes
        yield f"200 x 100,000, {name}, GB with X", "1 GB", peak / GB, 1


if __name__ == "__main__":
    describe_machine()
    for part in estimators, long_mode:
        rows = [
            {"what": a, "against": b, "ours": x, "theirs": y, "ratio": x / y}
            for a, b, x, y in part()
        ]
        show(part.__name__, save(f"speed_{part.__name__}", rows).set_index("what"))

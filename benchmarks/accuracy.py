"""Held-out error beside PySensors, with equal numbers of measurements.

Run with ``python benchmarks/accuracy.py``. Every method gets the same splits, and an
entry has the same noise whichever method measures it.
"""

import time
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import real_data
from harness import describe_machine, save, show
from pysensors import SSPOR
from pysensors.basis import SVD
from pysensors.optimizers import QR, TPGR
from scipy.linalg import qr

from sksampling import BayesRiskSampler, PointSampler, RandomSampler, TensorFPSampler
from sksampling.metrics import nmse

DATA = {
    "digits": (real_data.digits, 20),
    "faces": (real_data.faces, 49),
    "air temperature": (real_data.air_temperature, 49),
    "hyperspectral": (real_data.hyperspectral, 100),
}
#: The grids of the methods that do not choose their split from a cap.
GRIDS = {
    "digits": (5, 4),
    "faces": (7, 7),
    "air temperature": (7, 7),
    "hyperspectral": (3, 3, 11),
}
BASIS_SHARES = 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 4  # of the measurements
NOISE_MULTIPLES = None, 1, 3, 10, 30, 100  # of the true level; None is its default

Result = dict[str, Any]


class Trial:
    """One split of a data set, with its noisy test tensors."""

    def __init__(self, X: np.ndarray, seed: int) -> None:
        self.seed = seed
        self.train, self.test = real_data.split(X, seed)
        self.mean = self.train.mean(axis=0)
        self.noise_variance = self.train.var(axis=0).mean() / 1000
        noise = np.random.default_rng(seed).normal(size=self.test.shape)
        self.noisy = self.test + np.sqrt(self.noise_variance) * noise

    def error(self, result: np.ndarray) -> float:
        return nmse(self.test, result.reshape(self.test.shape), self.mean)

    def evaluate(self, method: str, sampler: Any, flat: bool = False) -> Result:
        train, noisy = self.train, self.noisy
        if flat:
            train, noisy = flatten(train), flatten(noisy)
        start = time.perf_counter()
        sampler.set_params(noise_variance=self.noise_variance).fit(train)
        seconds = time.perf_counter() - start
        result, std = sampler.reconstruct(sampler.sample(noisy), return_std=True)
        covered = np.abs(flatten(result) - flatten(self.test)) <= 1.96 * flatten(std)
        return {
            "method": method,
            "setting": "",
            "measurements": sampler.n_measurements_,
            "nmse": self.error(result),
            "coverage": covered[:, ~sampler.get_support()].mean(),
            "seconds": seconds,
        }


def flatten(X: np.ndarray) -> np.ndarray:
    return X.reshape(len(X), -1)


def samplers(trial: Trial, count: int, grid: tuple[int, ...]) -> Iterator[Result]:
    yield trial.evaluate("BayesRisk, grid", BayesRiskSampler(max_measurements=count))
    yield trial.evaluate("BayesRisk, flat", BayesRiskSampler(count), flat=True)
    yield trial.evaluate("points", PointSampler(count))
    yield trial.evaluate("points, flat", PointSampler(count), flat=True)
    # Tensor DEIM: as many directions as indices, chosen by pivoted QR in each mode.
    factors = RandomSampler(ranks=grid).fit(trial.train).factors_
    pivots = [qr(u.T, mode="r", pivoting=True)[1][: u.shape[1]] for u in factors]
    for decoder in "lstsq", "bayes":
        fixed = {"budget": sum(grid), "min_per_mode": grid, "reconstruction": decoder}
        deim = RandomSampler(grid, include=dict(enumerate(pivots)), **fixed)
        yield trial.evaluate(f"pivoted QR, {decoder}", deim)
        yield trial.evaluate(f"SR-CG, {decoder}", TensorFPSampler(**fixed))
        for draw in range(5):
            sampler = RandomSampler(**fixed, random_state=5 * trial.seed + draw)
            yield trial.evaluate(f"random grid, {decoder}", sampler)


def pysensors(trial: Trial, count: int) -> Iterator[Result]:
    """Run PySensors on centred data: once untuned, and with every setting."""
    train, noisy = flatten(trial.train - trial.mean), flatten(trial.noisy - trial.mean)

    def result(name: str, setting: str, model: SSPOR, **options: Any) -> Result:
        centred = model.predict(noisy[:, model.selected_sensors], **options)
        error = trial.error(centred + trial.mean.ravel())
        return {
            "method": name,
            "setting": setting,
            "measurements": len(model.selected_sensors),
            "nmse": error,
        }

    def fitted(basis: SVD, optimizer: Any) -> SSPOR:
        model = SSPOR(basis, optimizer, count)
        return model.fit(train, prefit_basis=True, seed=trial.seed)

    noises = {k: k and k * np.sqrt(trial.noise_variance) for k in NOISE_MULTIPLES}
    limit = min(train.shape) - 1
    for size in sorted({min(round(share * count), limit) for share in BASIS_SHARES}):
        basis = SVD(size, random_state=trial.seed).fit(train)
        models = {"QR": fitted(basis, QR())}
        if size == count:
            yield result("PySensors, untuned", "", models["QR"])
        for multiple, noise in noises.items():
            models[f"TPGR({multiple})"] = fitted(basis, TPGR(count, noise=noise))
        decoders = {f"noise {k}": {"noise": noise} for k, noise in noises.items()}
        decoders["unregularized"] = {"method": "unregularized"}
        for (placer, model), (decoder, options) in product(
            models.items(), decoders.items()
        ):
            setting = f"{size} modes, {placer}, {decoder}"
            try:
                yield result("PySensors, at its best", setting, model, **options)
            except np.linalg.LinAlgError:  # a singular setting cannot be the best
                continue


def main() -> None:
    warnings.filterwarnings("ignore", module="pysensors")
    results = []
    for (name, (load, count)), seed in product(DATA.items(), range(4)):
        trial = Trial(load(), seed)
        for row in *samplers(trial, count, GRIDS[name]), *pysensors(trial, count):
            results.append({"data": name, "seed": seed, **row})
    table = save("accuracy", results).drop(columns="seed")
    means = table.groupby(["data", "method", "setting"]).mean().reset_index()
    # The best setting is picked on the test error, which flatters PySensors.
    best = means.loc[means.groupby(["data", "method"])["nmse"].idxmin()]
    show("Mean over four splits", best.set_index(["data", "method"]))
    seconds = means.groupby(["data", "method"])["seconds"].mean().unstack()
    cost = seconds["points"] / seconds["points, flat"]
    show("Fit time with the structured covariance, over that of flat input", cost)


if __name__ == "__main__":
    describe_machine()
    main()

"""`BayesRiskSampler` on whole lines, with prices and for targets, beside plain methods.

Usage: ``python benchmarks/lines.py [lines] [prices] [targets] [FILE.npz]``. The file
has spectra ``X`` of two modes and one-dimensional targets, and replaces the simulated
ones.
"""

import sys
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import numpy as np
import real_data
from harness import cpu_seconds, describe_machine, save, show
from scipy.ndimage import gaussian_filter, zoom
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sksampling import BayesRiskSampler

Row = dict[str, Any]
NOISE_VARIANCE = 0.05


def k_space(images: np.ndarray, side: int, has_phase: bool) -> np.ndarray:
    """Return the centred transforms of resized images, each with any smooth phase."""
    rng = np.random.default_rng(0)
    images = images[rng.permutation(len(images))[:400]]
    images = zoom(images, (1, side / images.shape[1], side / images.shape[2]), order=1)
    if has_phase:
        axis = np.linspace(-1, 1, side)
        offset, across, down = rng.normal(size=(3, len(images), 1, 1))
        phase = 3 * offset + across * axis + down * axis[:, None]
        images = images * np.exp(1j * phase)
    return np.fft.fftshift(np.fft.fft2(images, norm="ortho"), axes=(1, 2))


def lines() -> Iterator[Row]:
    """Compare a quarter of the lines with as many at the centre and zeros elsewhere."""
    sources = {"faces": real_data.faces(), "mnist": real_data.mnist()}
    for name, side, has_phase in product(sources, (32, 64), (False, True)):
        train, test = real_data.split(k_space(sources[name], side, has_phase), 0)
        outside = np.delete(test, np.s_[3 * side // 8 : 5 * side // 8], axis=1)
        centre_error = np.sum(np.abs(outside) ** 2)
        row: Row = {"images": name, "side": side, "phase": has_phase}

        sampler = BayesRiskSampler(side // 4, read_whole=1, allow_complex=True)
        row["seconds"] = cpu_seconds(lambda s=sampler, X=train: s.fit(X))
        error = np.sum(np.abs(sampler.transform(test) - test) ** 2)
        row["complex"] = error / centre_error

        train, test = (np.stack([X.real, X.imag], axis=-1) for X in (train, test))
        sampler = BayesRiskSampler(side // 4, read_whole=(1, 2)).fit(train)
        row["stacked"] = np.sum((sampler.transform(test) - test) ** 2) / centre_error
        yield row


def bayes_risk(covariance: np.ndarray, entries: np.ndarray) -> float:
    """Return the trace of the posterior covariance, given noisy flat entries."""
    gram = covariance[np.ix_(entries, entries)] + NOISE_VARIANCE * np.eye(len(entries))
    cross = covariance[entries]
    return np.trace(covariance) - np.sum(cross * np.linalg.solve(gram, cross))


def affordable_grids(costs: list[np.ndarray], limit: float) -> Iterator[tuple]:
    """Yield every grid within a limit on its cost."""
    subsets = [
        [
            (rows, prices[list(rows)].sum())
            for count in range(1, len(prices) + 1)
            for rows in combinations(range(len(prices)), count)
        ]
        for prices in costs
    ]
    for choice in product(*subsets):
        grid, spent = zip(*choice)
        if sum(spent) <= limit:
            yield grid


def prices() -> Iterator[Row]:
    """Compare the risk within random prices with that of the best of all grids."""
    for shape, seed in product([(12,), (6, 7), (4, 4, 4)], range(10)):
        rng = np.random.default_rng(seed)
        X = gaussian_filter(rng.normal(size=(1000, *shape)), (0, *[1] * len(shape)))
        X *= rng.uniform(0.5, 1.5, shape) / X.std()
        costs = [rng.lognormal(0, 0.8, size) for size in shape]
        limit = sum(map(min, costs)) + rng.uniform(0.1, 0.3) * sum(map(sum, costs))
        sampler = BayesRiskSampler(
            costs=dict(enumerate(costs)), max_cost=limit, noise_variance=NOISE_VARIANCE
        )
        seconds = cpu_seconds(lambda s=sampler, X=X: s.fit(X))

        covariance = np.cov(X.reshape(len(X), -1).T)
        entries = np.arange(len(covariance)).reshape(shape)
        least = min(
            bayes_risk(covariance, entries[np.ix_(*grid)].ravel())
            for grid in affordable_grids(costs, limit)
        )
        found = bayes_risk(covariance, sampler.get_support(indices=True))
        yield {"shape": str(shape), "ratio": found / least, "seconds": seconds}


def simulated_spectra() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return mixtures of six fluorophores, and the amounts of the two faintest."""
    rng = np.random.default_rng(0)
    excitation, emission = (
        np.exp(-0.5 * ((np.linspace(0, 1, size)[:, None] - rng.random(6)) / width) ** 2)
        for size, width in ((7, 0.25), (100, 0.1))
    )
    amounts = rng.lognormal(0, 0.3, (300, 6))
    X = np.einsum("nk,ik,jk->nij", amounts * 0.6 ** np.arange(6), excitation, emission)
    X += 0.003 * rng.normal(size=X.shape)
    return X, {"fifth": amounts[:, 4], "sixth": amounts[:, 5]}


def targets() -> Iterator[Row]:
    """Compare the RMSE of a ridge after 1 x 3 readings, chosen with y and without."""
    X, columns = simulated_spectra()
    for path in (argument for argument in sys.argv if argument.endswith(".npz")):
        arrays = dict(np.load(path))
        X = arrays["X"].astype(float)
        columns = {key: y for key, y in arrays.items() if y.shape == (len(X),)}
    together = np.column_stack(list(columns.values()))

    for name, y in columns.items():
        squares = {"unsupervised": [], "this target": [], "all targets": []}
        for train, test in KFold(4, shuffle=True, random_state=0).split(X):
            for method, known in zip(squares, (None, y[train], together[train])):
                objective = "reconstruction" if known is None else "regression"
                sampler = BayesRiskSampler(4, min_per_mode=(1, 3), objective=objective)
                readings = sampler.fit(X[train], known).sample(X).reshape(len(X), -1)
                ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-4, 2, 13)))
                ridge.fit(readings[train], y[train])
                squares[method].extend((ridge.predict(readings[test]) - y[test]) ** 2)
        errors = {method: np.mean(values) ** 0.5 for method, values in squares.items()}
        yield {"target": name, **errors}


if __name__ == "__main__":
    describe_machine()
    parts = {"lines", "prices", "targets"}
    parts = parts.intersection(sys.argv) or parts
    if "lines" in parts:
        show("Error over that of the centre lines", save("lines", list(lines())))
    if "prices" in parts:
        by_shape = save("prices", list(prices())).groupby("shape")
        show("Risk over that of exhaustive search", by_shape.agg(["mean", "max"]))
    if "targets" in parts:
        show("RMSE of the targets", save("targets", list(targets())))

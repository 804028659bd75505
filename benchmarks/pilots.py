"""Channel estimation from four pilots, beside the complex LMMSE on the same pilots.

The channel is simulated. To use measured packets, give the path of a ``.npz`` file
whose complex array ``X`` has the shape (packets, subcarriers, ...).
"""

import sys

import numpy as np
from harness import describe_machine, save, show

from sksampling import BayesRiskSampler

N_PILOTS = 4
NOISE_VARIANCE = 0.01  # 20 dB
N_TEST = 200


def circular_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def simulated() -> np.ndarray:
    """Return 600 packets of eight fading paths, at 30 subcarriers and 3 antennas."""
    rng = np.random.default_rng(0)
    by_subcarrier = np.exp(-1j * np.outer(np.arange(30), rng.exponential(0.2, 8)))
    by_antenna = np.exp(1j * np.outer(np.arange(3), rng.uniform(-np.pi, np.pi, 8)))
    gains = circular_normal(rng, 600, 8) * np.exp(-np.arange(8) / 3)
    channels = np.einsum("nk,fk,ak->nfa", gains, by_subcarrier, by_antenna)
    return channels + 0.05 * circular_normal(rng, *channels.shape)


def trial(X: np.ndarray, n_train: int, seed: int) -> dict[str, float]:
    """Return each method's error in decibels, on one random split."""
    rng = np.random.default_rng(seed)
    X = X[rng.permutation(len(X))]
    train = X[:n_train]
    test = X[-N_TEST:]
    noisy = test + np.sqrt(NOISE_VARIANCE) * circular_normal(rng, *test.shape)
    whole = range(1, X.ndim - 1)

    sampler = BayesRiskSampler(
        N_PILOTS, read_whole=whole, allow_complex=True, noise_variance=NOISE_VARIANCE
    ).fit(train)
    sensors = sampler.get_support(indices=True)

    rows = train.reshape(n_train, -1)
    covariance = rows.conj().T @ rows / n_train
    gram = covariance[np.ix_(sensors, sensors)] + NOISE_VARIANCE * np.eye(len(sensors))
    weights = np.linalg.solve(gram, covariance[sensors])
    lmmse = noisy.reshape(N_TEST, -1)[:, sensors] @ weights

    stacker = BayesRiskSampler(
        N_PILOTS,
        include={0: sampler.indices_[0]},
        read_whole=range(1, X.ndim),
        noise_variance=NOISE_VARIANCE / 2,
    ).fit(np.stack([train.real, train.imag], axis=-1))
    stacked = stacker.transform(np.stack([noisy.real, noisy.imag], axis=-1)) @ [1, 1j]

    estimates = {"ours": sampler.transform(noisy), "LMMSE": lmmse, "stacked": stacked}
    power = np.sum(np.abs(test) ** 2)
    return {
        name: 10 * np.log10(np.sum(np.abs(x.reshape(test.shape) - test) ** 2) / power)
        for name, x in estimates.items()
    }


if __name__ == "__main__":
    describe_machine()
    X = np.load(sys.argv[1])["X"].astype(complex) if sys.argv[1:] else simulated()
    X /= np.sqrt(np.mean(np.abs(X) ** 2))
    trials = [
        {"packets": n_train, **trial(X, n_train, seed)}
        for n_train in (10, 30, 200)
        for seed in range(4)
    ]
    table = save("pilots", trials)
    table["ours less LMMSE"] = table["ours"] - table["LMMSE"]
    by_size = table.groupby("packets")
    summary = by_size.mean().assign(worst=by_size["ours less LMMSE"].max())
    show("Error in dB, by the number of training packets", summary)

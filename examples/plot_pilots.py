"""
Pilots for a radio channel
==========================

An OFDM receiver knows the channel only at its pilot subcarriers, and estimates the
rest. Here 30 packets of a simulated indoor channel teach a sampler where to put a few
pilots among 64 subcarriers, each of which is read at three antennas.

The plain methods space the pilots evenly. One interpolates between them, and the other
is the linear estimate of least error (LMMSE) under the sample covariance.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import make_interp_spline

from sksampling import BayesRiskSampler

N_SUBCARRIERS = 64
NOISE_VARIANCE = 0.01  # 20 dB below the channel's power
rng = np.random.default_rng(0)


def circular_normal(*shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


# Each of six paths has a delay, an angle and a mean power, and fades between packets.
delays = np.array([0, 0.7, 1.6, 2.9, 4.1, 5.8]) / N_SUBCARRIERS
powers = np.exp(-np.arange(6) / 2)
by_subcarrier = np.exp(-2j * np.pi * np.outer(np.arange(N_SUBCARRIERS), delays))
by_antenna = np.exp(1j * np.outer(np.arange(3), rng.uniform(-np.pi, np.pi, 6)))
gains = circular_normal(530, 6) * np.sqrt(powers / powers.sum())
channels = np.einsum("nk,fk,ak->nfa", gains, by_subcarrier, by_antenna)
received = channels + np.sqrt(NOISE_VARIANCE) * circular_normal(*channels.shape)
train = channels[:30]
truth = channels[30:]
noisy = received[30:]


def interpolated(pilots: np.ndarray) -> np.ndarray:
    spline = make_interp_spline(pilots, noisy[:, pilots], k=1, axis=1)
    return spline(np.arange(N_SUBCARRIERS))


def lmmse(pilots: np.ndarray) -> np.ndarray:
    rows = train.reshape(len(train), -1)
    read = train[:, pilots].reshape(len(train), -1)
    gram = read.conj().T @ read + len(train) * NOISE_VARIANCE * np.eye(read.shape[1])
    weights = np.linalg.solve(gram, read.conj().T @ rows)
    return (noisy[:, pilots].reshape(len(noisy), -1) @ weights).reshape(truth.shape)


def decibels(estimate: np.ndarray) -> float:
    error = np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2)
    return 10 * np.log10(error)


# %%
# ``read_whole=1`` says that a pilot is read at every antenna, so the budget counts
# subcarriers alone.

counts = [2, 3, 4, 6, 8]
errors = {"chosen pilots": [], "even pilots, LMMSE": [], "even pilots, linear": []}
samplers = {}
for count in counts:
    sampler = BayesRiskSampler(
        count, read_whole=1, allow_complex=True, noise_variance=NOISE_VARIANCE
    )
    samplers[count] = sampler.fit(train)
    even = ((np.arange(count) + 0.5) * N_SUBCARRIERS / count).astype(int)
    errors["chosen pilots"].append(decibels(sampler.transform(noisy)))
    errors["even pilots, LMMSE"].append(decibels(lmmse(even)))
    errors["even pilots, linear"].append(decibels(interpolated(even)))

# %%
# The error bars are real: each is the root mean square of an error's modulus.

sampler = samplers[4]
pilots = sampler.indices_[0]
estimate, std = sampler.reconstruct(sampler.sample(noisy[:1]), return_std=True)
size = np.abs(estimate[0, :, 0])
margin = 2 * std[0, :, 0]

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.plot(np.abs(truth[0, :, 0]), "k", label="truth")
left.plot(size, "C0", label="estimate")
left.fill_between(range(N_SUBCARRIERS), size - margin, size + margin, alpha=0.25)
left.plot(pilots, np.abs(noisy[0, pilots, 0]), "oC0", label="four noisy pilots")
left.set(xlabel="subcarrier", ylabel="gain", title="One packet at one antenna")
left.legend()
for name, values in errors.items():
    right.plot(counts, values, "o-", label=name)
right.set(xlabel="pilots", ylabel="error (dB)", title="500 later packets")
right.legend()
plt.show()

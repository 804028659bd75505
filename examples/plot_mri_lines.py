"""
Lines of k-space
================

An MRI scanner reads the Fourier transform of an image a line at a time, and each line
takes time. Here 150 simulated slices teach a sampler which 8 of 32 lines to read.

The plain method reads the 8 lines at the centre, which hold most of the energy, and
sets the others to zero.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit

from sksampling import BayesRiskSampler

SIDE = 32
N_LINES = 8
rng = np.random.default_rng(0)
rows, columns = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]


def ellipse(centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
    distance = np.hypot((rows - centre[0]) / radii[0], (columns - centre[1]) / radii[1])
    return expit((1 - distance) * radii.min() * 40)


def head() -> np.ndarray:
    """Draw a skull, a brain, two ventricles and a few lesions."""
    centre = rng.normal(0, 0.03, 2)
    radii = rng.normal([0.85, 0.7], 0.04)
    image = ellipse(centre, radii) - 0.5 * ellipse(centre, radii - 0.12)
    for offset in (-0.18, 0.18):
        size = rng.uniform(0.7, 1.3, 2) * [0.28, 0.1]
        image -= 0.35 * ellipse(np.add(centre, [0, offset]), size)
    for _ in range(3):
        image += 0.4 * ellipse(rng.uniform(-0.45, 0.45, 2), rng.uniform(0.06, 0.14, 2))
    return image


def to_images(k_space: np.ndarray) -> np.ndarray:
    return np.abs(np.fft.ifft2(np.fft.ifftshift(k_space, axes=(1, 2))))


slices = np.array([head() for _ in range(200)])
k_space = np.fft.fftshift(np.fft.fft2(slices), axes=(1, 2))
train = k_space[:150]
test = k_space[150:]

# %%
# ``read_whole=1`` says that a line is read along its whole length, so the budget counts
# lines.

sampler = BayesRiskSampler(N_LINES, read_whole=1, allow_complex=True).fit(train)
rebuilt = sampler.reconstruct(sampler.sample(test))

centre_lines = np.arange(N_LINES) + (SIDE - N_LINES) // 2
zero_filled = np.zeros_like(test)
zero_filled[:, centre_lines] = test[:, centre_lines]

# %%
# These images are real, so each line tells of the one opposite it. The sampler learns
# that from the data. A scanner's images also have a phase, which weakens the symmetry.

methods = {
    "all lines": (np.arange(SIDE), test),
    "centre lines": (centre_lines, zero_filled),
    "chosen lines": (sampler.indices_[0], rebuilt),
}
spectrum = np.log(np.abs(test[0]))
figure, axes = plt.subplots(2, 3, figsize=(8, 5.6), layout="constrained")
for (top, bottom), (name, (lines, estimate)) in zip(axes.T, methods.items()):
    read = np.full(spectrum.shape, np.nan)
    read[lines] = spectrum[lines]
    top.imshow(read, vmin=spectrum.min(), vmax=spectrum.max())
    top.set(title=name, xticks=[], yticks=[])
    error = np.linalg.norm(estimate - test) / np.linalg.norm(test)
    bottom.imshow(to_images(estimate)[0], cmap="gray", vmin=0, vmax=1)
    bottom.set(xlabel=f"error on 50 new slices: {error:.1%}", xticks=[], yticks=[])
plt.show()

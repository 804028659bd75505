"""
Rebuild more from the same sensors
==================================

Handwritten digits are not Gaussian: they come in ten shapes, and ink is never negative.
``reconstruction="nonlinear"`` learns such structure, with nothing to tune. The data are
the UCI digits of E. Alpaydin and C. Kaynak, as shipped with scikit-learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from sksampling import PointSampler
from sksampling.metrics import nmse

train, test = train_test_split(load_digits().images / 16, test_size=0.2, random_state=0)

# %%
# Both samplers choose the same 12 pixels, and differ only in how they rebuild the rest.

linear = PointSampler(12).fit(train)
nonlinear = PointSampler(12, reconstruction="nonlinear").fit(train)
print(f"Linear NMSE    {-linear.score(test):.3f}")
print(f"Nonlinear NMSE {-nonlinear.score(test):.3f}")

# %%
# Each digit gets its own error bars, which are wide where its strokes are in doubt.

result, std = nonlinear.reconstruct(nonlinear.sample(test), return_std=True)
measured = nonlinear.get_support().reshape(8, 8)
covered = np.abs(result - test) <= 1.96 * std
print(f"95% intervals cover {covered[:, ~measured].mean():.1%} of the other pixels")

rows = {
    "Original": test,
    "Measured": np.where(measured, test, np.nan),
    "Linear": linear.reconstruct(linear.sample(test)),
    "Nonlinear": result,
    "Its std": std,
}
figure, axes = plt.subplots(5, 9, figsize=(9, 5), layout="constrained")
for panels, (name, images) in zip(axes, rows.items()):
    panels[0].set_ylabel(name)
    colours, top = ("Reds", 0.5) if images is std else ("gray_r", 1)
    for ax, image in zip(panels, images):
        ax.imshow(image, cmap=colours, vmin=0, vmax=top)
        ax.set(xticks=[], yticks=[], facecolor="lightsteelblue")
plt.show()

# %%
# A dead sensor is a NaN, and may be a different one in every sample.

readings = nonlinear.sample(test)
dead = np.random.default_rng(0).integers(12, size=len(test))
readings[np.arange(len(test)), dead] = np.nan
for name, sampler in {"Linear": linear, "Nonlinear": nonlinear}.items():
    error = nmse(test, sampler.reconstruct(readings), train.mean(axis=0))
    print(f"{name} NMSE with one dead sensor {error:.3f}")

"""
Rebuild digits from 20 pixels
=============================

Choose 9 rows and columns of an 8 x 8 image, measure where they cross, and rebuild the
rest. The data are the UCI handwritten digits of E. Alpaydin and C. Kaynak, as shipped
with scikit-learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import ShuffleSplit, cross_val_score, train_test_split

from sksampling import BayesRiskSampler, FFWSampler, GreedyFPSampler, TensorFPSampler

X = load_digits().images / 16

# %%
# The first three samplers are the paper's: they lower the frame potential and rebuild
# by least squares. The last chooses its grid and its decoder for least error. Always
# answering with the mean image would have an NMSE of 1.

model = {"ranks": (3, 3), "min_per_mode": (4, 4), "budget": 9}
samplers = [
    TensorFPSampler(**model),
    GreedyFPSampler(**model),
    FFWSampler(**model),
    BayesRiskSampler(max_measurements=20),
]
splits = ShuffleSplit(n_splits=16, test_size=0.2, random_state=0)  # as in the paper
for sampler in samplers:
    errors = -cross_val_score(sampler, X, cv=splits)
    print(
        f"{type(sampler).__name__:<17} held-out NMSE {errors.mean():.3f} "
        f"(from {errors.min():.3f} to {errors.max():.3f})"
    )

# %%
# Each row shows a sampler's grid on the first digit, and then its reconstructions.

train, test = train_test_split(X, test_size=0.2, random_state=0)
shown = test[:8]
figure, axes = plt.subplots(5, 9, figsize=(9, 5.2), layout="constrained")
rows = {"Original": shown}
for sampler in samplers:
    sampler.fit(train)
    grid = np.where(sampler.get_support().reshape(8, 8), shown[:1], np.nan)
    name = type(sampler).__name__.removesuffix("Sampler")
    rows[name] = [*grid, *sampler.reconstruct(sampler.sample(shown))]
for panels, (name, images) in zip(axes, rows.items()):
    panels = panels[-len(images) :]
    panels[0].set_ylabel(name)
    for ax, image in zip(panels, images):
        ax.imshow(image, cmap="gray_r", vmin=0, vmax=1)
        ax.set(xticks=[], yticks=[], facecolor="lightsteelblue")
axes[0, 0].set_axis_off()
axes[0, 0].text(0.5, 0, "Measured", ha="center")
figure.savefig("digits_reconstruction.png", dpi=90)
print("Saved digits_reconstruction.png")

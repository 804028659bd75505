"""
Rows, columns and bands of hyperspectral patches
================================================

A patch of 6 x 6 pixels in 200 bands has 7,200 entries, and we can afford 100. The
sampler decides how to share them between space and spectrum. The data are Indian
Pines, by M. F. Baumgardner, L. L. Biehl and D. A. Landgrebe (2015,
doi:10.4231/R7RX991C), as shipped with TensorLy.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from sklearn.model_selection import train_test_split
from tensorly.datasets import load_indian_pines

from sksampling import BayesRiskSampler
from sksampling.plotting import DesignDisplay, ReconstructionDisplay

scene = np.asarray(load_indian_pines().tensor[:144, :144])
patches = scene.reshape(24, 6, 24, 6, 200).swapaxes(1, 2).reshape(-1, 6, 6, 200)
patches = xr.DataArray(patches, dims=("patch", "row", "column", "band"))
train, test = train_test_split(patches, test_size=0.2, random_state=0)

sampler = BayesRiskSampler(max_measurements=100).fit(train)
print("Grid:", " x ".join(str(len(rows)) for rows in sampler.indices_))
print(f"Held-out NMSE: {-sampler.score(test):.3f}")
DesignDisplay.from_estimator(sampler)

# %%
# One measured band of two patches.

ReconstructionDisplay.from_estimator(sampler, test, n_samples=2)

# %%
# The spectrum of one measured pixel in each.

ReconstructionDisplay.from_estimator(sampler, test, n_samples=2, modes=["band"])
plt.show()

"""
Sea temperature, with land and error bars
=========================================

Place 20 buoys in the equatorial Pacific, around land and outside a band that is out
of reach. The data are the Met Office's OSTIA monthly analysis, from
iris-sample-data (British Crown copyright, Open Government Licence).
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from sklearn.model_selection import train_test_split

from sksampling import PointSampler
from sksampling.plotting import DesignDisplay, ReconstructionDisplay

dataset = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
temperature = dataset["surface_temperature"].sel(longitude=slice(120, 285))
train, test = train_test_split(temperature, test_size=0.2, random_state=0)

# %%
# Land is NaN in every month and needs no care. The band is still rebuilt.

out_of_reach = (temperature.longitude > 160) & (temperature.longitude < 200)
sampler = PointSampler(20, noise_variance=0.05**2, exclude=out_of_reach).fit(train)

_, ax = plt.subplots(figsize=(11, 2.2), layout="constrained")
DesignDisplay.from_estimator(sampler, ax=ax)
ax.axvspan(160, 200, facecolor="none", edgecolor="white", hatch="//")
ax.set_title(f"{sampler.n_measurements_} buoys, none in the hatched band", pad=14)

# %%
# Rebuild the held-out months from noisy readings, with error bars.


def report(months: xr.DataArray) -> None:
    readings = sampler.sample(months)
    readings += np.random.default_rng(0).normal(0, 0.05, readings.shape)
    estimate, std = sampler.reconstruct(readings, return_std=True)
    error = abs(estimate - months)
    covered = (error <= 1.96 * std).sum() / error.count()
    print(f"Mean error {error.mean():.2f} K; {covered:.0%} within the 95% interval")


report(test)
ReconstructionDisplay.from_estimator(sampler, test, n_samples=1, kind="std")
plt.show()

# %%
# The bars assume that new tensors resemble the training ones. The last ten months do
# not resemble the 44 before them, and there the bars are too narrow.

sampler.fit(temperature[:44])
report(temperature[44:])

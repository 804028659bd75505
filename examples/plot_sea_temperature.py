"""
Sea temperature, with land and error bars
=========================================

Place up to 55 buoys in the tropical oceans, around land and outside a band that is
out of reach. The data are the Met Office's OSTIA monthly analysis, from
iris-sample-data (British Crown copyright, Open Government Licence).
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from sklearn.model_selection import train_test_split

from sksampling import BayesRiskSampler
from sksampling.plotting import DesignDisplay, ReconstructionDisplay

dataset = xr.load_dataset(f"{iris_sample_data.path}/ostia_monthly.nc")
temperature = dataset["surface_temperature"]
train, test = train_test_split(temperature, test_size=0.2, random_state=0)

# %%
# Land is NaN in every month and needs no care. Modes can be given by name.

out_of_reach = (temperature.longitude > 160) & (temperature.longitude < 200)
sampler = BayesRiskSampler(
    max_measurements=55,
    noise_variance=0.05**2,
    exclude={"longitude": np.flatnonzero(out_of_reach)},
).fit(train)
for name, values in sampler.coords_.items():
    print(name, values.round(1))

_, ax = plt.subplots(figsize=(10, 3), layout="constrained")
DesignDisplay.from_estimator(sampler, ax=ax)
ax.axvspan(160, 200, facecolor="none", edgecolor="white", hatch="//")
ax.set_title(f"{sampler.n_measurements_} buoys, none in the hatched band")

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
ReconstructionDisplay.from_estimator(sampler, test, n_samples=2, kind="std")
plt.show()

# %%
# The bars assume that new tensors resemble the training ones. The last ten months do
# not resemble the 44 before them, and there the bars are too narrow.

sampler.fit(temperature[:44])
report(temperature[44:])

"""
From a table of stations to a map and new sites
===============================================

Forty stations have records, and nothing else was ever measured. Draw the map between
them with its uncertainty, and choose eight sites for new stations. So that the result
can be checked, the records are cut from the Met Office's yearly air temperatures under
the A1B scenario, from iris-sample-data (British Crown copyright, Open Government
Licence).
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from sklearn.model_selection import train_test_split

from sksampling import PointSampler

path = f"{iris_sample_data.path}/A1B_north_america.nc"
field = xr.load_dataset(path)["air_temperature"].astype(float) - 273.15
grid = field[0].to_dataframe().reset_index()[["latitude", "longitude"]].astype(float)
grid.index = [f"cell {number}" for number in grid.index]
truth = pd.DataFrame(field.values.reshape(len(field), -1), columns=grid.index)
past, later = train_test_split(truth, test_size=0.2, random_state=0)

# %%
# The input is two tables: where the stations are, and a column of records for each.

stations = grid.sample(40, random_state=0)
records = past[stations.index]
print(stations.head(3), records.iloc[:3, :5].round(1), sep="\n\n")

# %%
# The places to map become columns of NaN, and all places get a position. Here the
# stations lie on the grid. If yours do not, use ``pd.concat([stations, grid])``.

sampler = PointSampler(
    n_points=len(stations) + 8,
    include=stations.index,
    interpolate=True,
    positions=grid,
    metric="haversine",
    weights=np.cos(np.deg2rad(grid["latitude"])),
    min_distance=300,
).fit(records.reindex(columns=grid.index))

new = sampler.sensor_table().query("not included")
print(new.round(3).to_string(index=False))

# %%
# Until the new stations are built their readings are NaN, like any dead sensor's.

planned = later.iloc[:, sampler.get_support()]
today = planned[stations.index].reindex(columns=planned.columns)
results = {}
for name, readings in {"today": today, "with the new sites": planned}.items():
    estimate, std = results[name] = sampler.reconstruct(readings, return_std=True)
    errors = (estimate - later.values)[:, ~sampler.get_support()]
    covered = np.abs(errors) < 1.96 * std[:, ~sampler.get_support()]
    rmse = np.sqrt(np.mean(errors**2))
    print(f"{name}: RMSE {rmse:.2f} °C; the 95% intervals cover {covered.mean():.0%}")

# %%
# Most of the error that remains is in the mountains. With a map of the altitude, passed
# as ``covariates``, the stations could tell of those too.

_, axes = plt.subplots(1, 3, figsize=(13, 3.6), sharey=True, layout="constrained")
bars = {"cmap": "magma", "vmin": 0, "vmax": results["today"][1].max()}
panels = [
    ("One year's map, today (°C)", results["today"][0], {"cmap": "coolwarm"}),
    ("Its standard deviation", results["today"][1], bars),
    ("The same, with the new sites", results["with the new sites"][1], bars),
]
for ax, (title, values, style) in zip(axes, panels):
    layer = values[0].reshape(field.shape[1:])
    plt.colorbar(ax.pcolormesh(field.longitude, field.latitude, layer, **style))
    ax.scatter("longitude", "latitude", data=stations, c="w", ec="k", s=18)
    ax.set(title=title, xlabel="longitude")
axes[0].set(ylabel="latitude")
axes[2].scatter("longitude", "latitude", data=new, marker="*", s=120, c="c", ec="k")
plt.show()

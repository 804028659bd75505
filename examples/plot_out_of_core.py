"""
Larger than memory, with Dask
=============================

A Dask array is fitted a block at a time on the current scheduler, and its
reconstruction stays lazy. The data are synthetic: random waves, generated on demand.
There are 650 MB of them; the memory needed does not grow with their number.
"""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np

from sksampling import MSEGreedySampler
from sksampling.plotting import ReconstructionDisplay

waves = np.cos(np.outer(np.linspace(0, np.pi, 128), np.arange(6))) / np.arange(1, 7)


def draw(block_id: tuple[int, ...]) -> np.ndarray:
    rng = np.random.default_rng(block_id)
    fields = waves @ rng.normal(size=(250, 6, 6)) @ waves.T
    return fields + rng.normal(0, 0.05, fields.shape)


X = da.map_blocks(draw, chunks=((250,) * 20, 128, 128), meta=np.empty((0, 0, 0)))
train, test = X[:-250], X[-250:]

sampler = MSEGreedySampler(ranks=6, budget=24).fit(train)
print(f"{sampler.n_measurements_} measurements, NMSE {-sampler.score(test):.4f}")
print(sampler.transform(X))

# %%
# Without Dask, hand the batches to ``partial_fit``. The grid is chosen only when it is
# asked for.

streamed = MSEGreedySampler(ranks=6, budget=24)
for batch in range(19):
    streamed.partial_fit(draw((batch, 0, 0)))
print("The same grid:", np.array_equal(streamed.get_support(), sampler.get_support()))

ReconstructionDisplay.from_estimator(sampler, test, n_samples=2)
plt.show()

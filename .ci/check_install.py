"""Run the main job on an installation that has no extras."""

import sys
from importlib.util import find_spec
from pathlib import Path

from sklearn.datasets import load_digits

import sksampling

package = Path(sksampling.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists()
assert not any(map(find_spec, ["matplotlib", "xarray", "dask", "tqdm"]))

X = load_digits().images
for sampler in (
    sksampling.TensorFPSampler(ranks=3, budget=9, min_per_mode=4),
    sksampling.BayesRiskSampler(max_measurements=20),
):
    error = -sampler.fit(X[:1500]).score(X[1500:])
    print(f"{type(sampler).__name__}: NMSE {error:.3f}")
    assert error < 0.8

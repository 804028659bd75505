"""
Known factors, and a certified gap
==================================

When theory gives the factors, no training data are needed. A lower bound then proves
how far a design can be from the least frame potential. The factors here are synthetic:
the generic family of the paper.
"""

import matplotlib.pyplot as plt
import numpy as np

from sksampling import TensorFPSampler, design
from sksampling.datasets import make_clustered_factors

factors = make_clustered_factors(random_state=0)
limits = {"budget": 42, "min_per_mode": (10, 11, 12)}
designs = {
    "MSE-greedy": design.mse_greedy(factors, **limits),
    "Greedy-FP": design.greedy_fp(factors, **limits),
    "SR-CG": design.sr_cg(factors, **limits),
    "SR-CG, tabu": design.sr_cg(factors, **limits, refine="tabu"),
}
bound = design.frame_potential_bound(factors, **limits, method="semidefinite")

# %%
# The least frame potential gives all spare indices to one mode. Least squares would
# rather have them spread, so the lowest frame potential is not the lowest error.

names = [f"{name}\n{tuple(map(len, d.indices))}" for name, d in designs.items()]
gaps = [100 * (d.frame_potential / bound - 1) for d in designs.values()]
errors = [design.least_squares_mse(factors, d.indices) for d in designs.values()]
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
left.bar_label(left.bar(names, gaps), fmt="%.1f")
left.set_ylabel("Frame potential above the bound (%)")
right.bar_label(right.bar(names, errors, color="C1"), fmt="%.0f")
right.set_ylabel("Least-squares MSE at unit noise")
for ax in left, right:
    ax.margins(y=0.1)

# %%
# An estimator rebuilds tensors from known factors too. It takes only the mean and the
# error bars from ``fit``, so one tensor of zeros will do.

sampler = TensorFPSampler(factors=factors, refine="tabu", **limits)
sampler.fit(np.zeros((1, 80, 90, 100)))
core = np.random.default_rng(0).normal(size=(1, 6, 7, 8))
X = np.einsum("nabc,ia,jb,kc->nijk", core, *factors, optimize=True)
print(f"Measuring {sampler.n_measurements_:,} of {X.size:,} entries")
print(f"Largest error: {np.abs(sampler.transform(X) - X).max():.0e}")
print(f"By the quicker, convex bound: within {sampler.certified_gap():.1%} of the best")
plt.show()

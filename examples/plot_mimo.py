"""
Antennas and symbols in a multi-user MIMO receiver
==================================================

Twelve users send to a planar array of 16 x 16 antennas, each spreading its message over
32 symbols with its own code. The received tensor has one complex term for each user:
a diagonal core. We choose the rows and columns of antennas, and the symbols, that the
receiver listens to. The channel is simulated.
"""

import matplotlib.pyplot as plt
import numpy as np

from sksampling import design

rng = np.random.default_rng(0)
n_users, n_antennas, n_symbols = 12, 16, 32
directions = rng.uniform(-0.7, 0.7, (2, 1, n_users))
steering = np.exp(1j * np.pi * np.arange(n_antennas)[:, None] * directions)
codes = rng.choice([-1, 1], (n_symbols, n_users))
factors = [*steering, codes]

messages = 1j ** rng.integers(4, size=(40, n_users))
X = np.einsum("nk,ik,jk,sk->nijs", messages, *factors, optimize=True)
received = X + 0.5 * (rng.normal(size=X.shape) + 1j * rng.normal(size=X.shape))


def error(indices: tuple[np.ndarray, ...]) -> float:
    """Rebuild the noiseless tensors from a grid, and return the NMSE."""
    Y = received[(..., *np.ix_(*indices))]
    rebuilt = design.reconstruct(factors, indices, Y, core="diagonal")
    return np.mean(np.abs(rebuilt - X) ** 2) / np.mean(np.abs(X) ** 2)


# %%
# No mode needs as many indices as there are users: together they tell the users apart.
# The random grids have the same number of indices in each mode as Greedy-FP's.

budgets = range(9, 17)
chosen = [
    design.greedy_fp(factors, b, min_per_mode=3, core="diagonal") for b in budgets
]
sizes = [tuple(map(len, grid.indices)) for grid in chosen]
draws = [
    [
        design.random_design(
            factors, sum(size), min_per_mode=size, core="diagonal", random_state=seed
        )
        for size in sizes
    ]
    for seed in range(10)
]
errors = [error(grid.indices) for grid in chosen]
random_errors = [[error(grid.indices) for grid in draw] for draw in draws]

_, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3.8), width_ratios=(3, 2), layout="constrained"
)
entries = np.prod(sizes, axis=1)
low, median, high = np.percentile(random_errors, [10, 50, 90], axis=0)
left.semilogy(entries, errors, "o-", label="Greedy-FP")
left.semilogy(entries, median, "o-", label="random: median, and 10% to 90%")
left.fill_between(entries, low, high, color="C1", alpha=0.2, linewidth=0)
left.set(xlabel=f"Entries measured, of {X[0].size:,}", ylabel="NMSE")
left.legend()

rows, columns, symbols = chosen[-1].indices
right.plot(*np.indices((n_antennas,) * 2).reshape(2, -1), ".", color="0.8")
right.plot(*(axis.ravel() for axis in np.meshgrid(columns, rows)), "o")
right.set(xlabel="Antenna column", ylabel="Antenna row", aspect="equal")
right.locator_params(integer=True)
right.set_title(f"{entries[-1]} entries: these, on {len(symbols)} symbols")
plt.show()

"""mpirun -n 4 python examples/portfolio.py: desks with private histories agree on a portfolio.

F_i(w) = −mean return + RISK·variance on the simplex, with a batched oracle that serves all
realizations in one call.
"""

import numpy as np
from mpi4py import MPI

import dsmd_mpi

ASSETS, RISK = 6, 2.0
RETURN = np.array([0.02, 0.04, 0.05, 0.07, 0.09, -0.03])
VOLATILITY = np.array([0.02, 0.06, 0.10, 0.16, 0.25, 0.20])

history = np.random.default_rng(MPI.COMM_WORLD.rank).normal(RETURN, VOLATILITY, (1000, ASSETS))
mean = history.mean(axis=0)


def gradient(w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """w is (realization, asset), and each row samples its own year."""
    surprise = history[rng.integers(len(history), size=len(w))] - mean
    return 2 * RISK * surprise * (surprise * w).sum(axis=1, keepdims=True) - mean


def cost(w: np.ndarray) -> float:
    return float(RISK * np.var(history @ w) - mean @ w)


result = dsmd_mpi.solve(
    gradient, cost=cost, batched=True, dim=ASSETS, set="simplex", realizations=8
)
if result.results is not None:
    print("weights:", result.w.round(3))

"""mpirun -n 4 python examples/custom_oracle.py: the median of numbers that no rank shares."""

import numpy as np
from mpi4py import MPI

import dsmd_mpi

samples = np.random.default_rng(MPI.COMM_WORLD.rank).normal([1, -2], size=(500, 2))  # private


def subgradient(w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of F_i(w) = mean ‖w − sample‖₁, from one sample."""
    return np.sign(w - samples[rng.integers(len(samples))])


result = dsmd_mpi.solve(subgradient, dim=2)
if MPI.COMM_WORLD.rank == 0:
    print("median:", result.w.round(1))

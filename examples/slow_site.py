"""mpirun -n 4 python examples/slow_site.py: one site is ten times slower than the others."""

import time

import numpy as np
from mpi4py import MPI

import dsmd_mpi

centres = np.random.default_rng(0).uniform(-1, 1, (MPI.COMM_WORLD.size, 10))


def gradient(w: np.ndarray, agent: int, rng: np.random.Generator) -> np.ndarray:
    """Of ½‖w − centre‖², whose curvature is 1."""
    time.sleep(0.01 if agent == 0 else 0.001)
    return w - centres[agent] + rng.normal(scale=0.1, size=w.shape)


for asynchronous in False, True:
    results = dsmd_mpi.solve(
        gradient,
        dim=10,
        sigma_f=1,
        optimum=centres.mean(axis=0),
        method="dsmd",
        iterations=252,
        asynchronous=asynchronous,
        quiet=True,
    ).results
    if results is not None:
        error = np.asarray(results.trace().error)[-1].mean()
        mode = "asynchronous" if asynchronous else "in lock step"
        print(f"{mode}: error {error:.1e} after {results.seconds:.1f} s")

"""Vehicles charge overnight under one cap. Each keeps its arrival, its need and its tariff."""

import cvxpy as cp
import numpy as np

import dsmd_mpi

VEHICLES, SLOTS, CAP = 16, 24, 24.0  # half-hour slots from 20:00; kW
tariff = 0.2 + 0.08 * np.cos(np.arange(SLOTS) / SLOTS * 2 * np.pi - 0.5)


def vehicle(agent: int) -> dsmd_mpi.LocalProblem:
    rng, power = np.random.default_rng(agent), cp.Variable(SLOTS, nonneg=True)
    plugged_in = np.arange(SLOTS) >= rng.integers(8)
    limits = [power <= 7 * plugged_in, cp.sum(power) / 2 >= rng.uniform(6, 18)]
    bill = cp.Minimize(tariff @ power / 2 + 1e-3 * cp.sum_squares(power))
    cap = dsmd_mpi.Total(power) <= CAP
    return dsmd_mpi.LocalProblem(cp.Problem(bill, limits), coupling=[cap])


result = dsmd_mpi.solve(problem=vehicle, agents=VEHICLES, output="runs/charging", overwrite=True)
if result.results and (resources := result.results.trace().resources):
    print(f"peak: {max(resources[0].left):.2f} kW; all bills: {result.objective:.2f}")

"""Economic dispatch: generators with private costs and limits meet their towns' demand together."""

import cvxpy as cp
from mpi4py import MPI

import dsmd_mpi

me = MPI.COMM_WORLD.rank
power = cp.Variable()
mine = cp.Problem(cp.Minimize(0.1 * power**2 + (10 + 3 * me) * power), [power >= 0, power <= 65])
demand = dsmd_mpi.Total(power) >= 185
result = dsmd_mpi.solve(problem=dsmd_mpi.LocalProblem(mine, coupling=[demand]))
if me == 0:
    print(f"price: {result.prices[0]:.1f} $/MWh; generator 0 makes {power.value:.1f} MW")

"""Model predictive control of a platoon. Each step starts from the last one's answer.

A vehicle shares its planned positions only with the one behind it. Draws platoon.png.
"""

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import dsmd_mpi

VEHICLES, HORIZON, STEPS, DT, GAP = 4, 10, 30, 0.5, 12.0  # seconds; metres


class Vehicle:
    def __init__(self, number: int) -> None:
        self.state = cp.Parameter(2, value=np.array([-GAP * number, 15.0]))
        self.wanted = cp.Parameter(value=15.0)
        self.x, self.v = cp.Variable(HORIZON + 1), cp.Variable(HORIZON + 1)
        push = cp.diff(self.v) / DT
        rules = [cp.hstack([self.x[0], self.v[0]]) == self.state, cp.abs(push) <= 3]
        rules.append(cp.diff(self.x) == DT * (self.v[:-1] + self.v[1:]) / 2)
        cost = cp.sum_squares(push)
        shared: dict[int, cp.Expression] = {}
        if number == 0:
            cost += 3 * cp.sum_squares(self.v - self.wanted)
        else:
            ahead = shared[number - 1] = cp.Variable(HORIZON)
            cost += cp.sum_squares(ahead - self.x[1:] - GAP)
            rules.append(ahead - self.x[1:] >= 8)
        if number < VEHICLES - 1:
            shared[number] = self.x[1:]
        self.model = dsmd_mpi.LocalProblem(cp.Problem(cp.Minimize(cost + 1), rules), shared=shared)
        self.speeds = [15.0]

    def drive(self) -> None:
        """One step of the plan, in a frame that moves with the traffic."""
        self.state.value = cp.hstack([self.x[1] - DT * self.wanted, self.v[1]]).value
        self.speeds.append(np.asarray(self.v.value)[1])


mine: dict[int, Vehicle] = {}


def model(agent: int) -> dsmd_mpi.LocalProblem:
    if agent not in mine:
        mine[agent] = Vehicle(agent)
    return mine[agent].model


result, rounds = None, []
for step in range(STEPS):
    result = dsmd_mpi.solve(
        problem=model, agents=VEHICLES, start=result, tolerance=1e-3, quiet=True
    )
    rounds.append(result.results.rounds if result.results else 0)
    for vehicle in mine.values():
        vehicle.drive()
        vehicle.wanted.value = 22.0 if step < 14 else 12.0

found = MPI.COMM_WORLD.gather({number: vehicle.speeds for number, vehicle in mine.items()})
if found:
    speeds = {number: own for part in found for number, own in part.items()}
    print(f"last speed: {speeds[VEHICLES - 1][-1]:.1f} m/s; median rounds: {np.median(rounds):.0f}")
    figure = Figure(figsize=(6, 3.2), layout="constrained")
    axes = figure.subplots()
    for number, own in sorted(speeds.items()):
        axes.plot(DT * np.arange(STEPS + 1), own, label=f"vehicle {number}")
    axes.set(xlabel="seconds", ylabel="speed, m/s")
    axes.legend()
    figure.savefig("platoon.png", dpi=120)

"""Agents' own CVXPY models."""

import warnings
from timeit import timeit
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import dsmd_mpi
from benchmarks.measure import ask, show

SLOTS, SHARE = 24, 1.0


class Vehicle(NamedTuple):
    tariff: np.ndarray
    most: float
    need: float


def vehicle(agent: int) -> Vehicle:
    rng = np.random.default_rng(agent)
    tariff = (0.2 + 0.1 * np.sin(np.arange(SLOTS) / 4)) * rng.uniform(0.9, 1.1, SLOTS)
    return Vehicle(tariff, rng.uniform(3, 7), rng.uniform(8, 24))


def local_part(agent: int) -> tuple[cp.Problem, cp.Variable]:
    (tariff, most, need), power = vehicle(agent), cp.Variable(SLOTS)
    limits = [power >= 0, power <= most, cp.sum(power) >= need]
    return cp.Problem(cp.Minimize(tariff @ power), limits), power


def model(agent: int) -> dsmd_mpi.LocalProblem:
    problem, power = local_part(agent)
    return dsmd_mpi.LocalProblem(problem, coupling=[dsmd_mpi.Total(power - SHARE) <= 0])


def local_solves(repeats: int) -> None:
    """A vehicle's round, with its records, against problem.solve() on the same step."""
    (own, power), centre, rng = local_part(0), cp.Parameter(SLOTS), np.random.default_rng(0)
    excess = cp.sum_squares(cp.pos(power - SHARE - centre))
    step = cp.Problem(cp.Minimize(own.objective.expr + excess / 20), own.constraints)

    def plain() -> None:
        centre.value = rng.normal(size=SLOTS)
        step.solve()

    plain()
    warnings.simplefilter("ignore", dsmd_mpi.ConvergenceWarning)
    turns = []
    for _ in range(repeats):
        results = dsmd_mpi.solve(problem=model, agents=12, quiet=True).results
        assert results is not None
        turns.append((results.seconds / results.rounds / 12, timeit(plain, number=200) / 200))
    ours, theirs = np.transpose(turns)
    show("ours, microseconds", ours * 1e6)
    show("ours / problem.solve()", ours / theirs, at_most=0.5)


def charging(repeats: int) -> None:
    """4 vehicles on 4 ranks, until cost and cap are within 1%, against DISROPT. One run."""
    found = ask("charging", 4, accuracy=0.01, most=1500)
    for name in "ours", "dual subgradient", "primal decomposition":
        rounds, seconds, error = found[name]
        show(f"{name}: seconds, for {rounds:.0f} rounds to {error:.1e}", seconds)
    rival = min(found[name][1] for name in ("dual subgradient", "primal decomposition"))
    show("DISROPT's faster method / ours", rival / found["ours"][1], at_least=10)

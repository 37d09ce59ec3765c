"""The time until a fleet's cost and cap are within an accuracy: ours, and DISROPT's best steps."""

import time
import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from disropt.agents import Agent
from disropt.algorithms import DualSubgradientMethod, PrimalDecomposition
from disropt.functions import Variable
from disropt.problems import ConstraintCoupledProblem

import dsmd_mpi
from benchmarks.models import SHARE, SLOTS, local_part, model, vehicle
from benchmarks.workers.timing import WORLD, reply, request, ring

ACCURACY, MOST = request()["accuracy"], request()["most"]
own, fleet = vehicle(WORLD.rank), [local_part(agent) for agent in range(WORLD.size)]
cap = cp.sum([power - SHARE for _, power in fleet]) <= 0
limits = [limit for problem, _ in fleet for limit in problem.constraints]
best = cp.Problem(cp.Minimize(sum(x.objective.expr for x, _ in fleet)), [*limits, cap]).solve()
warnings.simplefilter("ignore")
vars(np)["asscalar"] = np.ndarray.item  # DISROPT 0.1.9 calls it, and NumPy 1.23 dropped it


def agent() -> Agent:
    x, weights, eye = Variable(SLOTS), np.zeros(WORLD.size), np.eye(SLOTS)
    weights[[WORLD.rank, *ring()]] = 1 / 3
    rows = np.hstack([eye, -eye, -np.ones((SLOTS, 1))])
    sides = np.concatenate([np.full(SLOTS, own.most), np.zeros(SLOTS), [-own.need]])[:, None]
    made = Agent(in_neighbors=ring(), out_neighbors=ring(), in_weights=weights.tolist())
    made.set_problem(
        ConstraintCoupledProblem(
            own.tariff[:, None] @ x, [rows @ x <= sides], eye @ x - np.full((SLOTS, 1), SHARE)
        )
    )
    return made


def timed(run: Callable[[], np.ndarray]) -> tuple[float, float, float]:
    """From a log (round, slot, 1): the first round that is accurate, or else the last."""
    started = time.perf_counter()
    powers = run()[..., 0]
    each = WORLD.allreduce(time.perf_counter() - started) / WORLD.size / len(powers)
    cost, use = WORLD.allreduce(powers @ own.tariff), WORLD.allreduce(powers).max(axis=1)
    errors = np.maximum(np.abs(cost / best - 1), use / (SHARE * WORLD.size) - 1)
    index = int(np.argmax(np.append(errors[:-1], 0) <= ACCURACY))
    return index + 1, each * (index + 1), errors[index]


def dual(scale: float) -> np.ndarray:
    method = DualSubgradientMethod(agent(), np.zeros((SLOTS, 1)), enable_log=True)
    return method.run(MOST, lambda k: scale / (k + 1) ** 0.6)[1]


def primal(scale: float) -> np.ndarray:
    method = PrimalDecomposition(agent(), np.zeros((SLOTS, 1)), enable_log=True)
    return method.run(MOST, lambda k: scale / (k + 1) ** 0.6, M=1.0)[0]


def fastest(method: Callable[[float], np.ndarray], scales: tuple[float, ...]) -> tuple[float, ...]:
    tried = (timed(lambda scale=scale: method(scale)) for scale in scales)  # type: ignore[misc]
    return min(tried, key=lambda found: (max(found[2], ACCURACY), found[1]))


for _ in range(2):  # the first pays for the imports
    started = time.perf_counter()
    result = dsmd_mpi.solve(problem=model, graph="ring", tolerance=ACCURACY, quiet=True)
    seconds = time.perf_counter() - started
error = max(abs(result.objective / best - 1), result.violation or 0)
reply(
    {
        "ours": (result.results.rounds if result.results else 0, seconds, error),
        "dual subgradient": fastest(dual, (0.003, 0.03)),
        "primal decomposition": fastest(primal, (1.0, 10.0)),
    }
)

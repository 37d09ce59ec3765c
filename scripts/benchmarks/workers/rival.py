"""DISROPT's SubgradientMethod and ours on one ring and box."""

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import SubgradientMethod
from disropt.constraints.projection_sets import Box
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem

from benchmarks.measure import BOX
from benchmarks.workers.timing import (
    ROUNDS,
    WORLD,
    Rounds,
    ours,
    reply,
    request,
    ring,
    side_by_side,
)


def disropt(in_box: bool) -> Rounds:
    rng = np.random.default_rng(WORLD.rank)
    a, b = rng.uniform(0.5, 1.5), rng.uniform(-1, 1, (10, 1))
    weights = np.zeros(WORLD.size)
    weights[[WORLD.rank, *ring()]] = 1 / 3
    agent = Agent(in_neighbors=ring(), out_neighbors=ring(), in_weights=weights.tolist())
    cost = QuadraticForm(Variable(10), a * np.eye(10), -2 * a * b)
    box = Box(-np.ones((10, 1)), np.ones((10, 1))).to_constraints()
    agent.set_problem(Problem(cost, box) if in_box else Problem(cost))
    method = SubgradientMethod(agent, np.zeros((10, 1)))
    return lambda rounds: method.run(iterations=rounds, stepsize=lambda k: 1 / (k + 1))


runs = {"box": (disropt(True), 48), "free": (disropt(False), 48), "ours": (ours(**BOX), ROUNDS)}
reply(side_by_side(runs, request()["repeats"]))

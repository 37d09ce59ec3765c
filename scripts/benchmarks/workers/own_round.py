"""One method in both forms, on a user's oracle."""

from collections.abc import Generator, Sequence
from functools import partial
from typing import Any

import numpy as np

import dsmd_mpi
from benchmarks.workers.timing import WORLD, reply, request, side_by_side


class Averaging(dsmd_mpi.Method):
    def start(self) -> None:
        self.total = np.zeros_like(self.w)

    def estimate(self, t: int) -> np.ndarray:
        return self.total / t


class WithSend(Averaging):
    def send(self, g: np.ndarray, t: int) -> Sequence[np.ndarray]:
        self.total += self.w
        return (self.descend(g, self.eta(t)),)


class WithRound(Averaging):
    def round(self, cost: dsmd_mpi.Cost, t: int) -> Generator[object, Any, None]:
        self.total += self.w
        (self.w,) = yield dsmd_mpi.Mix(self.descend(cost.gradient(self.w), self.eta(t)))


asked = request()
b = np.random.default_rng(WORLD.rank).uniform(-2, 2, asked["dim"])


def run(method: type[dsmd_mpi.Method], rounds: int) -> dsmd_mpi.Result:
    options: dict = {"dim": len(b), "set": "box", "links": "all", "sigma_f": 1, "quiet": True}
    return dsmd_mpi.solve(lambda w: w - b, method=method, iterations=rounds, **options)


forms = {"send": WithSend, "round": WithRound}
runs: dict = {name: (partial(run, form), asked["rounds"]) for name, form in forms.items()}
reply(side_by_side(runs, asked["repeats"]))

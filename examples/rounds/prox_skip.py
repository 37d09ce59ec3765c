"""ProxSkip: local steps, and an exchange only when a common coin says so.

Mishchenko, Malinovsky, Stich and Richtárik (2022), https://arxiv.org/abs/2202.09357
"""

from collections.abc import Generator
from typing import Any

import numpy as np

import dsmd_mpi


class ProxSkip(dsmd_mpi.Method):
    name, needs = "prox-skip", dsmd_mpi.Needs(sigma=False, two_way_links=True)
    gamma, chance = 0.2, 0.2

    def start(self) -> None:
        self.shift = np.zeros_like(self.w)

    def round(self, cost: dsmd_mpi.Cost, t: int) -> Generator[object, Any, None]:
        local = self.w = self.w - self.gamma * (cost.gradient(self.w) - self.shift)
        if self.common_rng(t).random() < self.chance:
            (mixed,) = yield dsmd_mpi.Mix(local)
            self.w = (local + mixed) / 2
            self.shift = self.shift + self.chance / self.gamma * (self.w - local)


if __name__ == "__main__":
    methods = ProxSkip.grid(chance=[0.1, 1.0])
    dsmd_mpi.solve(lambda w, agent: w - agent, dim=1, agents=8, graph="ring", method=methods)

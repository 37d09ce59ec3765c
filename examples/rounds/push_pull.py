"""Push-pull on one-way links: an agent pulls its neighbours' w, and pushes shares of its y.

Pu, Shi, Xu and Nedić (2021), https://arxiv.org/abs/1810.06653
"""

from collections.abc import Generator
from typing import Any

import numpy as np

import dsmd_mpi


class PushPull(dsmd_mpi.Method):
    name, needs = "push-pull", dsmd_mpi.Needs(sigma=False)
    alpha = 0.02

    def start(self) -> None:
        self.y, self.g = np.zeros_like(self.w), np.zeros_like(self.w)

    def round(self, cost: dsmd_mpi.Cost, t: int) -> Generator[object, Any, None]:
        g = cost.gradient(self.w)
        y, self.g = self.y + g - self.g, g
        z = self.w - self.alpha * y
        inbox = yield dsmd_mpi.Neighbours(z, y)
        their_z, their_y = inbox.values
        self.w = (z + their_z.sum(axis=1)) / (1 + inbox.active.sum(axis=1))[..., None]
        self.y = inbox.own_weight[..., None] * y + (inbox.weights[..., None] * their_y).sum(axis=1)


if __name__ == "__main__":
    dsmd_mpi.solve(
        lambda w, agent: w - agent, dim=1, agents=8, graph="directed-ring", method=PushPull
    )

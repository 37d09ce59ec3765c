"""Relaxed ADMM with a dual on each link, which changes only while that link is up.

Bastianello, Carli, Schenato and Todescato (2021), https://arxiv.org/abs/1901.09252
"""

from collections.abc import Generator
from typing import Any

import numpy as np

import dsmd_mpi


class LinkAdmm(dsmd_mpi.Method):
    name, needs = "link-admm", dsmd_mpi.Needs(sigma=False, two_way_links=True)
    rho, alpha = 1.0, 0.5

    def start(self) -> None:
        agents, repeats, dim = self.w.shape
        self.z = np.zeros((agents, repeats, self.neighbours.shape[1], dim))

    def round(self, cost: dsmd_mpi.Cost, t: int) -> Generator[object, Any, None]:
        r = self.rho * np.sum(self.neighbours >= 0, axis=1)
        self.w = cost.proximal(self.z.sum(axis=2) / r[:, None, None], r)
        z = self.z.swapaxes(1, 2)  # (agent, neighbour, repeat, coordinate)
        inbox = yield dsmd_mpi.Neighbours(2 * self.rho * self.w[:, None] - z)
        z = z + self.alpha * inbox.active[..., None] * (inbox.values[0] - z)
        self.z = z.swapaxes(1, 2)


def proximal(v: np.ndarray, r: float, agent: int) -> np.ndarray:
    """Of |w − agent|, so that the optimum is the median."""
    return v - np.clip(v - agent, -1 / r, 1 / r)


if __name__ == "__main__":
    # This warns that a proximal function gives no proof.
    dsmd_mpi.solve(proximal=proximal, dim=1, agents=9, links="half", method=LinkAdmm)

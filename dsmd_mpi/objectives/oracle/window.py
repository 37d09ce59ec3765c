"""Each agent's subgradients over this epoch and the one before: at least the last half of a run."""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.epochs import ends_an_epoch


class Means(NamedTuple):
    """Over the window: (agent, level, …), in the first realization."""

    rounds: int
    g: Array
    g_squared: Array
    w: Array
    g_times_w: Array


class Window:
    def __init__(self, agents: int, levels: int, dim: int) -> None:
        #: (agent, epoch, one of the arrays of `Means`, level, coordinate)
        self.sums = np.zeros((agents, 2, 4, levels, dim))
        self.counts = np.zeros(2)

    def add(self, w: Array, g: Array, t: int) -> None:
        if ends_an_epoch(t - 1):
            self.sums[:, 1], self.counts[:] = self.sums[:, 0], (0, self.counts[0])
            self.sums[:, 0] = 0.0
        levels = self.sums.shape[3]
        w, g = w[:, :levels], g[:, :levels]
        self.sums[:, 0] += np.stack([g, g * g, w, g * w], axis=1)
        self.counts[0] += 1

    def means(self) -> Means:
        count = int(self.counts.sum())
        return Means(count, *(self.sums.sum(axis=1) / max(1, count)).swapaxes(0, 1))

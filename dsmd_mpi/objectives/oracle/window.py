"""Each agent's subgradients over this epoch and the one before: at least the last half of a run."""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array


class Means(NamedTuple):
    """Over the window, in the first realization: (agent, level, …)."""

    rounds: int
    g: Array
    #: Of g² where g is noisy, for its variance. Of w where it is exact, for the proof.
    second: Array
    g_times_w: Array
    g_times_g: Array


class Window(NamedTuple):
    """The arrays that `kernels.oracles.tally` adds to: this epoch's, and the last one's."""

    sums: Array
    products: Array
    sums_before: Array
    products_before: Array

    @classmethod
    def empty(cls, agents: int, levels: int, dim: int) -> "Window":
        return cls(*map(np.zeros, [(agents, 2, levels, dim), (agents, levels, 2)] * 2))

    def turned(self) -> "Window":
        """For the next epoch."""
        self.sums_before.fill(0.0)
        return Window(self.sums_before, 0 * self.products, self.sums, self.products)

    def means(self, rounds: int) -> Means:
        sums, products = self.sums + self.sums_before, self.products + self.products_before
        sums *= 1 / max(1, rounds)
        products /= max(1, rounds)
        return Means(rounds, sums[:, 0], sums[:, 1], products[..., 0], products[..., 1])

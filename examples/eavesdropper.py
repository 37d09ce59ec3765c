"""python examples/eavesdropper.py: a neighbour works out each sensor's b, unless it is masked."""

import warnings
from collections.abc import Generator
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

import dsmd_mpi

M, DIM, MASK = 40, 10, 3.0
rng = np.random.default_rng(0)
A, B = rng.uniform(0.5, 1.5, M), rng.uniform(-1, 1, (M, DIM))


def rounds(**options: Any) -> list[np.ndarray]:
    """DSMD's steps on the half-active ring, with each round's w, g, message z and active links."""
    log = []

    class Logged(dsmd_mpi.Method):
        def round(self, cost: Any, t: int) -> Generator[Any, Any, None]:
            g = cost.gradient(self.w)
            z = self.w - g / (2 * t)
            inbox = yield dsmd_mpi.Neighbours(z)
            log.append((self.w[:, 0], g[:, 0], z[:, 0], inbox.active[..., 0]))
            self.w = z + (inbox.weights[..., None] * (inbox.values[0] - z[:, None])).sum(axis=1)

    options |= {"agents": M, "noise": 0.25, "iterations": 200, "comm": MPI.COMM_SELF}
    dsmd_mpi.solve(method=Logged, quiet=True, **options)
    return list(map(np.array, zip(*log, strict=True)))


def guesses(**options: Any) -> list[np.ndarray]:
    """What each agent's lower neighbour makes of its a and b, from its messages and the seed."""
    # A replay with the same seed and b = 0 gives everybody's noise and links.
    w, g, _, active = rounds(data=lambda agent: (1.0, np.zeros(DIM)))
    noise = g - 2 * w
    _, _, z, _ = rounds(data=lambda agent: (A[agent], B[agent]), **options)
    found = []
    for agent in range(M):
        listener = min((agent - 1) % M, (agent + 1) % M)
        # After a round with this link alone, the listener knows the agent's w as well.
        alone = active[:-1, agent, 0] & ~active[:-1, agent, 1]
        t = 1 + np.flatnonzero(alone & active[1:, agent, 0])
        w = (2 * z[t - 1, agent] + z[t - 1, listener]) / 3
        g = (w - z[t, agent]) * 2 * (t[:, None] + 1) - noise[t, agent]
        moves = w - w.mean(axis=0)
        a = np.sum(moves * g) / np.sum(moves * moves) / 2
        found.append((a, np.mean(w - g / (2 * a), axis=0)))
    return list(map(np.array, zip(*found, strict=True)))


if __name__ == "__main__" and MPI.COMM_WORLD.rank == 0:
    warnings.simplefilter("ignore", dsmd_mpi.ConvergenceWarning)  # a few rounds are enough
    panels = plt.subplots(1, 2, figsize=(7, 3), layout="constrained")[1]
    for axes, mask, title in zip(panels, (None, MASK), ("plain", "masked"), strict=True):
        _, b = guesses(mask=mask)
        print(f"{title}: the guess is off by {np.sqrt(np.mean((b - B) ** 2)):.1e}")
        axes.plot(B.ravel(), b.ravel(), ".", markersize=3)
        axes.set(title=title, xlabel="true b", ylabel="the neighbour's guess")
    plt.savefig("eavesdropper.png", dpi=150)

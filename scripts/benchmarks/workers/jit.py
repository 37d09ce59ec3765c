"""Ours against a Numba simulation: fused loops, no temporary arrays, and no records."""

import numpy as np
from numba import njit

from benchmarks.measure import BOX
from benchmarks.workers.timing import ROUNDS, ours, reply, request, side_by_side

AGENTS, REALIZATIONS, DIM = 40, 50, 10


@njit(fastmath=True)
def simulate(rng: np.random.Generator, a: np.ndarray, b: np.ndarray, rounds: int) -> np.ndarray:
    total, links = np.zeros((REALIZATIONS, AGENTS, DIM)), np.arange(AGENTS)
    for r in range(REALIZATIONS):
        w, z = np.zeros((AGENTS, DIM)), np.zeros((AGENTS, DIM))
        for t in range(1, rounds + 1):
            for i in range(AGENTS):
                for k in range(DIM):
                    total[r, i, k] += w[i, k]
                    g = 2 * a[i] * (w[i, k] - b[i, k]) + 0.5 * rng.standard_normal()
                    w[i, k] = z[i, k] = min(1.0, max(-1.0, w[i, k] - g / t))
            for n in range(AGENTS // 2):
                other = n + int(rng.random() * (AGENTS - n))
                links[n], links[other] = links[other], links[n]
                i, j = links[n], (links[n] + 1) % AGENTS
                for k in range(DIM):
                    flow = (z[j, k] - z[i, k]) / 3
                    w[i, k] += flow
                    w[j, k] -= flow
    return total / rounds


def compiled(rounds: int) -> None:
    rng = np.random.default_rng(0)
    simulate(rng, rng.uniform(0.5, 1.5, AGENTS), rng.uniform(-1, 1, (AGENTS, DIM)), rounds)


runs = {"numba": (compiled, ROUNDS), "ours": (ours(**BOX, agents=AGENTS), ROUNDS)}
reply(side_by_side(runs, request()["repeats"], turns=2))

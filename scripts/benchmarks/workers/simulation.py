"""Ours against the one-process NumPy simulation that a researcher would write."""

import numpy as np

from benchmarks.measure import BOX
from benchmarks.workers.timing import ROUNDS, WORLD, ours, reply, request, side_by_side

AGENTS, REALIZATIONS, DIM = 40, 50, 10


def plain(rounds: int) -> None:
    if WORLD.rank:
        return
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0.5, 1.5, (AGENTS, 1)), rng.uniform(-1, 1, (AGENTS, DIM))
    w, total = np.zeros((2, REALIZATIONS, AGENTS, DIM))
    half = np.tile(np.arange(AGENTS) < AGENTS // 2, (REALIZATIONS, 1))
    for t in range(1, rounds + 1):
        total += w
        g = 2 * a * (w - b) + 0.5 * rng.standard_normal(w.shape)
        z = np.clip(w - g / t, -1, 1)
        flow = rng.permuted(half, axis=1)[..., None] / 3 * (np.roll(z, -1, axis=1) - z)
        w = z + flow - np.roll(flow, 1, axis=1)


runs = {"plain": (plain, 1000), "ours": (ours(**BOX, agents=AGENTS), ROUNDS)}
reply(side_by_side(runs, request()["repeats"], turns=3))

"""A whole solve on a user's oracle, against DSMD written by hand with NumPy and mpi4py."""

import numpy as np

import dsmd_mpi
from benchmarks.workers.timing import WORLD, reply, request, ring, side_by_side

asked = request()
DIM, AGENTS, SET = asked["dim"], asked["agents"], asked["set"]
centres = np.random.default_rng(0).uniform(-2, 2, (AGENTS, DIM))
START = np.zeros(DIM) if SET == "box" else np.full(DIM, 1 / DIM)
graph = WORLD.Create_dist_graph_adjacent(ring(), ring(), reorder=False)
b = centres[WORLD.rank]


def step(w: np.ndarray, g: np.ndarray, t: int) -> np.ndarray:
    if SET == "box":
        return np.clip(w - g / t, -1, 1)
    z = w * np.exp(-g / t)
    return z / z.sum(axis=-1, keepdims=True)


def oracle(w: np.ndarray) -> np.ndarray:
    return w - b


def agents_oracle(w: np.ndarray, agent: int) -> np.ndarray:
    return w - centres[agent]


def on_ranks(rounds: int) -> np.ndarray:
    w, total, theirs = START, np.zeros(DIM), np.empty((len(ring()), DIM))
    for t in range(1, rounds + 1):
        total += w
        z = step(w, oracle(w), t)
        graph.Neighbor_allgather(z, theirs)
        w = (z + theirs.sum(axis=0)) / (1 + len(theirs))
    return total / rounds


def in_one_process(rounds: int) -> np.ndarray:
    """Each agent's oracle is asked on its own, and all the rest is vectorised."""
    w, total = np.tile(START, (AGENTS, 1)), np.zeros((AGENTS, DIM))
    for t in range(1, rounds + 1):
        total += w
        z = step(w, np.array([agents_oracle(x, agent) for agent, x in enumerate(w)]), t)
        w = (z + np.roll(z, 1, axis=0) + np.roll(z, -1, axis=0)) / 3
    return total / rounds


def ours(method: str, rounds: int) -> dsmd_mpi.Result:
    options = {"sigma_f": 1} if method == "dsmd" else {}
    return dsmd_mpi.solve(
        oracle if WORLD.size > 1 else agents_oracle,
        dim=DIM,
        agents=AGENTS,
        set=SET,
        links="all",
        method=method,
        iterations=rounds,
        quiet=True,
        **options,  # type: ignore[arg-type]
    )


if __name__ == "__main__":
    runs = {
        "by hand": on_ranks if WORLD.size > 1 else in_one_process,
        "dsmd": lambda rounds: ours("dsmd", rounds),
        "adaptive": lambda rounds: ours("adaptive", rounds),
    }
    timed = {name: (run, asked["rounds"]) for name, run in runs.items()}
    reply(side_by_side(timed, asked["repeats"]))

"""Lock step against --asynchronous, with an oracle that sleeps ten times longer on rank 0."""

import time

import numpy as np

import dsmd_mpi
from benchmarks.workers.timing import WORLD, reply, request

NAP_SECONDS, ROUNDS = 2e-3, 508
draws = np.random.default_rng(0)
a, b = draws.uniform(0.5, 1.5, WORLD.size), draws.uniform(-1, 1, (WORLD.size, 10))


def oracle(w: np.ndarray, agent: int, rng: np.random.Generator) -> np.ndarray:
    time.sleep(NAP_SECONDS * (10 if agent == 0 else 1))
    return 2 * a[agent] * (w - b[agent]) + 0.5 * rng.normal(size=w.shape)


def run(asynchronous: bool) -> dsmd_mpi.Results | None:
    study = dsmd_mpi.Study(dim=10, set="box", sigma_f=2 * a.min(), method="dsmd", realizations=10)
    options = {"iterations": ROUNDS, "asynchronous": asynchronous, "quiet": True}
    optimum = a @ b / a.sum()
    return dsmd_mpi.solve(oracle, batched=True, optimum=optimum, study=study, **options).results  # type: ignore[arg-type]


found: dict[str, list[float]] = {"lock_step": [], "asynchronous": []}
for _ in range(request()["repeats"]):
    waiting, free = run(False), run(True)
    if waiting and free:
        goal, errors = (np.mean(np.asarray(x.trace().error), axis=1) for x in (waiting, free))
        times = np.asarray(free.trace().seconds)[errors <= goal[-1]]
        found["lock_step"].append(waiting.seconds)
        found["asynchronous"].append(times.min(initial=np.inf))
reply(found)

"""The time and the memory of one whole study, from set-up to the gathered estimates."""

import resource
import sys
import time
from typing import Any

import dsmd_mpi
from benchmarks.workers.timing import WORLD, reply, request
from dsmd_mpi.engine import driver


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


dsmd_mpi.solve(iterations=4, realizations=1, method="dsmd", quiet=True)  # loads every library
set_up, ready = driver.set_up, 0.0


def timed_set_up(*arguments: Any) -> Any:
    global ready
    job = set_up(*arguments)
    ready = time.perf_counter()
    return job


vars(driver)["set_up"] = timed_set_up
WORLD.Barrier()
before, started = peak_bytes(), time.perf_counter()
results = dsmd_mpi.solve(quiet=True, **request()).results
grown = WORLD.gather(peak_bytes() - before) or []
peaks = WORLD.gather(peak_bytes()) or []
if results is not None:
    gap = results.trace().gap
    reply(
        {
            "set_up": ready - started,
            "round": results.seconds / results.rounds,
            "root_bytes": grown[0],
            "most_bytes": max(grown),
            "peak_bytes": sum(peaks),
            "rounds": results.rounds,
            "gap": 0.0 if gap is None else gap[-1],
        }
    )

"""The constants of the cost model, and runs on two ranks to check it against."""

from mpi4py import MPI

from benchmarks.measure import BOX
from benchmarks.workers.timing import bare, ours, reply, request, side_by_side

# Both ranks run the lone studies at once, since the cores share caches and memory.
runs = {
    "latency": (bare(1), 20000),
    "bandwidth": (bare(100_000), 500),
    "calls": (ours(MPI.COMM_SELF, **BOX, agents=2, realizations=1, dim=1), 32000),
    "arithmetic": (ours(MPI.COMM_SELF, **BOX, agents=100), 4000),
}
for agents, dim in request()["checks"]:
    rounds = max(1000, min(16000, 4 * 10**6 // (agents * dim)))
    runs[f"{agents} {dim}"] = ours(**BOX, agents=agents, dim=dim), rounds
reply(side_by_side(runs, request()["repeats"]))

"""A round of the default study against a bare neighbour collective of its mean message."""

from benchmarks.workers.timing import ROUNDS, bare, make_job, ours, reply, request, side_by_side
from dsmd_mpi.runtime.slices import short_slices

loop = make_job().loop
# Half of the links are active in each realization.
doubles = loop.batch.shape[1] * sum(sum(lane.widths) for lane in loop.lanes) // 2
runs = {"bare": (bare(doubles), 1020), "ours": (ours(), ROUNDS)}
with short_slices():  # our rounds ask for them anyway
    reply(side_by_side(runs, request()["repeats"]) | {"doubles": doubles})

"""[mpirun -n M] python -m dsmd_mpi.doctor: do the launcher, the MPI library and the hosts fit?"""

import argparse
import os
import shutil
import sys
import time
from collections import Counter
from typing import TYPE_CHECKING

from dsmd_mpi import __version__
from dsmd_mpi.core.errors import DsmdError, RunError
from dsmd_mpi.runtime import crash, launcher, world

if TYPE_CHECKING:
    from dsmd_mpi.runtime.team import Team

EXCHANGES, DOUBLES = 200, 500
STALL_SECONDS = 60


def time_exchange(team: "Team") -> float:
    """Seconds for one neighbour exchange on a ring, whose delivery is checked."""
    import numpy as np

    ring = sorted({(team.rank + step) % team.size for step in (-1, 1)})
    graph = team.comm.Create_dist_graph_adjacent(ring, ring, reorder=False)
    sent, received = np.full(DOUBLES, float(team.rank)), np.empty((len(ring), DOUBLES))
    for _ in range(2):  # the first pass sets up the connections
        team.settle()
        started = time.perf_counter()
        for _ in range(EXCHANGES):
            graph.Neighbor_allgather(sent, received)
        seconds = time.perf_counter() - started
    with team.together():
        if received[:, -1].tolist() != ring:
            raise RunError("a neighbour exchange delivered the wrong data")
    return float(team.max(seconds)) / EXCHANGES


def examine() -> None:
    comm = world.start()

    from dsmd_mpi.runtime.team import Team
    from dsmd_mpi.runtime.watchdog import Watchdog

    team = Team(comm)
    software = f"{__version__}, Python {sys.version.split()[0]}"
    with Watchdog(team, STALL_SECONDS):
        ranks = team.gather((launcher.host(), launcher.cores(), software, world.library()))
        seconds = time_exchange(team) if team.size > 1 else None
    if not team.is_root:
        return
    lines = [
        ("dsmd_mpi", f"{software} ({sys.executable})"),
        ("MPI library", world.library()),
        ("launcher", launcher.detect().name),
        ("mpirun on PATH", shutil.which("mpirun") or "none"),
        ("under Slurm", f"srun --mpi={launcher.slurm_plugin(world.library())}"),
        ("ranks", str(team.size)),
    ]
    for (host, cores), count in Counter(rank[:2] for rank in ranks).items():
        lines.append(
            ("host", f"{host}: {count} ranks on {cores} cores, {count / cores:.3g} ranks a core")
        )
    for title, names in ("threads", launcher.THREAD_SETTINGS), ("waiting", launcher.YIELD_SETTINGS):
        lines += [(title, f"{name}={os.environ.get(name, '(unset)')}") for name in names]
    if seconds is None:
        lines.append(
            ("exchange", "not timed with one rank: run mpirun -n 2 python -m dsmd_mpi.doctor")
        )
    else:
        lines.append(
            ("exchange", f"{seconds * 1e6:,.1f} microseconds for {DOUBLES} doubles on a ring")
        )
    kinds = {rank[2:] for rank in ranks}
    lines.append(
        ("verdict", "no fault found" if len(kinds) == 1 else f"the ranks differ: {sorted(kinds)}")
    )
    print("\n".join(f"{title:<15} {text}" for title, text in lines))
    sys.exit(0 if len(kinds) == 1 else 2)


if __name__ == "__main__":
    argparse.ArgumentParser(prog="python -m dsmd_mpi.doctor", description=__doc__).parse_args()
    try:
        examine()
    except DsmdError as error:
        crash.leave(error)

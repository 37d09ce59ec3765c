"""A rank's memory: a study that cannot fit is refused before anything is allocated for it."""

import os
import resource
from collections import Counter
from contextlib import suppress
from functools import cache
from itertools import accumulate
from os.path import join

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.runtime import launcher
from dsmd_mpi.runtime.team import Team


def keep_freed_pages() -> None:
    """Spare each round the page faults of new arrays, which can cost more than its arithmetic.

    glibc gives freed memory back to the system until it has seen a large block freed.
    """
    np.empty(2**25 - 2**16, np.uint8)


@cache
def host_limit() -> float:
    """Bytes that this job may use on this host: the least of RAM, cgroup and Slurm limits."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with suppress(OSError), open("/proc/self/cgroup") as groups:
        for line in groups:
            _, controllers, group = line.strip().split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in accumulate(["/sys/fs/cgroup", controllers, *group.split("/")], join):
                with suppress(OSError, ValueError), open(join(folder, name)) as stream:
                    limits.append(int(stream.read()))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or limits[0])
    with suppress(KeyError, ValueError):
        cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * cpus * 2**20 or limits[0])
    return min(limits)


def require(team: Team, needed: float) -> None:
    """Collective. `needed` is this rank's estimate in bytes."""
    own_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    needs = team.gather((launcher.host(), needed, host_limit(), own_limit))

    def check() -> None:
        by_host: Counter[str] = Counter()
        for host, size, *_ in needs:
            by_host[host] += int(size)
        for rank, (host, size, limit, process_limit) in enumerate(needs):
            if by_host[host] > limit:
                raise _refusal(f"on {host}, where rank {rank} runs,", by_host[host], limit)
            if 0 <= process_limit < size:
                raise _refusal(f"on rank {rank}", size, process_limit)

    team.on_root(check)


def _refusal(where: str, needed: float, limit: float) -> InputError:
    return InputError(
        f"the study needs about {needed / 2**30:,.1f} GiB of memory {where} but the limit is "
        f"{limit / 2**30:,.1f} GiB. Use fewer realizations, methods or agents, or more hosts"
    )

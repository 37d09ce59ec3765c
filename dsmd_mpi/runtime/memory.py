"""A rank's memory: a study that cannot fit is refused before anything is allocated for it."""

import os
import resource
from collections import Counter
from contextlib import suppress
from functools import cache

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.notes import note
from dsmd_mpi.runtime import cgroups, launcher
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
    limits += cgroups.memory_limits()
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or limits[0])
    with suppress(KeyError, ValueError):
        cpus = int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(int(os.environ["SLURM_MEM_PER_CPU"]) * cpus * 2**20 or limits[0])
    return min(limits)


def require(team: Team, needed: float) -> None:
    """Collective. `needed` is this rank's estimate in bytes."""
    own_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    neighbours = launcher.detect().neighbours
    needs = team.gather((launcher.host(), needed, host_limit(), own_limit, neighbours))

    def check() -> None:
        by_host: Counter[str] = Counter()
        for host, size, *_ in needs:
            by_host[host] += int(size)
        members = Counter(host for host, *_ in needs)
        for rank, (host, size, limit, process_limit, everyone) in enumerate(needs):
            if by_host[host] > limit:
                raise _refusal(f"on {host}, where rank {rank} runs,", by_host[host], limit)
            if 0 <= process_limit < size:
                raise _refusal(f"on rank {rank}", size, process_limit)
            # Not a refusal, as the job's other ranks may well be idle.
            if members[host] and by_host[host] * everyone > limit * members[host]:
                note(
                    f"this team has {members.pop(host)} of the {everyone} ranks on {host}, and "
                    f"needs {by_host[host] / 2**30:,.1f} of its {limit / 2**30:,.1f} GiB of "
                    "memory. If the other ranks need as much, run the teams one after another"
                )

    team.on_root(check)


def _refusal(where: str, needed: float, limit: float) -> InputError:
    return InputError(
        f"the study needs about {needed / 2**30:,.1f} GiB of memory {where} but the limit is "
        f"{limit / 2**30:,.1f} GiB. Use fewer realizations, methods or agents, or more hosts"
    )

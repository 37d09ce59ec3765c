"""Finds out whether a host's ranks outnumber its cores, and how they must wait if they do."""

from collections import defaultdict
from contextlib import AbstractContextManager
from typing import NamedTuple

from dsmd_mpi.runtime import launcher, world
from dsmd_mpi.runtime.team import Team


class Host(NamedTuple):
    name: str
    ranks: int
    #: In the union of its ranks' CPU sets.
    cores: int


def survey(team: Team) -> list[Host]:
    """Collective. Sets `team.polls`, and returns the hosts on rank 0."""
    own = launcher.host(), launcher.cpu_set(), launcher.yields(world.library())
    team.polls = True  # until more is known
    everyone = team.gather(own)
    sets: dict[str, list[frozenset[int]]] = defaultdict(list)
    for name, cpus, _ in everyone:
        sets[name].append(cpus)
    hosts = [Host(name, len(own), len(frozenset().union(*own))) for name, own in sets.items()]
    crowded = {host.name for host in hosts if host.ranks > host.cores}
    # Blocking and polled collectives do not match each other, so all ranks must choose alike.
    team.polls = team.broadcast(any(name in crowded and not yields for name, _, yields in everyone))
    return hosts


def one_blas_thread() -> AbstractContextManager:
    """BLAS adds in an order that depends on its threads, and so on the number of ranks."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")

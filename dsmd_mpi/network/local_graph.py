"""The part of the network that one rank knows."""

from typing import NamedTuple

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.network.schedules import LinkQuery


class Arcs(NamedTuple):
    """Directions of links that end, or start, at this rank's agents, in one network-wide order."""

    #: The position in `LocalGraph.agents` of the end on this rank.
    here: Indices
    #: The rank of the other end, and its position among that rank's agents.
    rank: Indices
    there: Indices
    #: The position in `LocalGraph.links`.
    link: Indices


class LocalGraph(NamedTuple):
    """The part of the network that one rank needs: its agents and their links."""

    rank: int
    agents: Indices
    links: LinkQuery
    #: (phase, link)
    weight: Array
    incoming: Arcs
    outgoing: Arcs
    push_sum: bool


#: Its released name.
Patch = LocalGraph

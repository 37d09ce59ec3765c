"""The part of the network that one rank knows."""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.network.phases import Phases
from dsmd_mpi.network.schedules import LinkQuery

#: Bytes per incoming arc and realization, on the receiving agent's rank.
ARC_BYTES = 24.0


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
    phases: Phases
    incoming: Arcs
    outgoing: Arcs
    push_sum: bool

    @property
    def weight(self) -> Array:
        """(phase, link)"""
        return self.phases.dense()

    def other_ends(self, arcs: Arcs) -> Indices:
        """The number of the agent at each arc's far end."""
        return self.links.source[arcs.link] + self.links.target[arcs.link] - self.agents[arcs.here]

    def replies(self) -> Indices:
        """On two-way links: for each outgoing arc, the place of its reverse among the incoming."""
        incoming, outgoing = self.incoming, self.outgoing
        places = np.empty_like(incoming.link)
        places[np.lexsort((outgoing.link, outgoing.here))] = np.lexsort(
            (incoming.link, incoming.here)
        )
        return places

    def during(self, numbers: Indices) -> "LocalGraph":
        """The graph with a phase for each of these exchanges, and only the links they use."""
        phases = self.phases.only((numbers - 1) % self.phases.period)
        known = np.unique(phases.link)
        places = np.full(phases.links, -1)
        places[known] = np.arange(len(known))

        def used(arcs: Arcs) -> Arcs:
            kept = np.flatnonzero(places[arcs.link] >= 0)
            return Arcs(arcs.here[kept], arcs.rank[kept], arcs.there[kept], places[arcs.link[kept]])

        return self._replace(
            links=self.links.only(known),
            phases=phases.of_links(known),
            incoming=used(self.incoming),
            outgoing=used(self.outgoing),
        )

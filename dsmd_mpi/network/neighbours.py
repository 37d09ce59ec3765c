"""Hands each agent its neighbours' own vectors, unmixed, by the same neighbour collective."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dsmd_mpi.core.arrays import Indices, Mask
from dsmd_mpi.core.presence import Attendance
from dsmd_mpi.methods.requests import Inbox
from dsmd_mpi.network.exchange import Exchange
from dsmd_mpi.network.local_graph import LocalGraph
from dsmd_mpi.network.mixer import require_countable
from dsmd_mpi.network.routes import by_rank

#: NumPy's and MPI's unsigned integers, by their size in bytes.
WORDS = {
    1: (np.uint8, MPI.UINT8_T),
    2: (np.uint16, MPI.UINT16_T),
    4: (np.uint32, MPI.UINT32_T),
    8: (np.uint64, MPI.UINT64_T),
}


class Neighbourhood:
    """Each of a rank's agents has a place for every agent that can send to it, in their order."""

    def __init__(self, local: LocalGraph, width: int) -> None:
        """`width` is the network's largest degree."""
        self._local, self._width = local, width
        #: The last answer of `present`, with its spell.
        self._present: tuple[int, Mask] = -1, np.zeros(0, bool)

    @cached_property
    def _places(self) -> Indices:
        """The index of each incoming arc among its agent's neighbours."""
        incoming = self._local.incoming
        order = np.lexsort((self._local.other_ends(incoming), incoming.here))
        places = np.empty_like(order)
        agent = incoming.here[order]
        places[order] = np.arange(len(order)) - agent.searchsorted(agent)
        return places

    @cached_property
    def _places_of_replies(self) -> Indices:
        """On two-way links: for each outgoing arc, the neighbour index of its reverse arc."""
        return self._places[self._local.replies()]

    @cached_property
    def numbers(self) -> Indices:
        """(agent, neighbour), with −1 where an agent has fewer."""
        local = self._local
        numbers = np.full((len(local.agents), self._width), -1)
        numbers[local.incoming.here, self._places] = local.other_ends(local.incoming)
        numbers.flags.writeable = False
        return numbers

    @cached_property
    def _routes(self) -> list[tuple[Indices, Indices]]:
        """For outgoing and incoming arcs: their order, remote first, and each rank's offset."""
        routes = []
        for arcs in self._local.outgoing, self._local.incoming:
            remote, _, edges = by_rank(arcs, self._local.rank)
            routes.append((np.append(remote, np.flatnonzero(arcs.rank == self._local.rank)), edges))
        return routes

    def present(self, attendance: Attendance) -> Mask:
        """(agent, neighbour)"""
        if self._present[0] != attendance.spell:
            found = attendance.presence.table[attendance.spell, self.numbers] & (self.numbers >= 0)
            found.flags.writeable = False
            self._present = attendance.spell, found
        return self._present[1]

    def inbox_bytes(self, repeats: int, widths: Sequence[int]) -> float:
        """Bytes for the values, weights and mask, plus one temporary array in the method."""
        places = len(self._local.agents) * self._width * repeats
        return places * (8.0 * (sum(widths) + 1 + max(widths)) + 1)

    def listeners(self, links: Exchange, number: int, lag: int) -> Indices:
        """Collective. (agent, realization): the active links that leave each agent."""
        (block, index), outgoing = links.calendar.at(number, lag), self._local.outgoing
        counts = np.zeros((len(self._local.agents), block.shape[2]), np.intp)
        np.add.at(counts, outgoing.here, block[index, outgoing.link])
        return counts

    def exchange(
        self, links: Exchange, arrays: Sequence[np.ndarray], number: int, lag: int = 0
    ) -> tuple[Inbox, int]:
        """Collective. The inbox, and how many rows have reached this rank's agents."""
        local, (block, index) = self._local, links.calendar.at(number, lag)
        incoming, outgoing, active = local.incoming, local.outgoing, block[index]
        agents, repeats = len(local.agents), arrays[0].shape[-2]
        realizations, levels = active.shape[1], repeats // active.shape[1]
        (leaving, leaving_edges), (arriving, arriving_edges) = self._routes
        arc, realization = np.nonzero(active[outgoing.link[leaving]])
        # The widest word that divides all types, since MPI's counts have a limit.
        word, datatype = WORDS[math.gcd(8, *[x.itemsize for x in arrays])]
        rows = []
        for x in arrays:
            places = (self._places_of_replies[leaving[arc]],) if x.ndim == 4 else ()
            by_realization = x.reshape(*x.shape[:-2], realizations, levels * x.shape[-1])
            own = by_realization[(outgoing.here[leaving[arc]], *places, realization)]
            rows.append(np.ascontiguousarray(own).view(word))
        sent = np.concatenate(rows, axis=1)
        sent_ends = arc.searchsorted(leaving_edges)
        arc, realization = np.nonzero(active[incoming.link[arriving]])
        received = np.empty((len(arc), sent.shape[1]), word)
        due_ends = arc.searchsorted(arriving_edges)
        received[due_ends[-1] :] = sent[sent_ends[-1] :]
        require_countable(max(sent.size, received.size), "numbers")
        counts, due = (((x[1:] - x[:-1]) * sent.shape[1]).tolist() for x in (sent_ends, due_ends))
        links.exchange((sent, counts, datatype), (received, due, datatype))

        values, end = [], 0
        for x, words in zip(arrays, rows, strict=True):
            start, end = end, end + words.shape[1]
            own = np.zeros((agents, self._width, realizations, end - start), word)
            arcs = arriving[arc]
            own[incoming.here[arcs], self._places[arcs], realization] = received[:, start:end]
            values.append(own.view(x.dtype).reshape(agents, self._width, repeats, x.shape[-1]))
        weight = (local.phases.at(number - lag)[:, None] * active).repeat(levels, axis=1)
        weights, given = np.zeros((agents, self._width, repeats)), np.zeros((agents, repeats))
        weights[incoming.here, self._places] = weight[incoming.link]
        np.add.at(given, outgoing.here, weight[outgoing.link])
        return Inbox(tuple(values), weights > 0, weights, 1 - given), len(received)

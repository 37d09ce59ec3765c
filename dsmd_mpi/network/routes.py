"""Works out, a block of rounds ahead, which rows each exchange sends, receives and adds up.

A row is one agent's message in one realization, for all noise levels. The exchange keeps rows in
a pool: this rank's own, one row of zeros, then those received. Each agent has a fixed list of slots
with fixed weights, and a round only changes the pool row that each slot points to:

    slot              link active       link inactive
    itself            own row           own row
    a link            the sender's row  own row, so the link's weight falls to the diagonal
    push-sum, in      the sender's row  zeros
    push-sum, out     zeros             own row, so the sender keeps that share

Mixing is then one gather and one product, and its sums do not depend on the rank count.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, Mask
from dsmd_mpi.network.patch import Arcs, Patch
from dsmd_mpi.network.schedules import AllLinks, LinkSchedule, activity

#: Slot entries planned at once.
BLOCK = 2**18
#: Numbers gathered at once, so that they are still in cache for the product.
GATHER = 2**16
#: One exchange, as a plain tuple, which unpacks fastest: the rows to send; the doubles to send to
#: and receive from each neighbouring rank; for each group, the pool row that each (slot,
#: realization) reads; and how many rows reach this rank's agents, from inside the rank too.
Route = tuple[Indices, list[int], list[int], tuple[Indices, ...], int]


class Group(NamedTuple):
    """Agents with equally many slots, which one product serves."""

    agents: Indices | slice
    slots: slice
    #: (phase, agent, 1, slot)
    weights: Array


class Routes:
    def __init__(self, patch: Patch, schedule: LinkSchedule, width: int) -> None:
        self._patch, self._schedule, self._width = patch, schedule, width
        self._in_phase = patch.weight > 0
        agents, realizations = len(patch.agents), patch.links.realizations
        self._own_rows = np.arange(agents * realizations).reshape(agents, realizations)
        self._zero_row = agents * realizations
        self.first_received_row = self._zero_row + 1

        self._arriving, self.sources, self._source_starts = self._remote(patch.incoming)
        leaving, self.destinations, self._destination_starts = self._remote(patch.outgoing)
        self._leaving_links = patch.outgoing.link[leaving]
        self._leaving_rows = self._own_rows[patch.outgoing.here[leaving]].ravel()
        self.pool_rows = self.first_received_row + len(self._arriving) * realizations
        self._lay_out_slots()

        self._fixed = isinstance(schedule, AllLinks) and len(patch.weight) == 1
        self._rounds = max(1, BLOCK // max(self._off.size, 1024))
        self._first = 1
        self._block = self._plan(1)

    def _remote(self, arcs: Arcs) -> tuple[Indices, list[int], Indices]:
        """The arcs to other ranks, sorted by rank; those ranks; and where each one's arcs start."""
        remote = np.flatnonzero(arcs.rank != self._patch.rank)
        remote = remote[np.argsort(arcs.rank[remote], kind="stable")]
        ranks, starts = np.unique(arcs.rank[remote], return_index=True)
        return remote, ranks.tolist(), starts

    def _lay_out_slots(self) -> None:
        patch, own = self._patch, self._own_rows
        incoming, outgoing = patch.incoming, patch.outgoing
        agents = np.arange(len(patch.agents))
        senders = own[np.where(incoming.rank == patch.rank, incoming.there, 0)]
        # Each kind of slot: agent, link, row when on, row when off, weight in each phase.
        if patch.push_sum:
            present = self._in_phase.astype(float)
            degree = [
                np.bincount(outgoing.here, row[outgoing.link], len(agents)) for row in present
            ]
            #: (phase, agent, 1, 1): what a sender scales its message by.
            self.shares = 1 / (1 + np.array(degree))[:, :, None, None]
            kept = own[outgoing.here]
            zeros_in, zeros_out = (np.full_like(x, self._zero_row) for x in (senders, kept))
            diagonal = np.ones((len(present), len(agents)))
            kinds = [
                (incoming.here, incoming.link, senders, zeros_in, present[:, incoming.link]),
                (outgoing.here, outgoing.link, zeros_out, kept, present[:, outgoing.link]),
            ]
        else:
            weight = patch.weight[:, incoming.link]
            diagonal = np.array([1.0 - np.bincount(incoming.here, w, len(agents)) for w in weight])
            kinds = [(incoming.here, incoming.link, senders, own[incoming.here], weight)]
        kinds.append((agents, np.zeros_like(agents), own, own, diagonal))
        agent, link, on, off = (np.concatenate([kind[k] for kind in kinds]) for k in range(4))
        weights = np.concatenate([kind[4] for kind in kinds], axis=1)

        size = np.bincount(agent)
        order = np.lexsort((agent, size[agent]))
        self._links, self._off, self._jump = link[order], off[order], (on - off)[order]
        self._arriving_slots = np.argsort(order)[self._arriving]
        self.groups = self._group(size, weights[:, order])

    def _group(self, size: Indices, weights: Array) -> list[Group]:
        groups, slot = [], 0
        for slots in sorted(set(size.tolist())):
            alike = np.flatnonzero(size == slots)
            most = max(1, GATHER // (slots * self._patch.links.realizations * self._width))
            for agents in np.split(alike, range(most, len(alike), most)):
                span = slice(slot, slot + len(agents) * slots)
                in_a_row = agents[-1] - agents[0] + 1 == len(agents)
                table = weights[:, span].reshape(-1, len(agents), 1, slots).copy()
                groups.append(
                    Group(slice(agents[0], agents[-1] + 1) if in_a_row else agents, span, table)
                )
                slot = span.stop
        return groups

    def at(self, number: int) -> Route:
        """The route of exchange `number`, which counts from 1."""
        if self._fixed:
            return self._block[0]
        if not 0 <= number - self._first < len(self._block):
            self._first, self._block = number, self._plan(number)
        return self._block[number - self._first]

    def _plan(self, first: int) -> list[Route]:
        patch, count = self._patch, min(self._rounds, first**2)  # a short run plans little
        if not len(patch.links.number):
            return [(self._leaving_rows, [], [], (self._off,), 0)] * count
        rounds = np.arange(first, first + count)
        active = activity(self._schedule, patch.links, rounds, self._in_phase)
        slot_rows = self._jump * active.take(self._links, axis=1)
        slot_rows += self._off

        incoming = active.take(patch.incoming.link, axis=1)
        arriving = incoming.take(self._arriving, axis=1)
        order = arriving.reshape(count, -1).cumsum(axis=1).reshape(arriving.shape)
        off = self._off[self._arriving_slots]
        slot_rows[:, self._arriving_slots] = off + arriving * (order + (self._zero_row - off))

        leaving = active.take(self._leaving_links, axis=1)
        rows = np.tile(self._leaving_rows, count).compress(leaving.ravel())
        sent = self._counts(leaving, self._destination_starts)
        received = self._counts(arriving, self._source_starts)
        edges = [0, *sent.sum(axis=1).cumsum().tolist()]
        return list(
            zip(
                [rows[start:stop] for start, stop in pairwise(edges)],
                (sent * self._width).tolist(),
                (received * self._width).tolist(),
                zip(*(slot_rows[:, group.slots] for group in self.groups), strict=True),
                incoming.reshape(count, -1).sum(axis=1).tolist(),
                strict=True,
            )
        )

    @staticmethod
    def _counts(active: Mask, starts: Indices) -> Indices:
        """(round, neighbouring rank): how many rows travel."""
        return np.add.reduceat(active.sum(axis=2), starts, axis=1)

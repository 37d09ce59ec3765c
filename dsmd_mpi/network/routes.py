"""Which rows each exchange sends, receives and adds up.

A row is one agent's message in one realization. Each agent has a fixed list of slots with fixed
weights, and a round only changes the row that each slot reads:

    slot              link active       link inactive
    a link            the sender's row  own row, so the link's weight falls to the diagonal
    push-sum, in      the sender's row  nothing
    push-sum, out     nothing           own row, so the sender keeps that share

The slots are in one network-wide order, so the sums do not depend on the rank count.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from dsmd_mpi.core import guard
from dsmd_mpi.core.arrays import Array, Indices, Mask
from dsmd_mpi.core.presence import Presence
from dsmd_mpi.kernels.mixing import Wiring
from dsmd_mpi.network.local_graph import Arcs, LocalGraph
from dsmd_mpi.network.phases import Phases
from dsmd_mpi.network.schedules import AllLinks, LinkQuery, LinkSchedule, activity, follows

#: (round, link, realization) entries drawn at once.
BLOCK = 2**18


class Calendar:
    """The active links of one rank, drawn a block of exchanges ahead."""

    def __init__(
        self,
        local: LocalGraph,
        schedule: LinkSchedule,
        presence: Presence | None = None,
        gossip: int = 1,
    ) -> None:
        """With `presence`, a link needs both its ends. A round has `gossip` exchanges."""
        self._links, self._schedule, self._phases = local.links, schedule, local.phases
        self._presence, self._gossip = presence, gossip
        self.is_fixed = follows(schedule, AllLinks) and local.phases.period == 1 and not presence
        self._is_own = guard.overrides(type(schedule), "active")
        links = local.links.total if self._is_own else len(local.links.number)
        self._most = max(1, BLOCK // max(1024, links * local.links.realizations))
        self._together: Callable[[], AbstractContextManager] = nullcontext
        self._draw(1)

    def share_errors(self, together: Callable[[], AbstractContextManager]) -> None:
        """All ranks ask a user's schedule at once, as no round can go on without its answer."""
        if self._is_own:
            self._together = together

    def at(self, number: int, lag: int = 0) -> tuple[Mask, int]:
        """A block (round, link, realization), and the place in it of exchange `number`.

        Its links are drawn for that exchange, from the phase of the one that is `lag` earlier.
        """
        if self.is_fixed:
            return self._block, 0
        if lag % self._phases.period:
            numbers = np.array([number])
            present = self._phases.present(numbers - lag)
            return self.drawn(self._links, numbers) & present[..., None], 0
        if not self._first <= number < self._end:
            self._draw(number)
        return self._block, number - self._first

    def _draw(self, first: int) -> None:
        self._first, self._end = first, first + min(self._most, first**2)  # short runs draw little
        rounds = np.arange(first, self._end)
        self._block = self.drawn(self._links, rounds, self._phases)

    def drawn(self, links: LinkQuery, rounds: Indices, phases: Phases | None = None) -> Mask:
        """(round, link, realization) for some of this rank's links."""
        with self._together():
            block = activity(self._schedule, links, rounds, phases)
        if self._presence is None:
            return block
        present = partial(self._presence.during, (rounds - 1) // self._gossip + 1)
        return block & (present(links.source) & present(links.target))[..., None]


def by_rank(arcs: Arcs, own_rank: int) -> tuple[Indices, list[int], Indices]:
    """The arcs to other ranks, sorted by rank; those ranks; and the edges of each one's arcs."""
    remote = np.flatnonzero(arcs.rank != own_rank)
    remote = remote[np.argsort(arcs.rank[remote], kind="stable")]
    ranks, starts = np.unique(arcs.rank[remote], return_index=True)
    return remote, ranks.tolist(), np.append(starts, len(remote))


def _by_agent(agent: Indices, values: np.ndarray, agents: int) -> Array:
    """From (phase, arc) to (phase, agent), added in the arcs' order."""
    phase, arc = np.nonzero(values)
    sums = np.bincount(phase * agents + agent[arc], values[phase, arc], len(values) * agents)
    return sums.reshape(-1, agents).astype(float)


def shares(local: LocalGraph) -> Array:
    """(phase, agent, 1, 1): what a push-sum sender scales its message by."""
    outgoing, agents = local.outgoing, len(local.agents)
    degree = _by_agent(outgoing.here, local.weight[:, outgoing.link] > 0, agents)
    return 1 / (1 + degree)[:, :, None, None]


def wire(
    local: LocalGraph, levels: int, widths: Sequence[int], ranks: Sequence[Sequence[int]] = ()
) -> Wiring:
    """`ranks` has the communicator's sources and destinations, where these links reach fewer."""
    incoming, outgoing, agents = local.incoming, local.outgoing, len(local.agents)
    arriving, _, arriving_starts = by_rank(incoming, local.rank)
    leaving, _, leaving_starts = by_rank(outgoing, local.rank)
    if ranks:
        arriving_starts = np.append(incoming.rank[arriving].searchsorted(ranks[0]), len(arriving))
        leaving_starts = np.append(outgoing.rank[leaving].searchsorted(ranks[1]), len(leaving))
    agent, link, source = incoming.here, incoming.link, incoming.there.copy()
    source[arriving] = -1 - np.arange(len(arriving))
    if local.push_sum:
        agent, link = np.append(agent, outgoing.here), np.append(link, outgoing.link)
        source = np.append(source, outgoing.here)
        present, inward = local.weight[:, link] > 0, np.arange(len(link)) < len(incoming.link)
        on, off = (present & inward).astype(float), (present & ~inward).astype(float)
        diagonal = np.ones((local.phases.period, agents))
    else:
        on = off = local.weight[:, link]
        diagonal = 1.0 - _by_agent(agent, on, agents)
    order = np.argsort(agent, kind="stable")
    return Wiring(
        slot_starts=np.append(0, np.bincount(agent, minlength=agents).cumsum()),
        slot_link=link[order],
        slot_source=source[order],
        leaving_starts=leaving_starts,
        leaving_link=outgoing.link[leaving],
        leaving_agent=outgoing.here[leaving],
        arriving_starts=arriving_starts,
        arriving_link=incoming.link[arriving],
        widths=np.array(widths, np.intp),
        on=on[:, order],
        off=off[:, order],
        diagonal=diagonal,
        links=len(local.links.number),
        realizations=local.links.realizations,
        levels=levels,
    )

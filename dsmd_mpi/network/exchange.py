"""The default way by which iterates move: one neighbour collective on one graph communicator.

When ranks share cores, each wakes with a cold cache and every distinct call costs microseconds.
So a round makes three: one packs, one is MPI's, and one mixes.
"""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.kernels.mixing import mix, pack, plan_mixing
from dsmd_mpi.network.local_graph import LocalGraph
from dsmd_mpi.network.mixer import Mixer, require_countable
from dsmd_mpi.network.routes import Calendar, shares, wire
from dsmd_mpi.network.schedules import LinkSchedule
from dsmd_mpi.runtime.team import Team, poll


class Exchange(Mixer):
    """mixed_i = Σ_j P_ij message_j, over the links that are active in the exchange."""

    def __init__(
        self,
        local: LocalGraph,
        schedule: LinkSchedule,
        levels: int,
        width: int | Sequence[int],
        flows: Sequence[tuple[int, int]] = (),
    ) -> None:
        """`width` has the last axis of each vector, and `flows` is as in `kernels.mixing.mix`."""
        super().__init__(local)
        widths = [width] if isinstance(width, int) else list(width)
        self._shape = len(local.agents), local.links.realizations * levels, widths[0]
        if local.push_sum:
            self.mass, self._shares = np.ones((*self._shape[:2], 1)), shares(local)
            widths.append(1)
        wiring = wire(local, levels, widths)
        self._plan, self._calendar = plan_mixing(wiring), Calendar(local, schedule)
        self._phases, self._flows = len(local.weight), tuple(flows)
        each = self._shape[1] * sum(widths)
        require_countable(
            max(len(wiring.leaving_link), len(wiring.arriving_link)) * each, "numbers"
        )
        self._sent = np.zeros(len(wiring.leaving_link) * each)
        self._received = np.zeros(len(wiring.arriving_link) * each)

    def guard(self, team: Team) -> None:
        self._calendar.share_errors(team.together)

    def close(self) -> None:
        """The buffers make way for the results."""
        super().close()
        del self._sent, self._received

    def post(self, vectors: Sequence[Array], number: int) -> None:
        phase = (number - 1) % self._phases
        if self.mass is not None:
            share = self.mass * self._shares[phase]
            if any(np.shape(x)[:2] != share.shape[:2] for x in vectors):
                raise ValueError("the vectors do not have the planned shapes")
            vectors = [*(x * share for x in vectors), share]
        active, index = self._calendar.at(number)
        counts = pack(self._plan, vectors, active, index, self._sent)
        self._posted: tuple | None = vectors, active, index, phase, counts

    def collect(self) -> list[Array]:
        assert self._posted is not None
        vectors, active, index, phase, (sent, due) = self._posted
        self._posted = None
        outgoing, incoming = (self._sent, sent, MPI.DOUBLE), (self._received, due, MPI.DOUBLE)
        if self.polls:
            poll(self.graph.Ineighbor_alltoallv(outgoing, incoming))
        elif not self._alone:
            self.graph.Neighbor_alltoallv(outgoing, incoming)
        sums, arrivals = mix(self._plan, vectors, active, index, phase, self._received, self._flows)
        self.arrivals += arrivals
        if self.mass is not None:
            self.mass[...] = sums.pop()
            for x in sums:
                x /= self.mass
        return sums

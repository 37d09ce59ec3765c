"""The one path by which iterates move: a neighbour collective on one graph communicator.

When ranks share cores, each wakes with a cold cache and every distinct NumPy call costs
microseconds. So all buffers and views are made once, and a round only fills them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.network.patch import Patch
from dsmd_mpi.network.routes import Group, Routes
from dsmd_mpi.network.schedules import LinkSchedule


class Exchange:
    """Write messages into `outbox` (agent, repeat, width), call `mix`, and read `mixed`."""

    def __init__(self, patch: Patch, schedule: LinkSchedule, levels: int, width: int) -> None:
        agents, realizations = len(patch.agents), patch.links.realizations
        shape = agents, realizations * levels, width + patch.push_sum
        self._routes = routes = Routes(patch, schedule, levels * shape[2])
        self._pool = np.zeros((routes.pool_rows, levels * shape[2]))
        self._own = self._pool[: agents * realizations].reshape(shape)
        self._inbox = self._pool[routes.first_received_row :]
        self._sums = np.ones(shape)
        self.outbox, self.mixed = self._own[..., :width], self._sums[..., :width]
        #: Push-sum's p (agent, repeat, 1); None on a doubly stochastic network.
        self.mass = self._sums[..., -1:] if patch.push_sum else None
        #: Rows that have reached this rank's agents so far.
        self.arrivals = 0

        sizes = [group.slots.stop - group.slots.start for group in routes.groups]
        scratch = np.empty((max(sizes), realizations, levels * shape[2]))
        self._terms = [scratch[:size] for size in sizes]
        self._phases = len(patch.weight)
        self._products = [
            [self._product(group, weights, terms) for weights in group.weights]
            for group, terms in zip(routes.groups, self._terms, strict=True)
        ]

    def _product(self, group: Group, weights: Array, terms: Array) -> Callable[[], object]:
        """A call that adds up a group's terms with one phase's weights (agent, 1, slot)."""
        sums = self._sums.reshape(len(self._sums), 1, -1)
        terms = terms.reshape(len(weights), -1, sums.shape[2])
        if not isinstance(group.agents, slice):
            return lambda: sums.__setitem__(group.agents, weights @ terms)
        if len(weights) == 1:  # the same BLAS call as matmul makes, by a shorter way
            return partial(weights[0, 0].dot, terms[0], sums[group.agents][0, 0])
        return partial(np.matmul, weights, terms, sums[group.agents])

    def connect(self, comm: MPI.Intracomm) -> None:
        """Collective. Open MPI has hung in neighbour collectives when allowed to reorder ranks."""
        routes = self._routes
        self.graph = comm.Create_dist_graph_adjacent(
            routes.sources, routes.destinations, reorder=False
        )

    def close(self) -> None:
        """Collective. The scratch space makes way for the results."""
        self.graph.Free()
        self._terms, self._products = [], []

    def mix(self, number: int) -> None:
        """mixed_i = Σ_j P_ij outbox_j, over the links that are active in exchange `number`."""
        pool, mass = self._pool, self.mass
        send_rows, send_counts, receive_counts, slot_rows, arrivals = self._routes.at(number)
        phase = (number - 1) % self._phases
        if mass is not None:
            self._own[..., -1] = 1.0
            self._own *= mass * self._routes.shares[phase]

        self.graph.Neighbor_alltoallv(
            (pool.take(send_rows, 0), send_counts, MPI.DOUBLE),
            (self._inbox, receive_counts, MPI.DOUBLE),
        )
        self.arrivals += arrivals

        for group, rows in enumerate(slot_rows):
            pool.take(rows, 0, self._terms[group], "clip")  # the default mode would buffer
            self._products[group][phase]()
        if mass is not None:
            self.mixed /= mass.copy()  # NumPy would otherwise copy all that overlaps it

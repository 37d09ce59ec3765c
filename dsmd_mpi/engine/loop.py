"""The one round loop: oracle, local step, exchange, for every lane in one message."""

from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError, RunError
from dsmd_mpi.engine.lanes import Lane
from dsmd_mpi.methods.base import Method
from dsmd_mpi.network.exchange import Exchange
from dsmd_mpi.network.patch import Patch
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.objectives.noise import Noise
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.study.config import Study

#: Beyond this, squared errors overflow.
LARGEST = 1e150


class Port(NamedTuple):
    """A lane as the loop uses it, with its places in the outgoing and the mixed message."""

    lane: Lane
    method: Method
    gradient: Callable[[Array, int], Array]
    outboxes: list[Array]
    inboxes: list[Array]


class Loop:
    def __init__(
        self,
        team: Team,
        study: Study,
        patch: Patch,
        batch: Batch,
        lanes: list[Lane],
        roots: list[float] | None,
    ) -> None:
        """`roots` are those of Chebyshev acceleration, one for each exchange of a step."""
        self.team, self.batch, self.lanes = team, batch, lanes
        #: Rounds done.
        self.t = 0
        self._agents = study.agent_count
        self._roots = roots or [0.0] * study.gossip
        self._noise = Noise(batch, study.noise) if any(study.noise) else None
        self._shape = batch.shape

        widths = [
            batch.dim * sum(lane.method.vectors for lane in lanes if lane.method.pooled == pooled)
            for pooled in (False, True)
        ]
        self._mixes, self._pools = (width > 0 for width in widths)
        self.exchange = exchange = Exchange(patch, study.schedule(), batch.levels, widths[0] or 1)
        self._pooled = np.zeros((*batch.shape[:2], widths[1]))
        boxes = (exchange.outbox, exchange.mixed), (self._pooled, self._pooled)
        # Each lane's vectors are columns of the message, or of the array that is pooled.
        self._ports: list[Port] = []
        used = [0, 0]
        for lane in lanes:
            method, first = lane.method, used[lane.method.pooled]
            used[method.pooled] += method.vectors * batch.dim
            starts = range(first, used[method.pooled], batch.dim)
            views = ([box[..., k : k + batch.dim] for k in starts] for box in boxes[method.pooled])
            self._ports.append(Port(lane, method, lane.problem.objective.gradient, *views))

    def advance(self, last: int) -> None:
        """Run up to round `last`.

        A rank whose own code fails keeps exchanging, so that no neighbour waits for it, and the
        caller then shares the error.
        """
        team, first = self.team, self.t + 1
        for t in range(first, last + 1):
            if team.failure is None:
                try:
                    self._send(t)
                except (Exception, SystemExit) as error:
                    team.failure = error
            if self._mixes:
                self._mix(t)
            if self._pools:
                self._pooled[:] = team.sum_over_agents(self._pooled, self._agents) / self._agents
            if team.failure is None:
                try:
                    self._receive(t)
                except (Exception, SystemExit) as error:
                    team.failure = error
            team.pulse += 1
        self.t = last
        with team.holding_errors():
            self._require_finite(first, last)

    def _send(self, t: int) -> None:
        noise = None if self._noise is None else self._noise.at(t)
        for lane, method, gradient, outboxes, _ in self._ports:
            g = gradient(method.w, t)
            if noise is not None:
                g += noise
            for outbox, vector in zip_longest(outboxes, method.send(g, t)):
                if outbox is None or getattr(vector, "shape", None) != self._shape:
                    raise InputError(
                        f"{lane}: send must return a tuple of `vectors` = {len(outboxes)} arrays, "
                        "each shaped like w"
                    )
                outbox[...] = vector

    def _mix(self, t: int) -> None:
        exchange, first = self.exchange, (t - 1) * len(self._roots) + 1
        for number, root in enumerate(self._roots, first):
            if number > first:
                exchange.outbox[...] = exchange.mixed
            exchange.mix(number)
            if root:
                exchange.mixed -= root * exchange.outbox
                exchange.mixed /= 1 - root

    def _receive(self, t: int) -> None:
        mass = self.exchange.mass
        for _, method, _, _, inboxes in self._ports:
            if mass is not None and not method.pooled:
                method.mass = mass.copy()
            method.receive([*map(np.ndarray.copy, inboxes)], t)

    def _require_finite(self, first: int, last: int) -> None:
        for lane in self.lanes:
            w = lane.method.w
            if not -LARGEST < w.min() <= w.max() < LARGEST:
                agent = self.batch.agents[np.argwhere(~(np.abs(w) < LARGEST))[0, 0]]
                when = f"round {last}" if first == last else f"rounds {first} to {last}"
                raise RunError(
                    f"{lane} went non-finite at agent {agent} in {when}. The steps are too long: "
                    "try a bounded --set, --standardize, a larger --sigma-f or a smaller --step"
                )

"""The one round loop: oracle, local step, exchange, for every lane in one message."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError, RunError
from dsmd_mpi.core.guard import overrides
from dsmd_mpi.engine.fused import Fused, can_fuse
from dsmd_mpi.engine.lanes import Lane, no_gradient
from dsmd_mpi.methods.base import Method
from dsmd_mpi.network.mixer import Mixer
from dsmd_mpi.objectives.base import Batch, Gradient
from dsmd_mpi.objectives.noise import Noise
from dsmd_mpi.runtime.team import Team

#: Beyond this, squared errors overflow.
LARGEST = 1e150


class Port(NamedTuple):
    """A lane as the loop uses it, with its places in the message that is mixed, or pooled."""

    method: Method
    gradient: Gradient
    lane: Lane
    pooled: bool
    start: int
    stop: int
    #: Where its flows are among the results; 0 if it has none.
    flows: int


class Resting(Method):
    """Fills a resting lane's place in the message."""

    message: Sequence[Array] = ()

    def send(self, g: Array, t: int) -> Sequence[Array]:
        return self.message

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        pass


def message_layout(lanes: Sequence[Lane]) -> tuple[list[int], list[tuple[int, int]]]:
    """The widths of the vectors that go over the links, and the pairs that need flows."""
    widths: list[int] = []
    flows = []
    for lane in lanes:
        if not lane.needs.pooled:
            if lane.needs.flows:
                flows.append((len(widths), len(widths) + len(lane.widths) - 1))
            widths += lane.widths
    return widths, flows


class Loop:
    """Takes this rank's lanes through the rounds."""

    def __init__(
        self,
        team: Team,
        exchange: Mixer,
        batch: Batch,
        lanes: list[Lane],
        agents: int,
        variances: Sequence[float],
        roots: Sequence[float],
    ) -> None:
        """A step has one exchange for each of `roots`: Chebyshev's, or 0 for a plain one."""
        self.team, self.exchange, self.batch, self.lanes = team, exchange, batch, lanes
        self.agent_count, self.variances = agents, variances
        #: Rounds done by this rank.
        self.t = 0
        self._roots = roots
        self._noise = Noise(batch, variances) if any(variances) else None
        self._mixed_count = flow = len(message_layout(lanes)[0])
        self._ports, used = [], [0, 0]
        for lane in lanes:
            pooled, needs_flows = lane.needs.pooled, lane.needs.flows
            start, used[pooled] = used[pooled], used[pooled] + len(lane.widths)
            places = start, used[pooled], flow * needs_flows
            self._ports.append(Port(lane.method, lane.gradient(), lane, pooled, *places))
            flow += needs_flows
        self._pools = used[1] > 0
        self._fuses = exchange.mass is None and all(map(can_fuse, lanes))
        self._summing = [x for x in lanes if type(x.method).sums_after is not Method.sums_after]

    def rest(self, index: int) -> None:
        """Stop a lane. Every rank must do so after the same round."""
        lane = self.lanes[index]
        if lane.resting:
            return
        lane.resting, self._fuses = True, False
        stand_in = Resting(lane.method.setting, lane.method.w)
        stand_in.message = self._zeros(lane)
        self._ports[index] = self._ports[index]._replace(method=stand_in, gradient=no_gradient)
        self._summing = [other for other in self._summing if other is not lane]

    def advance(self, last: int) -> None:
        """Run up to round `last`."""
        while self._fuses and self.t + 1 < last and self.team.failure is None:
            span = None
            with self.team.holding_errors():
                span = Fused(self.lanes, self.t + 1, last)
            if span:
                self._fuses = span.suits
                self._run(span.last, span.send, span.receive)
                self._run(self.t + 1, self._steps, self._receive)
        self._run(last, self._steps, self._receive)

    def _run(self, last: int, steps: Callable, receive: Callable) -> None:
        """The rounds up to `last`, with these local steps.

        A rank whose own code fails keeps exchanging, so that no neighbour waits for it, and the
        caller then shares the error.
        """
        team, exchange, first, gossip = self.team, self.exchange, self.t + 1, len(self._roots)
        noise = self._noise
        for t in range(first, last + 1):
            number = (t - 1) * gossip + 1
            if team.failure is None:
                try:
                    sent = steps(t, noise and noise.at(t))
                    self._post(sent, number)
                except (Exception, SystemExit) as error:
                    team.hold(error)
            if team.failure is not None:
                sent = self._send_nothing(number)
            mixed = exchange.collect() if sent[0] else []
            if gossip > 1 and sent[0]:
                mixed = self._gossip(sent[0], mixed, number)
            pooled = self._pool(sent[1]) if self._pools else sent[1]
            del sent
            if team.failure is None:
                try:
                    receive((mixed, pooled), t)
                except (Exception, SystemExit) as error:
                    team.hold(error)
            del mixed
            for lane in self._summing:
                self._sum(lane, t)
            team.rounds += 1
        self.t = last

    def _sum(self, lane: Lane, t: int) -> None:
        team, method, terms, wanted = self.team, lane.method, np.zeros(0), False
        with team.holding_errors():
            wanted = bool(method.sums_after(t))
        if not method.is_built_in():  # it may fail on one rank, or answer otherwise there
            wanted = team.max(int(wanted))
        if not wanted:
            return
        with team.holding_errors():
            terms = np.asarray(method.summands(t), float)
            if terms.shape[:1] != self.batch.shape[:1]:
                raise InputError(f"{lane}: summands must return an array (agent, …)")
        if not team.max(int(team.failure is not None)):
            own_way = lane.problem.sum_terms if not overrides(type(method), "summands") else None
            total = own_way(terms) if own_way else team.sum_over_agents(terms, self.agent_count)
            lane.summed += terms[0].size
            with team.holding_errors():
                method.receive_sums(total, t)

    def _steps(self, t: int, noise: Array | None) -> tuple[list[Array], list[Array]]:
        sent: tuple[list[Array], list[Array]] = [], []
        for method, gradient, lane, pooled, _, stop, _ in self._ports:
            vectors = sent[pooled]
            message = method.send(gradient(method.w, t, noise), t)
            vectors.extend(() if message is None else message)
            if len(vectors) != stop:
                raise _misshapen(lane)
        return sent

    def _post(self, sent: tuple[list[Array], list[Array]], number: int) -> None:
        try:
            if sent[0]:
                self.exchange.post(sent[0], number)
        except (ValueError, TypeError):
            self._require_shapes(sent)  # only now, as it would slow every round
            raise
        if sent[1]:
            self._require_shapes(sent)

    def _require_shapes(self, sent: tuple[list[Array], list[Array]]) -> None:
        for port in self._ports:
            shapes = [getattr(x, "shape", None) for x in sent[port.pooled][port.start : port.stop]]
            if shapes != [(*self.batch.shape[:2], width) for width in port.lane.widths]:
                raise _misshapen(port.lane) from None

    def _zeros(self, lane: Lane) -> list[Array]:
        return [np.zeros((*self.batch.shape[:2], width)) for width in lane.widths]

    def _send_nothing(self, number: int) -> tuple[list[Array], list[Array]]:
        sent: tuple[list[Array], list[Array]] = [], []
        for port in self._ports:
            sent[port.pooled].extend(self._zeros(port.lane))
        if sent[0]:
            self.exchange.post(sent[0], number)
        return sent

    def _gossip(self, sent: list[Array], mixed: list[Array], first: int) -> list[Array]:
        """The exchanges of a step after its first. Flows add up over them."""
        count = self._mixed_count
        for number, root in enumerate(self._roots, first):
            if number > first:
                sent, flows = mixed[:count], mixed[count:]
                self.exchange.post(sent, number)
                mixed = self.exchange.collect()
                for total, earlier in zip(mixed[count:], flows, strict=True):
                    total += earlier
            if root:
                mixed[:count] = [(mixed[k] - root * sent[k]) / (1 - root) for k in range(count)]
        return mixed

    def _pool(self, vectors: list[Array]) -> list[Array]:
        agents, together = self.agent_count, np.stack(vectors, axis=1, dtype=float)
        means = self.team.sum_over_agents(together, agents) / agents
        return [np.broadcast_to(mean, self.batch.shape).copy() for mean in means]

    def _receive(self, results: tuple[list[Array], list[Array]], t: int) -> None:
        mass = self.exchange.mass
        for method, _, _, pooled, start, stop, flows in self._ports:
            mixed = results[pooled][start:stop]
            if flows:
                mixed.append(results[0][flows])
            if mass is not None and not pooled:
                method.mass = mass.copy()
            method.receive(mixed, t)

    def require_finite(self, first: int) -> None:
        """Hold an error if the rounds since `first` have blown up."""
        with self.team.holding_errors():
            for lane in self.lanes:
                w = lane.method.w
                if not -LARGEST < w.min() <= w.max() < LARGEST:
                    agent = self.batch.agents[np.argwhere(~(np.abs(w) < LARGEST))[0, 0]]
                    when = f"round {first}" if first == self.t else f"rounds {first} to {self.t}"
                    raise RunError(
                        f"{lane} went non-finite at agent {agent} in {when}. The steps are too "
                        "long: try a bounded --set, --standardize, a larger --sigma-f or a smaller "
                        "--step"
                    )


def _misshapen(lane: Lane) -> InputError:
    return InputError(
        f"{lane}: send must return a tuple of `vectors` = {lane.method.vectors} arrays, "
        "each shaped like w. For one array z, write `return (z,)`"
    )

"""The one round loop: oracle, local step, exchange, for every lane in one message."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.guard import called, overrides
from dsmd_mpi.costs.objective import Batch, Gradient
from dsmd_mpi.engine import checks, fused
from dsmd_mpi.engine.fused import can_fuse
from dsmd_mpi.engine.gossip import gossip
from dsmd_mpi.engine.lanes import FAILED, OVERFLOWED, SOUND, Lane, no_gradient
from dsmd_mpi.engine.noise import Noise
from dsmd_mpi.interfaces.evidence import Evidence
from dsmd_mpi.kernels.choice import compiled
from dsmd_mpi.kernels.steps import put_rows
from dsmd_mpi.methods.base import Method
from dsmd_mpi.network.mixer import Mixer, collective_failed
from dsmd_mpi.runtime.team import Team

if TYPE_CHECKING:
    from dsmd_mpi.engine.own_rounds import OwnRounds


class Vectors(NamedTuple):
    """One round's vectors of all lanes, before or after they are combined."""

    #: Those for the neighbours, and those that are averaged over all agents.
    linked: list[Array]
    pooled: list[Array]


class Segment(NamedTuple):
    """A lane's place in the message, with the functions that fill and read it."""

    lane: Lane
    method: Method
    gradient: Gradient
    send: Callable[[Array, int], Sequence[Array]]
    receive: Callable[[Sequence[Array], int], None]
    is_pooled: bool
    start: int
    stop: int
    #: The index of its flows among the mixed arrays; 0 if it has none.
    flows: int

    def vectors(self, message: Vectors) -> list[Array]:
        return (message.pooled if self.is_pooled else message.linked)[self.start : self.stop]


def message_layout(lanes: Sequence[Lane]) -> tuple[list[int], list[tuple[int, int]]]:
    """The widths of the vectors that go over the links, and the pairs that need flows."""
    widths: list[int] = []
    flows = []
    for lane in lanes:
        if lane.widths and not lane.needs.pooled:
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
        own_rounds: "OwnRounds | None" = None,
    ) -> None:
        """A step has one exchange for each of `roots`: Chebyshev's, or 0 for a plain one."""
        self.team, self.exchange, self.batch, self.lanes = team, exchange, batch, lanes
        self.agent_count, self.variances = agents, variances
        self._roots, self.attendance = roots, lanes[0].conditions.attendance
        self._noise = Noise(batch, variances) if any(variances) else None
        self._own_rounds, self._segments = own_rounds, []
        flow, linked, pooled = len(message_layout(lanes)[0]), 0, 0
        for lane in (x for x in lanes if not x.method.owns_round()):
            if lane.needs.pooled:
                start, pooled = pooled, pooled + len(lane.widths)
            else:
                start, linked = linked, linked + len(lane.widths)
            self._segments.append(
                Segment(
                    lane,
                    lane.method,
                    lane.gradient(),
                    *checks.send_and_receive(lane),
                    is_pooled=lane.needs.pooled,
                    start=start,
                    stop=start + len(lane.widths),
                    flows=flow if lane.needs.flows else 0,
                )
            )
            if lane.needs.flows:
                flow += 1
        self._pools = pooled > 0
        is_plain = exchange.mass is None and all(map(can_fuse, lanes))
        #: Whether one lane may diverge while others go on. Plain methods on sensors cannot.
        self.may_lose_lanes = len(lanes) > 1 and not (is_plain and lanes[0].problem.objective.pull)
        self._summing = [x for x in lanes if type(x.method).sums_after is not Method.sums_after]
        self._watched = [
            x for x in lanes if type(x.evidence).before_round is not Evidence.before_round
        ]
        #: Whether a kernel may take whole rounds. Each rank decides that for itself.
        self._fuses = is_plain and compiled is not None
        self._fuses &= not (self._watched or self.attendance.is_open)

    @property
    def t(self) -> int:
        """The rounds that this rank has done."""
        return self.team.rounds.own

    def stop(self, lane: Lane) -> None:
        """Every rank must do so after the same round."""
        if not lane.is_stopped:
            lane.is_stopped, self._fuses = True, False
            self._summing = [other for other in self._summing if other is not lane]
            self._watched = [other for other in self._watched if other is not lane]
            self._fill_in(lane, 0.0)

    def _fill_in(self, lane: Lane, value: float) -> None:
        """From now on its segment of the message holds this value, and its method is left alone."""
        filling = [x + value for x in self._zeros(lane)]
        for k, segment in enumerate(self._segments):
            if segment.lane is lane:
                self._segments[k] = segment._replace(
                    gradient=no_gradient, send=lambda g, t: filling, receive=lambda mixed, t: None
                )

    def _survive(self, lane: Lane, error: Exception, t: int) -> None:
        """A lane that has overflowed sends NaN until the ranks agree on that. Other errors rise."""
        if not lane.is_overflow(error, t):
            raise error
        lane.method.w, self._fuses = np.full(self.batch.shape, np.nan), False
        self._fill_in(lane, np.nan)

    def advance(self, last: int) -> None:
        """Run up to round `last`."""
        while self._fuses and self.t + 1 < last and self.team.failure is None:
            self._run_in_kernel(last)
            self._run(self.t + 1)
        attendance = self.attendance
        while self.t < last:
            if self.t == attendance.until:
                attendance.move_to(self.t + 1)
                for lane in self.lanes:
                    lane.evidence.after_change()
            self._run(min(last, attendance.until))

    def _run_in_kernel(self, end: int) -> None:
        """Some of the rounds before `end`, with the bits and the messages of `_run`."""
        table, exchanges = None, len(self._roots)
        with self.team.holding_errors():
            table = fused.plan(self.lanes, self.t + 1, end)
        self._fuses = table is not None
        while table is not None and len(table) and self._fuses and self.team.failure is None:
            links = self.exchange.ahead(self.t * exchanges + 1, len(table) * exchanges)
            if links is None:
                self._fuses = False
                return
            if not (count := len(links.active) // exchanges):
                return  # this round's exchanges lie in two blocks of links
            draws, roots = self._noise.draws() if self._noise else None, self._roots
            taken = fused.take(
                self.lanes, table[:count], self.t + 1, draws, links, roots, self._survives
            )
            if taken.error:
                raise collective_failed(taken.error)
            table = table[taken.rounds :]
            self.team.rounds.own += taken.rounds
            self.exchange.arrivals += taken.arrivals

    def _survives(self, lane: Lane, error: BaseException, t: int) -> bool:
        """For an error in the kernel: whether it has only ended this lane. Others are held."""
        with self.team.holding_errors():
            if not isinstance(error, Exception):
                raise error
            self._survive(lane, error, t)
        return self.team.failure is None

    def _run(self, last: int) -> None:
        """The rounds up to `last`, in which nobody joins or leaves.

        A rank whose own code fails keeps exchanging, so that no neighbour waits for it, and the
        caller then shares the error.
        """
        team, exchange, first, exchanges = self.team, self.exchange, self.t + 1, len(self._roots)
        own_rounds, noise = self._own_rounds, None
        closes = len(self.lanes) > 1 or bool(self._summing or self._watched)
        absent, kept = self.attendance.absent, []
        if len(absent) and team.failure is None:
            kept = [(x.method, np.asarray(x.method.w).take(absent, 0)) for x in self.lanes]
        for t in range(first, last + 1):
            for lane in self._watched:
                lane.evidence.before_round(t)
            number = (t - 1) * exchanges + 1
            if team.failure is None:
                try:
                    noise = self._noise.at(t) if self._noise else None
                    linked, pooled = self._steps(t, noise)
                    self._post(linked, pooled, number)
                except (Exception, SystemExit) as error:
                    team.hold(error)
            if team.failure is not None:
                linked, pooled = self._send_nothing(number)
            mixed = exchange.collect() if linked else []
            if exchanges > 1 and linked:
                mixed = gossip(exchange, linked, mixed, number, self._roots)
            if self._pools:
                pooled = self._pool(pooled)
            del linked
            if team.failure is None:
                try:
                    self._receive(mixed, pooled, t)
                except (Exception, SystemExit) as error:
                    team.hold(error)
            del mixed
            for lane in self._summing:
                self._sum(lane, t)
            if own_rounds:
                own_rounds.run(t, noise, closes or t == last)
            try:
                for method, w in kept:  # an absent agent keeps its w, whatever the method does
                    method.w = put_rows(method.w, absent, w)
            except Exception as error:  # a method has left something else in place of w
                team.hold(error)
            team.rounds.own = t

    def _sum(self, lane: Lane, t: int) -> None:
        team, method, terms, wanted = self.team, lane.method, np.zeros(0), False
        with team.holding_errors():
            wanted = bool(method.sums_after(t))
        if not method.is_built_in():  # it may fail on one rank, or answer otherwise there
            wanted = team.max(int(wanted))
        if not wanted:
            return
        with team.holding_errors():
            terms = np.asarray(called(method.summands, t), float)
            if not method.is_built_in():
                checks.require_no_nan(lane, "summands", [terms], [method.w], t)
            if terms.shape[:1] != self.batch.shape[:1]:
                raise InputError(f"{lane}: summands must return an array (agent, …)")
        state = FAILED if team.failure is not None else OVERFLOWED if lane.overflow else SOUND
        if not team.max(state):
            own_way = lane.problem.sum_terms if not overrides(type(method), "summands") else None
            own = terms[self.attendance.present]
            total = own_way(terms) if own_way else team.sum_over_agents(own, self.agent_count)
            lane.summed += terms[0].size
            with team.holding_errors():
                try:
                    method.receive_sums(total, t)
                except Exception as error:
                    self._survive(lane, error, t)

    def _steps(self, t: int, noise: Array | None) -> tuple[list[Array], list[Array]]:
        linked: list[Array] = []
        pooled: list[Array] = []
        for lane, method, gradient, send, _, is_pooled, _, stop, _ in self._segments:
            vectors = pooled if is_pooled else linked
            try:
                message = send(gradient(method.w, t, noise), t)
            except Exception as error:
                self._survive(lane, error, t)
                message = [np.nan * x for x in self._zeros(lane)]
            vectors.extend(() if message is None else message)
            if len(vectors) != stop:
                raise _misshapen(lane)
        return linked, pooled

    def _post(self, linked: list[Array], pooled: list[Array], number: int) -> None:
        try:
            if linked:
                self.exchange.post(linked, number)
        except (ValueError, TypeError):
            self._require_shapes(Vectors(linked, pooled))  # only now, as it would slow every round
            raise
        if pooled:
            self._require_shapes(Vectors(linked, pooled))

    def _require_shapes(self, sent: Vectors) -> None:
        for segment in self._segments:
            shapes = [getattr(x, "shape", None) for x in segment.vectors(sent)]
            if shapes != [(*self.batch.shape[:2], width) for width in segment.lane.widths]:
                raise _misshapen(segment.lane) from None

    def _zeros(self, lane: Lane) -> list[Array]:
        return [np.zeros((*self.batch.shape[:2], width)) for width in lane.widths]

    def _send_nothing(self, number: int) -> Vectors:
        sent = Vectors([], [])
        for segment in self._segments:
            (sent.pooled if segment.is_pooled else sent.linked).extend(self._zeros(segment.lane))
        if sent.linked:
            self.exchange.post(sent.linked, number)
        return sent

    def _pool(self, vectors: list[Array]) -> list[Array]:
        together = np.stack(vectors, axis=1, dtype=float)[self.attendance.present]
        total = self.team.sum_over_agents(together, self.agent_count)
        means = total / max(1, self.attendance.count)
        return [np.broadcast_to(mean, self.batch.shape).copy() for mean in means]

    def _receive(self, linked: list[Array], pooled: list[Array], t: int) -> None:
        mass = self.exchange.mass
        for lane, method, _, _, receive, is_pooled, start, stop, flows in self._segments:
            mixed = (pooled if is_pooled else linked)[start:stop]
            if flows:
                mixed.append(linked[flows])
            if mass is not None and not is_pooled:
                method.mass = mass.copy()
            try:
                receive(mixed, t)
            except Exception as error:
                self._survive(lane, error, t)


def _misshapen(lane: Lane) -> InputError:
    return InputError(
        f"{lane}: send must return a tuple of `vectors` = {lane.method.vectors} arrays, "
        "each shaped like w. For one array z, write `return (z,)`"
    )

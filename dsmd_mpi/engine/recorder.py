"""Measures the lanes at log-spaced rounds, and hands the measurements to rank 0's traces.

Nothing that is computed here feeds back into the iterates, except that a certified lane may rest.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, squared_norms
from dsmd_mpi.engine.lanes import Lane, finite
from dsmd_mpi.engine.loop import Loop
from dsmd_mpi.engine.traces import DISAGREEMENT, ERROR, SEM, SPREAD, Measurement, Traces
from dsmd_mpi.methods import PrimalDual
from dsmd_mpi.runtime.team import Errand

#: Bytes of iterates that may wait on a rank, so that many records share their collectives.
BACKLOG_BYTES = 2**20


class Snapshot(NamedTuple):
    """What a record needs, taken when it was due."""

    #: The round that the record stands for, and this rank's own count of rounds.
    t: int
    steps: int
    #: Whether every run would record it. One made only for a checkpoint must leave no mark.
    regular: bool
    seconds: float
    arrivals: int
    #: For each lane that is not resting: its estimate, its iterate and any duals of its rows.
    lanes: dict[int, tuple[Array, Array, list[Array]]]


class Recorder:
    def __init__(self, loop: Loop, members: list[Indices], asynchronous: bool = False) -> None:
        """`members` lists each rank's agents on rank 0, and is empty elsewhere."""
        self._loop, self._team, self._asynchronous = loop, loop.team, asynchronous
        self._counts = [len(agents) for agents in members]
        self._order = np.argsort(np.concatenate(members)) if members else None
        self._backlog: list[Snapshot] = []
        self.traces = Traces(loop, asynchronous)
        self._certifies = any(lane.problem.certificate for lane in loop.lanes)
        each = 16 * len(loop.lanes) * math.prod(loop.batch.shape[1:])
        each *= -(-loop.agent_count // loop.team.size)
        #: Equal on all ranks. A gap is wanted at once, as its lane may rest.
        self.room = 1 if self._certifies or asynchronous else max(1, BACKLOG_BYTES // each)
        self._value_starts()

    def _value_starts(self) -> None:
        loop, values = self._loop, np.full(len(self._loop.lanes), np.nan)
        for index, lane in enumerate(loop.lanes):
            if lane.problem.objective.has_value:
                with suppress(Exception):  # a user's cost need not be defined there
                    points = np.array([lane.start] * loop.batch.models)
                    values[index] = lane.problem.objective.value(points).sum()
        for lane, value in zip(loop.lanes, self._team.sum(values), strict=True):
            lane.facts["start_objective"] = finite(value / loop.agent_count)

    def estimates(self) -> dict[tuple[str, str], Array]:
        """Collective. This rank's (agent, realization, coordinate), by scenario and method."""
        loop = self._loop
        by_lane = [self._by_noise(self._estimate(lane)) for lane in loop.lanes]
        return {
            key: by_lane[index][:, :, level] for key, (index, level) in self.traces.keys.items()
        }

    def _estimate(self, lane: Lane) -> Array:
        """Where the ℓ1 term makes the optimum 0, some agents hit 0 and the rest only near it."""
        estimate, method = lane.estimate(self._loop.t), lane.method
        if not (isinstance(method, PrimalDual) and method.local.makes_zeros):
            return estimate
        return np.where(self._team.max((estimate == 0).any(axis=0).astype(np.int8)), 0.0, estimate)

    def _by_noise(self, x: Array) -> Array:
        """(…, realization, noise level, coordinate), with the models' coordinates side by side."""
        batch = self._loop.batch
        return np.reshape(x, (*x.shape[:-2], batch.realizations, -1, batch.models * batch.dim))

    @property
    def full(self) -> bool:
        return len(self._backlog) >= self.room

    def note(self, t: int, regular: bool, seconds: float = 0.0) -> None:
        """Keep what a record needs. Every rank must note the same records."""
        loop, lanes = self._loop, dict[int, tuple[Array, Array, list[Array]]]()
        # Without a backlog, and in lock step, nothing changes before the record is made.
        kept = np.array if self.room > 1 or self._asynchronous else np.asarray
        for index, lane in enumerate(loop.lanes):
            if not lane.resting:
                lanes[index] = (np.broadcast_to(0.0, loop.batch.shape),) * 2 + ([],)
                with self._team.holding_errors():
                    method = lane.method
                    names = method.duals if isinstance(method, PrimalDual) else ()
                    duals = [kept(getattr(method, name)) for name in names]
                    estimate = kept(self._estimate(lane)).reshape(loop.batch.shape)
                    lanes[index] = estimate, kept(method.w).reshape(loop.batch.shape), duals
        self._backlog.append(Snapshot(t, loop.t, regular, seconds, loop.exchange.arrivals, lanes))

    def flush(self) -> None:
        if self._backlog:
            self._team.run(self.flushing())

    def flushing(self) -> Errand:
        """Turn the backlog into records, with two collectives, or three where there are gaps."""
        team, batch, agents = self._team, self._loop.batch, len(self._loop.batch.agents)
        snapshots, self._backlog = self._backlog, []
        work = [(snapshot, index) for snapshot in snapshots for index in snapshot.lanes]
        means = np.zeros((len(work), 2, *batch.shape[1:]))
        for (snapshot, index), mean in zip(work, means, strict=True):
            for x, total in zip(snapshot.lanes[index][:2], mean, strict=True):
                np.add.reduce(x, axis=0, out=total)
        yield from team.summing(means)
        means /= self._loop.agent_count

        tables = np.zeros((agents, len(work), 4, len(self._loop.variances)))
        values = np.zeros((len(work), batch.levels))
        candidates = (1 + len(PrimalDual.duals)) * self._certifies
        terms = np.zeros((len(work), batch.levels, candidates, batch.dim + 1))
        with team.holding_errors():
            for k, (snapshot, index) in enumerate(work):
                lane, (estimate, w, duals) = self._loop.lanes[index], snapshot.lanes[index]
                self._measure(lane, estimate, w, means[k], tables[:, k], values[k])
                self._bound(lane, means[k, 0], duals, terms[k])
        yield from team.summing(terms)

        counters = [(snapshot.steps, snapshot.arrivals) for snapshot, _ in work]
        own = np.concatenate([values.ravel(), np.ravel(counters), tables.ravel()], dtype=float)
        head = values.size + 2 * len(work)
        sizes = [head + count * tables[0].size for count in self._counts]
        everyone = np.empty(sum(sizes))
        yield from team.gathering(own, everyone, sizes)
        if not team.is_root:
            return
        parts = np.split(everyone, np.cumsum(sizes[:-1], dtype=int))
        heads = np.array([part[:head] for part in parts])
        values = heads[:, : values.size].sum(axis=0).reshape(values.shape) / self._loop.agent_count
        steps, arrivals = heads[:, values.size :].reshape(len(parts), -1, 2).T
        tables = np.concatenate([part[head:] for part in parts]).reshape(-1, *tables.shape[1:])
        with team.holding_errors():
            for snapshot in snapshots:
                measurements = [
                    Measurement(
                        index,
                        tables[self._order, k],
                        values[k],
                        means[k, 0],
                        terms[k],
                        arrivals[k].sum(),
                        np.repeat(steps[k], self._counts)[self._order].astype(np.intp),
                    )
                    for k, (other, index) in enumerate(work)
                    if other is snapshot
                ]
                self.traces.add(snapshot.t, snapshot.regular, snapshot.seconds, measurements)

    def _measure(
        self, lane: Lane, estimate: Array, w: Array, means: Array, table: Array, values: Array
    ) -> None:
        batch, problem = self._loop.batch, lane.problem

        def distances(x: Array, point: Array) -> Array:
            """Squared, as (agent, realization, noise level)."""
            return squared_norms(self._by_noise(x - point))

        count = batch.realizations
        table[:, DISAGREEMENT] = np.add.reduce(distances(estimate, means[0]), axis=1) / count
        table[:, SPREAD] = np.add.reduce(np.sqrt(distances(w, means[1])), axis=1) / count
        if problem.optimum is not None:
            errors = distances(estimate, problem.optimum)
            table[:, ERROR] = mean = np.add.reduce(errors, axis=1) / count
            squares = np.add.reduce((errors - mean[:, None]) ** 2, axis=1)
            table[:, SEM] = np.sqrt(squares / max(1, count * (count - 1)))
        if problem.objective.has_value:
            values[:] = problem.objective.value(means[0]).reshape(count, -1).mean(axis=0)

    def _bound(self, lane: Lane, mean: Array, duals: list[Array], terms: Array) -> None:
        """Any duals give a bound, so those of the first realization will do."""
        if (certificate := lane.problem.certificate) is None:
            return
        for level, own in enumerate(terms):
            model = level % self._loop.batch.models
            own[0] = certificate.terms_at(mean[level], model)
            for place, alpha in enumerate(duals, 1):
                own[place] = certificate.terms(alpha[level], mean[level], model)

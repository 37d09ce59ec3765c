"""Takes a snapshot of the lanes at each record, and has the ranks measure it together.

Nothing that is computed here feeds back into the iterates. It can only end a lane, or the run.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, mean_of
from dsmd_mpi.core.guard import are_moderate, called
from dsmd_mpi.engine import collectives
from dsmd_mpi.engine.distances import Distances, distances
from dsmd_mpi.engine.lanes import Lane
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.engine.traces import Measurement, Traces
from dsmd_mpi.interfaces.evidence import PooledRecord, StateAtRecord
from dsmd_mpi.interfaces.inputs import Progress
from dsmd_mpi.methods.recording import record, recorded_by
from dsmd_mpi.runtime.team import PendingCollective

#: Up to 1 MB of snapshots wait on a rank, so that many records share one collective.
BACKLOG_BYTES = 2**20


class Snapshot(NamedTuple):
    """One lane when a record was due."""

    lane: int
    t: int
    regular: bool
    pause: bool
    is_extra: bool
    seconds: float
    #: This rank's own count of rounds, the rows that have reached it, the doubles that an agent has
    #: put into sums, and the sums of `Lane.counts`.
    counts: tuple[float, ...]
    candidates: list[Array]
    w: Array
    kept: object
    #: What the method has given to `record`: (agent, repeat).
    recorded: dict[str, Array]
    #: `Lane.stated_bits`
    bits: Array
    optimum: Array | None


class Recorder:
    """Turns the lanes' states into records, at the rounds that are due."""

    def __init__(self, job: Job) -> None:
        self._job, self._loop, self._team = job, job.loop, job.loop.team
        self._backlog: list[Snapshot] = []
        self.traces, lanes = Traces(job), job.loop.lanes
        self._calls_back = bool(self._team.max(int(job.inputs.callback is not None)))
        self._measures_agents = False
        if job.resolved.problem.scored == "agents":  # only rank 0's measures count
            self._measures_agents = self._team.broadcast(bool(job.inputs.measure))
        self._reviews = self._calls_back or any(lane.evidence.stops for lane in lanes)
        each = 16 * len(lanes) * math.prod(job.loop.batch.shape[1:])
        each *= -(-job.loop.agent_count // self._team.size)
        #: How many records may wait. It is equal on all ranks.
        self._room = max(1, BACKLOG_BYTES // each)
        if (
            self._reviews
            or job.resolved.network.asynchronous
            or any(lane.evidence.asks for lane in lanes)
        ):
            self._room = 1
        if self._measures_agents:  # rank 0 gets all agents' estimates of each record
            self._room = 1
        self._waiting = self._told = 0
        #: Each lane's answer at its last record: (noise level, model, coordinate).
        self._points: dict[int, Array] = {}
        #: Which lanes need no more rounds, and whether a callback has ended the run.
        self.settled, self.ended = [False] * len(lanes), False

    def _candidates(self, lane: Lane, kept: Callable[[Array], Array]) -> list[Array]:
        """Collective."""
        shape = self._loop.batch.shape
        estimate = np.broadcast_to(0.0, shape)
        with self._team.holding_errors():
            estimate = np.reshape(lane.estimate(self._loop.t), shape)
        candidates = [estimate]
        with self._team.holding_errors():
            candidates = [np.reshape(x, shape) for x in lane.evidence.candidates(estimate)]
        return [kept(x) for x in candidates]

    def last_point(self, lane: int, level: int) -> Array | None:
        """What the lane's last record is about; None if that was made before this job."""
        return self._points[lane][level] if lane in self._points else None

    def estimates(self) -> dict[tuple[str, str], Array]:
        """Collective. This rank's (agent, realization, coordinate), by scenario and method."""
        with self._team.together():
            answers = [
                x.estimate(0)
                if x.divergence
                else self._candidates(x, np.asarray)[x.evidence.chosen]
                for x in self._loop.lanes
            ]
        return {
            key: self._loop.batch.by_noise(answers[index])[:, :, level]
            for key, (index, level) in self.traces.keys.items()
        }

    @property
    def full(self) -> bool:
        return self._waiting >= self._room

    def end_lane(self, index: int) -> None:
        """Collective. For a lane that has diverged."""
        self.flush()
        if self._team.is_root:
            self.traces.end(index)

    def note(
        self,
        t: int,
        regular: bool,
        seconds: float = 0.0,
        pause: bool = False,
        is_extra: bool = False,
    ) -> None:
        """Keep what a record needs. Every rank must note the same records."""
        loop, self._waiting = self._loop, self._waiting + 1
        # Without a backlog, and in lock step, nothing changes before the record is made.
        kept: Callable = (
            np.array if self._room > 1 or self._job.resolved.network.asynchronous else np.asarray
        )
        when = t, regular, pause, is_extra, seconds
        for index, lane in enumerate(loop.lanes):
            if not (lane.is_stopped or lane.divergence):
                counts = loop.t, loop.exchange.arrivals, lane.summed, *lane.counts.sum(axis=0)
                lane.evidence.prepare(t, regular)
                candidates = self._candidates(lane, kept)
                w, extra = candidates[0], None
                with self._team.holding_errors():
                    lane.problem.move_to(t)
                    w, extra = (
                        kept(lane.evidence.visible(lane.method.w)).reshape(w.shape),
                        lane.evidence.keep(),
                    )
                own = self._recorded(lane, t), lane.stated_bits.copy(), lane.problem.optimum
                self._backlog.append(Snapshot(index, *when, counts, candidates, w, extra, *own))

    def _recorded(self, lane: Lane, t: int) -> dict[str, Array]:
        here = self._loop.attendance.at(t)[:, None]
        return {name: np.where(here, x, np.nan) for name, x in recorded_by(lane.method).items()}

    def flush(self) -> None:
        if self._backlog:
            self._team.run(self.flushing())
            if self._room > 1:  # rank 0 has many records to make
                self._team.sleep_for_root()

    def flushing(self) -> PendingCollective:
        """Turn the backlog into records."""
        team, loop = self._team, self._loop
        snapshots, self._backlog, self._waiting = self._backlog, [], 0
        measures = any(lane.evidence.measures for lane in loop.lanes)
        if measures and (yield from collectives.any_failure(team)):  # it may lack some candidates
            return
        arrays, counts = [], []
        for snapshot in snapshots:
            counted, own = loop.attendance.counted(snapshot.t), (*snapshot.candidates, snapshot.w)
            arrays += [x[counted] for x in own]
            counts += [loop.attendance.counted_in_all(snapshot.t)] * len(own)
        flat = iter((yield from collectives.averaging(team, arrays, counts)))
        means = [[next(flat) for _ in (*snapshot.candidates, None)] for snapshot in snapshots]

        def measuring(
            snapshot: Snapshot, own: list[Array]
        ) -> collectives.Summing[tuple[object, int]]:
            evidence = loop.lanes[snapshot.lane].evidence
            now = StateAtRecord(
                snapshot.t,
                snapshot.regular,
                own[:-1],
                snapshot.kept,
                snapshot.pause,
                snapshot.is_extra,
            )
            return (yield from evidence.measure(now)), evidence.chosen

        found: list = [None] * len(snapshots)
        if measures:
            found = yield from collectives.in_step(team, list(map(measuring, snapshots, means)))
            if None in found or team.failure is not None:
                return
        yield from self._recording(snapshots, means, [x or (None, 0) for x in found])
        if self._reviews and snapshots and not snapshots[-1].is_extra:
            yield from self.reviewing(snapshots[-1])

    def _recording(
        self, snapshots: list[Snapshot], means: list[list[Array]], found: list[tuple[object, int]]
    ) -> PendingCollective:
        team, loop, batch = self._team, self._loop, self._loop.batch
        rows = len(Distances._fields) + 1  # the last is for the stated bits
        tables = np.zeros((len(batch.agents), len(snapshots), rows, len(loop.variances)))
        errors = np.zeros((len(snapshots), batch.realizations, len(loop.variances)))
        values = np.zeros((len(snapshots), batch.levels))
        answers = [own[chosen] for own, (_, chosen) in zip(means, found, strict=True)]
        with team.holding_errors():
            for k, (snapshot, mean) in enumerate(zip(snapshots, answers, strict=True)):
                problem, estimate = (
                    loop.lanes[snapshot.lane].problem,
                    snapshot.candidates[found[k][1]],
                )
                counted = loop.attendance.counted(snapshot.t)
                own, errors[k] = distances(
                    batch,
                    estimate[counted],
                    mean,
                    snapshot.w[counted],
                    means[k][-1],
                    snapshot.optimum,
                )
                tables[counted, k, :-1] = np.stack(own, axis=1)
                if snapshot.bits.size:
                    tables[:, k, -1] = snapshot.bits
                problem.objective.round = snapshot.t
                if problem.objective.has_value and are_moderate([mean]):
                    values[k] = problem.objective.value(mean).reshape(-1, batch.levels).mean(axis=0)
                overall = mean_of(batch.split(mean))
                self._points[snapshot.lane] = overall.reshape(-1, batch.models, batch.dim)
        if batch.realizations > 1:
            yield from team.summing(errors)
        of_rank = values, np.array([snapshot.counts for snapshot in snapshots], float)
        by_rank, tables = yield from collectives.collecting(
            team, self._job.members, of_rank, tables
        )
        points = yield from self._scored_points(snapshots, answers, found)
        recorded = yield from self._own_series(snapshots)
        if not team.is_root:
            return
        agents = [loop.attendance.counted_in_all(snapshot.t) for snapshot in snapshots]
        values, counts = by_rank[0].sum(axis=0) / np.reshape(agents, (-1, 1)), by_rank[1]
        with team.holding_errors():
            self.traces.add(
                [
                    Measurement(
                        snapshot.lane,
                        PooledRecord(
                            snapshot.t,
                            snapshot.regular,
                            answers[k],
                            values[k],
                            found[k][0],
                            snapshot.optimum,
                        ),
                        Distances(*tables[:, k, :-1].swapaxes(0, 1)),
                        seconds=snapshot.seconds,
                        arrivals=counts[:, k, 1].sum(),
                        steps=self._of_agents(counts[:, k, 0]),
                        summed=counts[0, k, 2],
                        own_counts=counts[:, k, 3:].sum(axis=0),
                        stated_bits=tables[:, k, -1].sum(axis=0),
                        errors=errors[k] / agents[k],
                        points=points[k],
                        recorded=recorded[k],
                    )
                    for k, snapshot in enumerate(snapshots)
                ]
            )

    def _scored_points(
        self, snapshots: list[Snapshot], answers: list[Array], found: list[tuple[object, int]]
    ) -> collectives.PendingResult[Sequence[Array]]:
        """On rank 0, for each snapshot: (agent or the agents' mean, repeat, coordinate)."""
        if not self._measures_agents:
            return [answer[None] for answer in answers]
        own = [x.candidates[chosen] for x, (_, chosen) in zip(snapshots, found, strict=True)]
        _, everyone = yield from collectives.collecting(
            self._team, self._job.members, [], np.stack(own, axis=1)
        )
        if not self._team.is_root:
            return answers
        presence = self._loop.attendance.presence
        return [everyone[presence.at(presence.latest(x.t)), k] for k, x in enumerate(snapshots)]

    def _own_series(
        self, snapshots: list[Snapshot]
    ) -> collectives.PendingResult[list[dict[str, Array]]]:
        """On rank 0, for each snapshot: all agents' values of the method's own series."""
        team, loop = self._team, self._loop
        found: list[dict[str, Array]] = [{} for _ in snapshots]
        if all(lane.method.is_built_in() for lane in loop.lanes):
            return found
        own = {(k, name) for k, lane in enumerate(loop.lanes) for name in recorded_by(lane.method)}
        of_ranks = yield from collectives.sharing(team, own or None, with_all=True)
        names = {entry for entries in of_ranks for entry in entries or ()}
        if not names:
            return found
        # A checkpoint needs the same names on all ranks, though some may have had nothing to give.
        for index, name in names - own:
            record(loop.lanes[index].method, name, np.nan)
        values = loop.batch.agents, [snapshot.recorded for snapshot in snapshots]
        shape = loop.agent_count, loop.batch.shape[1]
        for agents, of_rank in (yield from collectives.sharing(team, values, with_all=False)):
            for whole, series in zip(found, of_rank, strict=True):
                for name, x in series.items():
                    whole.setdefault(name, np.full(shape, np.nan))[agents] = x
        return [dict(sorted(whole.items())) for whole in found]

    def _of_agents(self, of_ranks: Array) -> Indices:
        values = np.empty(self._loop.agent_count, np.intp)
        for agents, value in zip(self._job.members, of_ranks, strict=True):
            values[agents] = value
        return values

    def reviewing(self, latest: Snapshot | None = None) -> PendingCollective:
        """Tell the callback, and agree on who may stop."""
        job, votes = self._job, np.zeros(len(self.settled) + 1, np.int64)
        due = latest and (latest.regular or latest.t == job.options.iterations)
        with self._team.holding_errors():
            votes[1:] = self.traces.settled()
            if job.inputs.callback and latest and due and latest.t > self._told:
                self._told = latest.t
                first = next(k for k, lane in enumerate(self._loop.lanes) if not lane.divergence)
                if (w := self.last_point(first, 0)) is not None:
                    w = job.source.to_users_origin(w.flatten())
                    progress = Progress(latest.t, job.source.variable.for_user(w))
                    votes[0] = bool(called(job.inputs.callback, progress))
        yield from self._team.voting(votes)
        self.ended, self.settled = self.ended or bool(votes[0]), votes[1:].astype(bool).tolist()

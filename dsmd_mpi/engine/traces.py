"""The traces of a run as they grow, on rank 0."""

import math
from bisect import bisect_left
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.epochs import next_record, record_rounds
from dsmd_mpi.core.facts import ScenarioFacts
from dsmd_mpi.engine.distances import Distances
from dsmd_mpi.engine.known_optimum import KnownOptimum
from dsmd_mpi.engine.lanes import Lane, finite
from dsmd_mpi.engine.own_series import OwnSeries
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.geometry.free import constrained
from dsmd_mpi.geometry.sets import Box, Simplex, is_plain
from dsmd_mpi.interfaces.evidence import PooledRecord, Record
from dsmd_mpi.store.traces import AXES, COMPANION, MEASURE, Scenario, Trace

SERIES = [name for name, axes in AXES.items() if axes[0] == "record"]
COSTS = "oracle_calls", "method_calls", "bytes_sent"


def scenario_name(set_name: str, variance: float) -> str:
    return f"{set_name}_noise{variance:g}"


class Measurement(NamedTuple):
    """One lane at one record, over all agents."""

    lane: int
    finding: PooledRecord
    distances: Distances
    seconds: float
    arrivals: float
    steps: Indices
    #: The doubles that one agent has put into sums, and the totals of `Lane.counts`.
    summed: float
    own_counts: Array
    #: (noise level,): the total of `Lane.stated_bits`.
    stated_bits: Array
    #: (realization, noise level): the mean over the agents.
    errors: Array
    #: Where to take the user's measures: (agent or the agents' mean, repeat, coordinate).
    points: Array
    #: The method's own series: (agent, repeat).
    recorded: dict[str, Array]


def _round_of(record: Record) -> int:
    return int(np.asarray(record["iteration"]))


def _is_regular(record: Record) -> bool:
    return record_rounds(t := _round_of(record))[-1] == t


def _blank(record: Record) -> Record:
    """With no values but its costs."""
    return {name: x if name in COSTS else np.nan * np.asarray(x) for name, x in record.items()}


class Traces:
    def __init__(self, job: Job) -> None:
        self._job, self._loop, lanes = job, job.loop, job.loop.lanes
        #: The lane and the noise level of each (scenario, method).
        self.keys = {
            (scenario_name(lane.problem.name, variance), lane.method.name): (index, level)
            for level, variance in enumerate(job.loop.variances)
            for index, lane in enumerate(lanes)
        }
        self.known, self._own = KnownOptimum(job), OwnSeries(job)
        self._records: dict[tuple[int, int], list[Record]] = {x: [] for x in self.keys.values()}

    def add(self, measurements: list[Measurement]) -> None:
        """An extra record must not change `memory`, or a checkpoint would change the run."""
        memory, lanes = self._job.source.memory, self._loop.lanes
        for (_, regular), group in groupby(measurements, lambda found: found.finding[:2]):
            before = {} if regular else {name: array.copy() for name, array in memory.items()}
            together = list(group)
            for found in together:
                lanes[found.lane].evidence.learn(found.finding)
                self.known.learn(found.lane, found.finding)
            for found in together:
                for level in range(len(self._loop.variances)):
                    self._append(self._records[found.lane, level], self._record(found, level))
            for name, array in before.items():
                memory[name][...] = array

    def _append(self, records: list[Record], record: Record) -> None:
        self._drop_pause(records)
        if records and _round_of(records[-1]) == _round_of(record):
            records.pop()
        records.append(record)

    def _due(self, t: int) -> int:
        """The first round from t on that a longer run would record."""
        every, regular = self._job.options.record_every, next_record(t - 1)
        marked = self._job.marked_rounds
        due = [regular, *marked[bisect_left(marked, t) :][:1]]
        return min(*due, -(-t // every) * every) if every else min(due)

    def _drop_pause(self, records: list[Record]) -> None:
        if records and self._due(t := _round_of(records[-1])) != t:
            records.pop()

    def end(self, index: int) -> None:
        """A lane that has diverged gets a last record with no values."""
        loop = self._loop
        for level in range(len(loop.variances)):
            records = self._records[index, level]
            self._drop_pause(records)
            last: Record = dict.fromkeys(("disagreement", "spread", *COSTS), 0)
            if loop.lanes[index].problem.optimum is not None:
                last |= dict.fromkeys(("error", "error_sem"), np.zeros(loop.agent_count))
            last = _blank(records[-1] if records else last) | {"iteration": loop.t}
            if loop.attendance.is_open:
                last["present"] = loop.attendance.count
            self._append(records, last)

    def _record(self, found: Measurement, level: int) -> Record:
        loop, lane = self._loop, self._loop.lanes[found.lane]
        t, presence = found.finding.t, loop.attendance.presence
        counted = presence.at(presence.latest(t))
        own = Distances(*(x[counted, level] for x in found.distances))
        calls = round(found.steps.mean() * presence.agent_rounds(t) / (t * loop.agent_count))
        if lane.method.owns_round():
            calls = round(found.own_counts[0] / loop.agent_count)
        record: Record = {
            "method_calls": calls,
            "iteration": t,
            "oracle_calls": calls + lane.evidence.calls(),
            "bytes_sent": self._bytes_sent(lane, found, level),
            "disagreement": own.disagreement.mean(),
            "farthest": math.sqrt(own.disagreement.max()),
            # ‖w_i − w_j‖ ≤ ‖w_i − w̄‖ + ‖w_j − w̄‖, at the j that is farthest out.
            "spread": own.spread.sum() + len(own.spread) * own.spread.max(),
        }
        if lane.problem.optimum is not None:
            for name in "error", "error_sem":
                record[name] = np.where(counted, getattr(found.distances, name)[:, level], np.nan)
            errors = found.errors[:, level]
            record["mean_error_sem"] = errors.std() / math.sqrt(max(1, len(errors) - 1))
        if lane.problem.objective.has_value:
            record["objective"] = found.finding.values.reshape(-1, loop.batch.models)[level].sum()
        if self._job.resolved.network.asynchronous:
            record |= {"seconds": found.seconds, "steps": found.steps}
        if not presence.count(t):
            record = _blank(record) | {"iteration": t}
        if loop.attendance.is_open:
            record["present"] = presence.count(t)
        record |= lane.evidence.judge(found.finding, level)
        record |= self._own.measured(found.points, found.finding.t, level)
        return record | self._own.recorded(found.recorded, level)

    def _bytes_sent(self, lane: Lane, found: Measurement, level: int) -> float:
        """By one agent in one realization, had this method run alone."""
        loop, m = self._loop, self._loop.agent_count
        widths, realizations = lane.widths * loop.batch.models, loop.batch.realizations
        on_links = 8 * found.own_counts[1] + found.stated_bits[level] / 8
        in_sums = found.summed / realizations / len(loop.variances)
        if lane.needs.pooled:
            in_sums += sum(widths) * found.finding.t
        elif widths:
            on_links = loop.exchange.row_bytes(widths) * found.arrivals
        # An all-reduce sends at least 2(m − 1)/m of its numbers.
        return on_links / (m * realizations) + 8 * in_sums * 2 * (m - 1) / m

    def settled(self) -> list[bool]:
        """For each lane: whether its evidence ends it at every noise level. False off rank 0."""
        levels = range(len(self._loop.variances))
        return [
            all(
                bool(records) and _is_regular(records[-1]) and lane.evidence.settles(records[-1])
                for records in (self._records[index, level] for level in levels)
            )
            for index, lane in enumerate(self._loop.lanes)
        ]

    def latest(self) -> Record:
        """The last record of the first method that has not diverged."""
        first = next(k for k, lane in enumerate(self._loop.lanes) if not lane.divergence)
        return (self._records[first, 0] or [{}])[-1]

    def scenarios(self) -> dict[str, Scenario]:
        """The traces so far, without estimates."""
        scenarios: dict[str, Scenario] = {}
        lanes = self._loop.lanes
        sets = [lane.problem.name for lane in lanes]
        for (name, method), (index, level) in sorted(
            self.keys.items(), key=lambda item: sets.index(sets[item[1][0]])
        ):
            lane, records = lanes[index], self._records[index, level]
            if lane.divergence:  # a stop may have noticed that before the record which was due
                records[-1]["iteration"] = min(self._due(_round_of(records[-1])), self._loop.t)
            optimum = lane.problem.optimum
            optimum = None if optimum is None else self._job.source.to_users_origin(optimum)
            scenario = scenarios.setdefault(name, Scenario(optimum, self._facts(lane, level)))
            # Records from a checkpoint of an earlier format lack the newer series.
            series = {key: np.array([r.get(key, np.nan) for r in records]) for key in records[-1]}
            if presence := self._job.presence:
                series["counted"] = presence.at(presence.latest(self._loop.t))
                lane.facts["last_change"] = presence.since(self._loop.t)
            scenario.methods[method] = Trace.of(lane.facts, series)
        return scenarios

    def _facts(self, lane: Lane, level: int) -> ScenarioFacts:
        problem, dim, variance = lane.problem, self._loop.batch.dim, self._loop.variances[level]
        shape = self._job.source.variable
        facts: ScenarioFacts = {
            "kind": self._job.resolved.kind.name,
            "set": problem.name,
            "noise": variance,
            "dim": dim,
            "shape": list(shape.axes),
            "complex": shape.is_complex,
            "G": finite(math.hypot(problem.gradient_bound, math.sqrt(variance * dim))),
            "diameter": finite(problem.domain.diameter(dim)),
            "curvature": problem.curvature,
            "own_oracle": self._job.inputs.oracle is not None,
            "limit_times_T": (problem.limit_factor or 0) * variance or None,
        }
        if shape.tree:
            facts["tree"] = [shape.tree.layout, shape.tree.shapes]
        if names := self._job.source.coordinates:
            facts["coordinates"] = list(names)
        if sensors := self._job.source.sensor_table:
            facts["sensors"] = sensors
        domain = constrained(problem.own_set or problem.domain)
        box = Box(0.0, math.inf) if is_plain(domain, Simplex) else domain
        if is_plain(box, Box):
            facts["lower"], facts["upper"] = (
                list(map(finite, x.ravel())) for x in (box.lower, box.upper)
            )
        return facts

    def restore(self, scenarios: dict[str, Scenario]) -> None:
        for (name, method), place in self.keys.items():
            trace = scenarios[name].methods[method].arrays()
            kept = [key for key in trace if key in SERIES or key.startswith((MEASURE, COMPANION))]
            rows = zip(*(trace[key] for key in kept), strict=True)
            self._records[place] = [dict(zip(kept, row, strict=True)) for row in rows]

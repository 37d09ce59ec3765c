"""The traces of a run as they grow, on rank 0."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.epochs import record_rounds
from dsmd_mpi.core.facts import ScenarioFacts
from dsmd_mpi.engine.distances import Distances
from dsmd_mpi.engine.lanes import Lane, finite
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.problems.evidence import PooledRecord, Record
from dsmd_mpi.store.records import AXES, Scenario, Trace

SERIES = [name for name, axes in AXES.items() if axes[0] == "record"]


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


def _round_of(record: Record) -> int:
    return int(np.asarray(record["iteration"]))


def _is_regular(record: Record) -> bool:
    return record_rounds(t := _round_of(record))[-1] == t


class Traces:
    def __init__(self, job: Job) -> None:
        self._job, self._loop, lanes = job, job.loop, job.loop.lanes
        #: The lane and the noise level of each (scenario, method).
        self.keys = {
            (scenario_name(lane.problem.name, variance), lane.method.name): (index, level)
            for level, variance in enumerate(job.loop.variances)
            for index, lane in enumerate(lanes)
        }
        self._records: dict[tuple[int, int], list[Record]] = {x: [] for x in self.keys.values()}

    def add(self, measurements: list[Measurement]) -> None:
        """A record that is not regular leaves no mark, so that pauses do not change a run."""
        memory, lanes = self._job.source.memory, self._loop.lanes
        for (_, regular), group in groupby(measurements, lambda found: found.finding[:2]):
            before = {} if regular else {name: array.copy() for name, array in memory.items()}
            together = list(group)
            for found in together:
                lanes[found.lane].evidence.learn(found.finding)
            for found in together:
                for level in range(len(self._loop.variances)):
                    self._append(self._records[found.lane, level], self._record(found, level))
            for name, array in before.items():
                memory[name][...] = array

    def _append(self, records: list[Record], record: Record) -> None:
        if records and (
            _round_of(records[-1]) == _round_of(record) or not _is_regular(records[-1])
        ):
            records.pop()
        records.append(record)

    def _record(self, found: Measurement, level: int) -> Record:
        loop, lane = self._loop, self._loop.lanes[found.lane]
        own = Distances(*(x[:, level] for x in found.distances))
        record: Record = {
            "iteration": found.finding.t,
            "oracle_calls": round(found.steps.mean()) + lane.evidence.calls(),
            "bytes_sent": self._bytes_sent(lane, found),
            "disagreement": own.disagreement.mean(),
            # ‖w_i − w_j‖ ≤ ‖w_i − w̄‖ + ‖w_j − w̄‖, at the j that is farthest out.
            "spread": own.spread.sum() + loop.agent_count * own.spread.max(),
        }
        if lane.problem.optimum is not None:
            record |= {"error": own.error.copy(), "error_sem": own.error_sem.copy()}
        if lane.problem.objective.has_value:
            record["objective"] = found.finding.values.reshape(-1, loop.batch.models)[level].sum()
        if self._job.study.asynchronous:
            record |= {"seconds": found.seconds, "steps": found.steps}
        return record | lane.evidence.judge(found.finding, level)

    def _bytes_sent(self, lane: Lane, found: Measurement) -> float:
        """By one agent in one realization, had this method run alone."""
        loop, m = self._loop, self._loop.agent_count
        widths = lane.widths * loop.batch.models
        if widths and not lane.needs.pooled:
            return loop.exchange.row_bytes(widths) * found.arrivals / (m * loop.batch.realizations)
        repeats = loop.batch.realizations * len(loop.variances)
        numbers = sum(widths) * found.finding.t + lane.summed / repeats
        return 8 * numbers * 2 * (m - 1) / m  # the least that an all-reduce can send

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
        """The first method's last record."""
        return (self._records[0, 0] or [{}])[-1]

    def scenarios(self) -> dict[str, Scenario]:
        """The traces so far, without estimates."""
        scenarios: dict[str, Scenario] = {}
        lanes = self._loop.lanes
        sets = [lane.problem.name for lane in lanes]
        for (name, method), (index, level) in sorted(
            self.keys.items(), key=lambda item: sets.index(sets[item[1][0]])
        ):
            lane, records = lanes[index], self._records[index, level]
            scenario = scenarios.setdefault(
                name, Scenario(lane.problem.optimum, self._facts(lane, level))
            )
            # Records from a checkpoint of an earlier format lack the newer series.
            series = {key: np.array([r.get(key, np.nan) for r in records]) for key in records[-1]}
            scenario.methods[method] = Trace.of(lane.facts, series)
        return scenarios

    def _facts(self, lane: Lane, level: int) -> ScenarioFacts:
        problem, dim, variance = lane.problem, self._loop.batch.dim, self._loop.variances[level]
        shape = self._job.source.variable
        return {
            "kind": self._job.kind.name,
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

    def restore(self, scenarios: dict[str, Scenario]) -> None:
        for (name, method), place in self.keys.items():
            trace = vars(scenarios[name].methods[method])
            kept = [key for key in SERIES if trace[key] is not None]
            rows = zip(*(trace[key] for key in kept), strict=True)
            self._records[place] = [dict(zip(kept, row, strict=True)) for row in rows]

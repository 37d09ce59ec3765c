"""The traces of a run as they grow, on rank 0."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, Indices, squared_norms
from dsmd_mpi.core.facts import ScenarioFacts
from dsmd_mpi.engine.lanes import Lane, finite
from dsmd_mpi.engine.loop import Loop
from dsmd_mpi.methods import PrimalDual
from dsmd_mpi.methods.epoch_dsmd import FIRST_EPOCH, epoch_ends
from dsmd_mpi.objectives.blending import MOST_COEFFICIENTS, Blender
from dsmd_mpi.store.records import AXES, Scenario, Trace

RECORDS_PER_DOUBLING = 4
ERROR, SEM, DISAGREEMENT, SPREAD = range(4)
SERIES = [name for name, axes in AXES.items() if axes[0] == "record"]

Record = dict[str, ArrayLike]


def record_rounds(last: int) -> list[int]:
    """The rounds up to `last` that every run records, however long it goes on."""
    steps = range(last.bit_length() * RECORDS_PER_DOUBLING)
    rounds = {round(2 ** (k / RECORDS_PER_DOUBLING)) for k in steps} | set(epoch_ends(last))
    # A power of two lies just after an epoch's end and would add nothing.
    return sorted(t for t in rounds if t <= last and (t < 32 or t & (t - 1)))


def scenario_name(set_name: str, variance: float) -> str:
    return f"{set_name}_noise{variance:g}"


class Measurement(NamedTuple):
    """One lane at one record, over all agents."""

    lane: int
    #: (agent, one of ERROR … SPREAD, noise level)
    table: Array
    #: F/m at the mean estimate, for each level.
    values: Array
    #: (repeat, coordinate)
    mean: Array
    #: (level, candidate, term) of the lower bound.
    terms: Array
    arrivals: float
    steps: Indices


class Traces:
    def __init__(self, loop: Loop, asynchronous: bool) -> None:
        self._loop, self._asynchronous = loop, asynchronous
        lanes, batch = loop.lanes, loop.batch
        #: The lane and the noise level of each (scenario, method).
        self.keys = {
            (scenario_name(lane.problem.name, variance), lane.method.name): (index, level)
            for level, variance in enumerate(loop.variances)
            for index, lane in enumerate(lanes)
        }
        self._records: dict[tuple[str, str], list[Record]] = {key: [] for key in self.keys}
        self._sets = list(dict.fromkeys(lane.problem.name for lane in lanes))
        #: What later records need from earlier ones. Resuming writes into these very arrays.
        self.memory: dict[str, Array] = {}
        if any(lane.problem.certificate for lane in lanes):
            self.memory["bounds"] = np.zeros((len(self._sets), batch.models))
        blends = any(isinstance(lane.method, PrimalDual) for lane in lanes)
        if blends and loop.team.is_root and batch.models * batch.dim <= MOST_COEFFICIENTS:
            self._blender = Blender()
            shape = Blender.history_shape(1 + len(PrimalDual.duals), batch.dim)
            self.memory["duals"] = np.zeros((len(self._sets), batch.models, *shape))
        if lanes[0].problem.own_oracle and loop.team.is_root:
            # The mean estimates after two earlier rounds, each about twice the one before.
            self.memory["anchor_rounds"] = np.zeros(2)
            starts = np.array([[lane.start] * batch.levels for lane in lanes])
            self.memory["anchors"] = np.array([starts, starts])
        self._irregular = False

    def add(self, t: int, regular: bool, seconds: float, measurements: list[Measurement]) -> None:
        bounds = self._best_bounds(measurements, keep=regular)
        by_lane = {measurement.lane: measurement for measurement in measurements}
        for key, (index, level) in self.keys.items():
            if (found := by_lane.get(index)) is None:
                continue
            lane, records = self._loop.lanes[index], self._records[key]
            record = self._record(t, lane, level, found) | self._evidence(t, lane, level, found)
            if lane.problem.certificate:
                batch = self._loop.batch
                models = slice(level * batch.models, (level + 1) * batch.models)
                best = bounds[self._sets.index(lane.problem.name)]
                points = batch.split(found.mean)[:, models]
                record["gap"] = lane.problem.certificate.gap(points, found.values[models], best)
            if self._asynchronous:
                record |= {"seconds": seconds, "steps": found.steps}
            # A record made only for a checkpoint gives way, so that pauses leave no mark.
            if records and self._is_passing(records[-1]):
                records.pop()
            records.append(record)
        self._irregular = not regular
        if regular:
            self._move_anchors(t, measurements)

    def _is_passing(self, record: Record) -> bool:
        if self._asynchronous:
            return self._irregular
        t = int(np.asarray(record["iteration"]))
        return record_rounds(t)[-1] != t

    def _record(self, t: int, lane: Lane, level: int, found: Measurement) -> Record:
        own, m, models = found.table[:, :, level], self._loop.agent_count, self._loop.batch.models
        record: Record = {
            "iteration": t,
            "oracle_calls": round(found.steps.mean()),
            "bytes_sent": self._bytes_sent(t, lane, found.arrivals),
            "disagreement": own[:, DISAGREEMENT].mean(),
            # ‖w_i − w_j‖ ≤ ‖w_i − w̄‖ + ‖w_j − w̄‖, at the j that is farthest out.
            "spread": own[:, SPREAD].sum() + m * own[:, SPREAD].max(),
        }
        if lane.problem.optimum is not None:
            record |= {"error": own[:, ERROR].copy(), "error_sem": own[:, SEM].copy()}
        if lane.problem.objective.has_value:
            record["objective"] = found.values.reshape(-1, models)[level].sum()
        return record

    def _bytes_sent(self, t: int, lane: Lane, arrivals: float) -> float:
        """By one agent in one realization, had this method run alone."""
        loop, m = self._loop, self._loop.agent_count
        widths = lane.widths * loop.batch.models
        if lane.method.pooled:  # the least that an all-reduce can send
            return 8 * sum(widths) * 2 * (m - 1) / m * t
        return loop.exchange.row_bytes(widths) * arrivals / (m * loop.batch.realizations)

    def _best_bounds(self, measurements: list[Measurement], keep: bool) -> Array:
        """(set, model). The lanes of one set share their bounds."""
        kept = np.asarray if keep else np.array
        bounds, duals = (kept(self.memory.get(name, ())) for name in ("bounds", "duals"))
        for found in measurements:
            lane = self._loop.lanes[found.lane]
            if (certificate := lane.problem.certificate) is None:
                continue
            for level, terms in enumerate(found.terms):
                place = self._sets.index(lane.problem.name), level % self._loop.batch.models
                if duals.size and isinstance(lane.method, PrimalDual):
                    bound = self._blender.bound(certificate, duals[place], terms, found.mean[level])
                else:
                    bound = max(map(certificate.bound, terms))
                bounds[place] = max(bounds[place], bound)
        return bounds

    def _evidence(self, t: int, lane: Lane, level: int, found: Measurement) -> Record:
        """How far the mean estimate is from the start, and from where it was half a run ago."""
        if "anchors" not in self.memory:
            return {}
        point = self._loop.batch.split(found.mean)[:, level].mean(axis=0)
        anchor = self.memory["anchors"][int(self._doubles(t)), found.lane, level]
        return {
            "movement": math.sqrt(squared_norms(point - anchor)),
            "distance": math.sqrt(squared_norms(point - lane.start)),
        }

    def _doubles(self, t: int) -> bool:
        return bool(t >= 2 * self.memory["anchor_rounds"][1] + FIRST_EPOCH)

    def _move_anchors(self, t: int, measurements: list[Measurement]) -> None:
        if "anchors" in self.memory and self._doubles(t):
            rounds, anchors = self.memory["anchor_rounds"], self.memory["anchors"]
            rounds[:], anchors[0] = (rounds[1], t), anchors[1]
            for found in measurements:
                anchors[1, found.lane] = self._loop.batch.split(found.mean).mean(axis=0)

    def certified(self, tolerance: float) -> list[bool]:
        """For each lane: whether it may rest. All are False on the other ranks."""
        flags = [False] * len(self._loop.lanes)
        for key, (index, _) in self.keys.items():
            records = self._records[key]
            if isinstance(self._loop.lanes[index].method, PrimalDual) and records:
                gap = np.asarray(records[-1]["gap"])
                flags[index] = bool(gap <= tolerance) and not self._is_passing(records[-1])
        return flags

    def first_gap(self) -> float | None:
        """The latest gap of the first method."""
        records = next(iter(self._records.values()))
        return float(np.asarray(records[-1]["gap"])) if records and "gap" in records[-1] else None

    def scenarios(self) -> dict[str, Scenario]:
        """The traces so far, without estimates."""
        scenarios: dict[str, Scenario] = {}
        lanes = self._loop.lanes
        by_set = sorted(
            self.keys.items(), key=lambda item: self._sets.index(lanes[item[1][0]].problem.name)
        )
        for (name, method), (index, level) in by_set:
            lane, records = lanes[index], self._records[name, method]
            scenario = scenarios.setdefault(
                name, Scenario(lane.problem.optimum, self._facts(lane, level))
            )
            # Records from a checkpoint of format 1 lack the newer series.
            series = {key: np.array([r.get(key, np.nan) for r in records]) for key in records[-1]}
            scenario.methods[method] = Trace.of(lane.facts, series)
        return scenarios

    def _facts(self, lane: Lane, level: int) -> ScenarioFacts:
        problem, dim, variance = lane.problem, self._loop.batch.dim, self._loop.variances[level]
        return {
            "set": problem.name,
            "noise": variance,
            "dim": dim,
            "G": finite(math.hypot(problem.gradient_bound, math.sqrt(variance * dim))),
            "diameter": finite(problem.domain.diameter(dim)),
            "curvature": problem.curvature,
            "own_oracle": problem.own_oracle,
            "limit_times_T": (problem.limit_factor or 0) * variance or None,
        }

    def restore(self, scenarios: dict[str, Scenario]) -> None:
        for (name, method), records in self._records.items():
            trace = vars(scenarios[name].methods[method])
            kept = [key for key in SERIES if trace[key] is not None]
            rows = zip(*(trace[key] for key in kept), strict=True)
            records[:] = [dict(zip(kept, row, strict=True)) for row in rows]

"""Measures the lanes at log-spaced rounds and keeps the traces on rank 0.

Nothing that is computed here feeds back into the iterates.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, squared_norms
from dsmd_mpi.engine.lanes import Lane, finite
from dsmd_mpi.engine.loop import Loop
from dsmd_mpi.methods.epoch_dsmd import epoch_ends
from dsmd_mpi.store.records import AXES, Scenario, Trace
from dsmd_mpi.study.config import Study

RECORDS_PER_DOUBLING = 4
ERROR, SEM, DISAGREEMENT, SPREAD = range(4)
SERIES = [name for name, axes in AXES.items() if axes[0] == "record"]


def record_rounds(last: int) -> list[int]:
    """The rounds up to `last` that every run records, however long it goes on."""
    steps = range(last.bit_length() * RECORDS_PER_DOUBLING)
    rounds = {round(2 ** (k / RECORDS_PER_DOUBLING)) for k in steps} | set(epoch_ends(last))
    # A power of two lies just after an epoch's end and would add nothing.
    return sorted(t for t in rounds if t <= last and (t < 32 or t & (t - 1)))


def scenario_name(set_name: str, variance: float) -> str:
    return f"{set_name}_noise{variance:g}"


class Recorder:
    def __init__(self, loop: Loop, study: Study, members: list[Indices]) -> None:
        """`members` lists each rank's agents on rank 0, and is empty elsewhere."""
        self._loop, self._study, self._team = loop, study, loop.team
        self._counts = [len(agents) for agents in members]
        self._order = np.argsort(np.concatenate(members)) if members else None
        #: On rank 0, for each scenario and method: one dictionary of measurements a record.
        self._records: dict[tuple[str, str], list[dict[str, Any]]] = {
            (name, lane.method.name): [] for _, lane, _, name in self.traces()
        }

    def traces(self) -> Iterator[tuple[int, Lane, int, str]]:
        """Lane number, lane, noise level and scenario name of every trace."""
        for level, variance in enumerate(self._study.noise):
            for index, lane in enumerate(self._loop.lanes):
                yield index, lane, level, scenario_name(lane.problem.name, variance)

    def estimates(self) -> dict[tuple[str, str], Array]:
        """This rank's (agent, realization, coordinate), for each scenario and method."""
        loop = self._loop
        by_lane = [loop.batch.split(lane.method.estimate(loop.t)) for lane in loop.lanes]
        return {
            (name, lane.method.name): by_lane[index][:, :, level]
            for index, lane, level, name in self.traces()
        }

    def record(self) -> None:
        """Collective."""
        loop, team, batch = self._loop, self._team, self._loop.batch
        table = np.zeros((len(batch.agents), len(loop.lanes), 4, batch.levels))
        means = np.zeros((len(loop.lanes), 2, *batch.shape[1:]))
        with team.holding_errors():
            for lane, total in zip(loop.lanes, means, strict=True):
                lane.method.estimate(loop.t).sum(axis=0, out=total[0])
                lane.method.w.sum(axis=0, out=total[1])
        team.sum_in_place(means)
        means /= self._study.agent_count
        values = np.zeros((len(loop.lanes), batch.levels))
        with team.holding_errors():
            for index, lane in enumerate(loop.lanes):
                self._measure(lane, means[index], table[:, index], values[index])
        totals = team.sum_to_root(np.append(values, loop.exchange.arrivals))
        rows = team.rows_to_root(table.reshape(len(table), -1), self._counts)
        if team.is_root:
            table = rows[self._order].reshape(-1, *table.shape[1:])
            self._keep(table, totals[:-1].reshape(values.shape), totals[-1])

    def _measure(self, lane: Lane, means: Array, table: Array, values: Array) -> None:
        batch, problem = self._loop.batch, lane.problem
        estimate = lane.method.estimate(self._loop.t)

        def distances(x: Array, point: Array) -> Array:
            """Squared, as (agent, realization, level)."""
            return squared_norms(batch.split(x - point))

        table[:, DISAGREEMENT] = distances(estimate, means[0]).mean(axis=1)
        table[:, SPREAD] = np.sqrt(distances(lane.method.w, means[1])).mean(axis=1)
        if problem.optimum is not None:
            errors = distances(estimate, problem.optimum)
            table[:, ERROR] = errors.mean(axis=1)
            if batch.realizations > 1:
                table[:, SEM] = errors.std(axis=1, ddof=1) / math.sqrt(batch.realizations)
        if problem.objective.has_value:
            values[:] = problem.objective.value(means[0]).reshape(-1, batch.levels).mean(axis=0)

    def _keep(self, table: Array, values: Array, arrivals: float) -> None:
        t, m = self._loop.t, self._study.agent_count
        regular = set(record_rounds(t - 1))
        for index, lane, level, name in self.traces():
            own = table[:, index, :, level]
            record = {
                "iteration": t,
                "oracle_calls": t,
                "bytes_sent": self._bytes_sent(lane, arrivals),
                "disagreement": own[:, DISAGREEMENT].mean(),
                # ‖w_i − w_j‖ ≤ ‖w_i − w̄‖ + ‖w_j − w̄‖, at the j that is farthest out.
                "spread": own[:, SPREAD].sum() + m * own[:, SPREAD].max(),
            }
            if lane.problem.optimum is not None:
                record |= {"error": own[:, ERROR].copy(), "error_sem": own[:, SEM].copy()}
            if lane.problem.objective.has_value:
                record["objective"] = values[index, level] / m
            records = self._records[name, lane.method.name]
            # A record made only for a checkpoint gives way, so that pauses leave no mark.
            if records and records[-1]["iteration"] not in regular:
                records.pop()
            records.append(record)

    def _bytes_sent(self, lane: Lane, arrivals: float) -> float:
        """By one agent in one realization, had this method run alone."""
        loop, m = self._loop, self._study.agent_count
        numbers = lane.method.vectors * loop.batch.dim
        if lane.method.pooled:  # the least that an all-reduce can send
            return 8 * numbers * 2 * (m - 1) / m * loop.t
        numbers += loop.exchange.mass is not None
        return 8 * numbers * arrivals / (m * loop.batch.realizations)

    def scenarios(self) -> dict[str, Scenario]:
        """The traces so far, without estimates. Rank 0 only."""
        dim, scenarios = self._loop.batch.dim, {}
        for _, lane, level, name in sorted(self.traces(), key=self._by_set):
            problem, variance = lane.problem, self._study.noise[level]
            if name not in scenarios:
                facts = {
                    "set": problem.name,
                    "noise": variance,
                    "dim": dim,
                    "G": finite(math.hypot(problem.gradient_bound, math.sqrt(variance * dim))),
                    "diameter": finite(problem.domain.diameter(dim)),
                    "curvature": problem.curvature,
                    "own_oracle": problem.own_oracle,
                    "limit_times_T": (problem.limit_factor or 0) * variance or None,
                }
                scenarios[name] = Scenario(problem.optimum, facts)
            records = self._records[name, lane.method.name]
            series: Any = {key: np.array([r[key] for r in records]) for key in records[0]}
            scenarios[name].methods[lane.method.name] = Trace(facts=lane.facts, **series)
        return scenarios

    def _by_set(self, trace: tuple[int, Lane, int, str]) -> int:
        return [lane.problem.name for lane in self._loop.lanes].index(trace[1].problem.name)

    def restore(self, scenarios: dict[str, Scenario]) -> None:
        """Rank 0 only."""
        for (name, method), records in self._records.items():
            trace = vars(scenarios[name].methods[method])
            kept = [key for key in SERIES if trace[key] is not None]
            rows = zip(*(trace[key] for key in kept), strict=True)
            records[:] = [dict(zip(kept, row, strict=True)) for row in rows]

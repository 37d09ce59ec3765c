"""Concludes a run, or a part of one: gathers the estimates, then scores and checks each answer."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.engine import final_check
from dsmd_mpi.engine.recorder import Recorder
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.store.run import RunData
from dsmd_mpi.store.traces import Answer

if TYPE_CHECKING:
    from dsmd_mpi.engine.advice import Advice

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.engine.lanes import Lane
from dsmd_mpi.store.traces import Trace

#: This rank's (agent, realization, coordinate), by scenario and method.
Estimates = dict[tuple[str, str], Array]


class Conclusion:
    """Every method is collective. Only rank 0 has the `results`."""

    def __init__(self, job: Job, recorder: Recorder) -> None:
        self._job, self._recorder = job, recorder
        self._loop, self._team = job.loop, job.loop.team

    @cached_property
    def _advice(self) -> "Advice":
        from dsmd_mpi.engine.advice import Advice  # only rank 0 needs it

        return Advice(self._job)

    def _add_means(self, results: RunData, own: Estimates) -> None:
        """Rank 0 then needs no room for the other ranks' agents."""
        attendance, t = self._loop.attendance, self._loop.t
        for (scenario, method), estimate in own.items():
            total = self._team.sum(estimate[attendance.counted(t)].sum(axis=0).mean(axis=0))
            mean = total / attendance.counted_in_all(t)
            if self._team.is_root:
                results[scenario].methods[method].mean = mean

    def _gather(self, results: RunData, own: Estimates) -> None:
        job, batch = self._job, self._loop.batch
        shape = len(job.checksums), batch.realizations, batch.models * batch.dim
        whole = [np.empty(shape) for _ in own]
        for index, rank, block in self._team.collect(list(own.values())):
            whole[index][job.members[rank]] = block
            del block  # before the next one arrives
        if self._team.is_root:
            for (scenario, method), estimate in zip(own, whole, strict=True):
                results[scenario].methods[method].estimate = estimate

    def add_to(self, results: RunData, complete: bool) -> None:
        team, loop, keys = self._team, self._loop, self._recorder.traces.keys
        own = self._recorder.estimates()
        if self._job.options.local_checkpoints and not complete:
            self._add_means(results, own)
        else:
            self._gather(results, own)
        traces = [results.trace(method, name) if team.is_root else None for name, method in keys]
        means = team.broadcast([trace.mean_estimate() for trace in traces if trace])
        with team.guarded():
            fault = self._fault_of_presence() if complete else ""
            own_costs = [
                final_check.own_cost(loop.lanes[index], w.reshape(loop.batch.models, -1))
                for (index, _), w in zip(keys.values(), means, strict=True)
            ]
            costs = team.sum(own_costs)
            for key, trace, w, cost in zip(keys, traces, means, costs, strict=True):
                lane = loop.lanes[keys[key][0]]
                if not lane.divergence:
                    self._judge(keys[key], trace, w, cost, complete, fault)
                    self._rescore(trace, own[key], lane)
                elif trace is not None:
                    trace.answer = Answer(fault=lane.divergence, diverged=True)

    def _fault_of_presence(self) -> str:
        job = self._job
        if job.presence is None:
            return ""
        optimum = self._loop.lanes[0].problem.optimum
        if optimum is not None and np.isnan(optimum).any():
            return "has no optimum to find, as those who are present have no cost"
        from dsmd_mpi.engine.presence_plan import why_no_agreement

        rounds = self._loop.t, job.options.iterations, job.resolved.network.gossip
        fault = why_no_agreement(job.presence, job.plan.network, *rounds) if job.plan else ""
        return self._team.broadcast(fault)

    def _rescore(self, trace: Trace | None, own: Array, lane: Lane) -> None:
        """The mean over all realizations is a model that no run has produced, and scores better."""
        source, batch, m = self._job.source, self._loop.batch, self._loop.agent_count
        if not source.rescores:
            return
        if self._job.resolved.problem.scored == "agents":
            source.rescore(trace, self._team.of_all_agents(batch.agents, own, m), lane.evidence)
        elif batch.realizations > 1:
            source.rescore(trace, self._team.sum_over_agents(own, m)[None] / m, lane.evidence)

    def _judge(
        self,
        place: tuple[int, int],
        trace: Trace | None,
        w: Array,
        cost: float,
        complete: bool,
        fault: str,
    ) -> None:
        """`place` has the lane and the noise level, and `cost` is F at their answer w.

        A `fault` is one that no method could have avoided.
        """
        (index, level), source, loop = place, self._job.source, self._loop
        lane, points = loop.lanes[index], w.reshape(loop.batch.models, -1)
        source.conclude(trace, w, lane.evidence, level)
        proved = self._recorder.last_point(index, level)
        answer = final_check.check(self._team, lane, points, proved, loop.attendance.count, cost)
        answer.fault = fault or answer.fault
        if trace is not None:
            answer.miss = self._recorder.traces.known.miss(index, level, w)
            final_check.apply(answer, trace)
        if complete and not fault:
            rivals = [x for x in loop.lanes if x.problem is lane.problem and not x.divergence]
            source.examine(trace, w, lane.evidence, is_used=lane is rivals[0])
        if trace is not None:
            trace.facts["advisable"] = self._advice.for_lane(lane)
            for name in "estimate", "mean":
                if (points := getattr(trace, name)) is not None:
                    setattr(trace, name, source.to_users_origin(points))

"""The changes that a warning may advise. Each has passed the checks that would refuse it."""

from dataclasses import replace

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.engine.lanes import Lane
from dsmd_mpi.engine.resolving import completed
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.engine.suitability import favours_fast_agents, obstacle
from dsmd_mpi.interfaces.verdict import advice_topic
from dsmd_mpi.methods import METHODS
from dsmd_mpi.store.run import Config
from dsmd_mpi.study.config import Study

#: The options that the user may have to drop for a change. The fewest are tried first.
Choices = tuple[list[str], ...]
OF_METHODS: Choices = [], ["step"], ["step", "mirror"]
OF_GRAPHS: Choices = [], ["degree"], ["positions", "radius"], ["link_values"], ["chebyshev"]


def _is_accepted(job: Job, change: Config, left_out: list[str]) -> bool:
    given = {name: getattr(job.study, name) for name in job.resolved.given if name not in left_out}
    try:
        completed(job.resolved.kinds, Study.of(given | change), job.inputs, job.loop.team.size)
    except InputError:
        return False
    return True


def _could_be_asynchronous(job: Job) -> bool:
    if job.resolved.network.swaps or not job.plan.allows_swaps() or job.source.may_be_disconnected:
        return False
    for lane in job.loop.lanes:
        conditions = lane.conditions._replace(asynchronous=True, swaps="--asynchronous")
        if obstacle(type(lane.method), lane.problem, conditions):
            return False
        # A user's step is not asked about rounds that the run never had.
        is_known = lane.method.is_built_in() and not callable(job.study.step)
        method = type(lane.method)
        setting = replace(lane.method.setting, asynchronous=True)
        if not is_known or favours_fast_agents(
            replace(lane, method=method(setting, np.array(lane.method.w)))
        ):
            return False
    return True


class Advice:
    """On rank 0. Each change is tried once, however many lanes it may be advised for."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._may_be_asynchronous = job.loop.team.size > 1 and _could_be_asynchronous(job)
        self._tried: dict[str, list[str] | None] = {}

    def _left_out(self, change: Config, choices: Choices) -> list[str] | None:
        for names in choices:
            left_out = [name for name in names if name in self._job.resolved.given]
            if _is_accepted(self._job, change, left_out):
                return left_out
        return None

    def for_lane(self, lane: Lane) -> dict[str, list[str]]:
        """For each method's name, "graph", "l2" and "asynchronous": the options that must go."""
        job = self._job
        changes: dict[str, tuple[Config, Choices]] = {}
        if lane.facts["uses_network"] and not job.resolved.network.chebyshev:
            changes["graph"] = {"graph": "exponential"}, OF_GRAPHS
        if "l2" in job.resolved.kind.options:
            changes["l2"] = {"l2": 1e-3}, ([], ["std_errors"], ["folds"])
        conditions = lane.conditions._replace(step=None, absolute_step=False)
        topic = advice_topic(job.resolved.kind.name, lane.facts)
        # The advice itself says what a method that needs the smoothness must be given.
        problem = replace(lane.problem, smoothness=lane.problem.smoothness or 1.0)
        for name, method in METHODS.items():
            if topic in method.advice and not obstacle(method, problem, conditions):
                changes[name] = {"method": name}, OF_METHODS
        if self._may_be_asynchronous:
            changes["asynchronous"] = {"asynchronous": True}, ([],)
        for name in changes.keys() - self._tried.keys():
            self._tried[name] = self._left_out(*changes[name])
        return {name: x for name in changes if (x := self._tried[name]) is not None}

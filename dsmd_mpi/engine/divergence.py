"""A method whose numbers overflow ends alone. If all do, that is an error."""

import numpy as np

from dsmd_mpi.core.errors import RunError
from dsmd_mpi.engine.lanes import ELSEWHERE, Lane
from dsmd_mpi.engine.setup import Job


def _seen_here(job: Job, lane: Lane) -> str:
    """Where and when the lane has overflowed, as far as this rank can tell."""
    if lane.is_stopped:
        return ""
    if lane.overflow or (place := lane.first_overflow()) is None:
        return lane.overflow
    return f"at agent {job.loop.batch.agents[place]} by round {job.loop.t}"


def _in_words(job: Job, lane: Lane, where: str) -> str:
    """The message, in words that follow the method's name."""
    ways = []
    if lane.conditions.step is not None:
        ways.append("a smaller --step")
    elif lane.needs.smoothness and job.study.smoothness:
        ways.append("a larger --smoothness")
    elif lane.needs.sigma or (lane.needs.smoothness and lane.needs.step_rule):
        ways.append("a small --step of your own")
    elif not (lane.facts["built_in"] or lane.facts["tunes_itself"]):
        ways.append("shorter steps in the method")
    if "standardize" in job.resolved.kind.options and not job.study.standardize:
        ways.append("--standardize")
    if (
        "set" not in job.resolved.kind.idle(job.study, job.inputs)
        and not job.resolved.kind.shapes_network
    ):
        ways.append("a bounded --set")
    advice = f". The steps are too long: try {', or '.join(ways)}" if ways else ""
    return f"went non-finite {where}{advice}"


def require_finite(job: Job, alone: bool) -> None:
    """Not collective. Holds an error if all lanes have overflowed here, or with `alone` any."""
    with job.loop.team.holding_errors():
        lanes = [lane for lane in job.loop.lanes if not lane.divergence]
        seen = [(lane, where) for lane in lanes if (where := _seen_here(job, lane))]
        if alone or len(seen) == len(lanes):
            for lane, where in seen:
                if where != ELSEWHERE:
                    raise RunError(f"{lane} {_in_words(job, lane, where)}")


def judge(job: Job) -> list[int]:
    """Collective. Stops the lanes that have overflowed on any rank, and gives their places."""
    team, lanes = job.loop.team, job.loop.lanes
    seen = [""] * len(lanes)
    with team.holding_errors():
        seen = [_seen_here(job, lane) for lane in lanes]
    failed, *votes = team.max([team.failure is not None, *(int(bool(x)) for x in seen)])
    if failed or not any(votes):
        return []
    everyone, lost = team.broadcast(team.gather(seen)), np.flatnonzero(votes).tolist()
    for index in lost:
        where = min((own[index] for own in everyone if own[index]), key=lambda x: x == ELSEWHERE)
        lanes[index].divergence = _in_words(job, lanes[index], where)
        job.loop.stop(lanes[index])
    if all(lane.divergence for lane in lanes):
        raise team.shared(RunError(f"{lanes[0]} {lanes[0].divergence}"))
    return lost

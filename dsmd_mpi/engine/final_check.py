"""The last check of every answer. It knows nothing of the method that found it.

It takes the values that will be returned, and asks the user's own set and costs about them. A
proof stands only if it was made for these values.
"""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.engine.lanes import Lane, finite
from dsmd_mpi.geometry.sets import DRIFT, distance_outside
from dsmd_mpi.interfaces.verdict import cost_rounding
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.traces import Answer, Trace

#: A user's cost may be worked out in single precision.
COST_ROUNDING = 1e-6


def own_cost(lane: Lane, points: Array) -> float:
    """This rank's part of the objective."""
    objective = lane.problem.objective
    return (
        float(objective.value(points).sum()) if objective.has_value and not lane.divergence else 0.0
    )


def check(
    team: Team,
    lane: Lane,
    points: Array,
    proved: Array | None,
    agents: int,
    total: float | None = None,
) -> Answer:
    """Collective. `points` (model, coordinate) are returned, and the last record saw `proved`.

    `total` is the sum of `own_cost` over the ranks, if that is known.
    """
    problem, answer = lane.problem, Answer()
    if problem.objective.has_value and agents:
        total = float(team.sum(own_cost(lane, points)) if total is None else total)
        answer.objective = finite(total if problem.sums_costs else total / agents)
    answer.doubt, answer.converged = lane.method.doubt(), bool(lane.method.has_converged())
    distance = distance_outside(problem.own_set or problem.domain, points)
    if distance:
        answer.fault = (
            f"ends {distance:.2g} outside the set {problem.name}. Every step must be projected "
            "onto it, as descend() does"
        )
    elif proved is not None and np.abs(points - proved).max() > _rounding(lane, proved):
        answer.fault = (
            "gave another estimate at the end than at the last record. Its estimate() must "
            "change nothing, and draw no random numbers"
        )
    return answer


def _rounding(lane: Lane, point: Array) -> float:
    """A mean near 0 still carries the rounding error of the iterates that it averages."""
    return DRIFT * max(float(np.abs(point).max()), float(np.abs(lane.method.w).max()))


def _cost_below_bound(answer: Answer, trace: Trace) -> float | None:
    """A recorded cost that lies below the proved lower bound, if there is one."""
    if answer.objective is None or trace.excess is None or trace.objective is None:
        return None
    costs = trace.objective[trace.iteration >= trace.facts.get("last_change", 0)]
    least = float(np.min(costs, initial=np.inf, where=np.isfinite(costs)))
    bound = answer.objective - trace.excess[-1] - COST_ROUNDING * abs(answer.objective)
    bound -= 2 * cost_rounding(trace.facts)
    return least if least < bound - COST_ROUNDING * np.ptp(costs) else None


def apply(answer: Answer, trace: Trace) -> None:
    """On rank 0: keep what was found, and withdraw any proof that it contradicts."""
    trace.answer = answer
    if not answer.fault and (least := _cost_below_bound(answer, trace)) is not None:
        answer.fault = (
            f"has no proof, as the oracle and the cost disagree: the cost was {least:.7g} on the "
            f"way, and is {answer.objective:.7g} where the oracle shows the optimum. Check that "
            "the oracle gives the subgradient of the cost"
        )
    for series in trace.gap, trace.excess:
        if answer.fault and series is not None:
            series[-1] = np.nan

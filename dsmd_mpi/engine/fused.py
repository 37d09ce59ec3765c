"""Hands whole rounds to one kernel, where all lanes' steps are known beforehand.

When ranks share cores, each wakes with a cold cache, and the interpreter costs far more than the
arithmetic.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.guard import overrides
from dsmd_mpi.engine.lanes import Lane
from dsmd_mpi.geometry.mirrors import Entropic, Euclidean
from dsmd_mpi.geometry.sets import Ball, Box, Everywhere, L1Ball, Orthant, Simplex
from dsmd_mpi.kernels import rounds
from dsmd_mpi.kernels.rounds import Draws, PlainLane, PlannedExchanges, Taken
from dsmd_mpi.methods import has_plain_round
from dsmd_mpi.methods.plain import Plain
from dsmd_mpi.runtime.waiting import waiting

#: The most rounds that are planned at once.
SPAN = 1024


def _mirror_step(method: Plain) -> tuple | None:
    """The kernel's mirror step and its parameters. A subclass may differ, and gets none."""
    mirror, domain = type(method.setting.mirror), method.setting.domain
    if mirror is Entropic and type(domain) is Simplex:
        return rounds.ENTROPIC, Entropic.FLOOR, 0.0
    if mirror is not Euclidean:
        return None
    if type(domain) is Everywhere:
        return rounds.BOX, -math.inf, math.inf
    if type(domain) is Box or type(domain) is Orthant:
        return rounds.BOX, domain.lower, domain.upper
    if type(domain) is Ball:
        return rounds.BALL, domain.radius, 0.0
    if type(domain) is L1Ball:
        return rounds.L1_BALL, domain.radius, 0.0
    return (rounds.SIMPLEX, 1.0, 0.0) if type(domain) is Simplex else None


def can_fuse(lane: Lane) -> bool:
    method, objective = lane.method, lane.problem.objective
    if not (isinstance(method, Plain) and has_plain_round(method)):
        return False
    if not vars(type(method)).get("scheduled") or _mirror_step(method) is None or lane.strays:
        return False
    if lane.widths != [lane.shape[2]] or lane.needs.flows or lane.needs.pooled:
        return False
    if objective.pull is not None:
        return objective.tilt is None and lane.gradient() == objective.noisy_gradient
    if lane.oracle is None or lane.conditions.has_step_function:
        return False
    return lane.evidence.calls_in_kernel(1) is not None


def plan(lanes: Sequence[Lane], first: int, end: int) -> Array | None:
    """(round, lane, η or weight) from round `first`. None if the steps are no plain numbers.

    It stops before `end` and before any turn. So the round after it runs in Python, and the
    methods see every turn and every record.
    """
    methods = [lane.method for lane in lanes if isinstance(lane.method, Plain)]
    turns = [x.next_turn() for x in methods] + [lane.evidence.next_turn() for lane in lanes]
    span = range(first, int(min(end, first + SPAN, *turns)))
    table = np.ones((len(span), len(lanes), 2))
    for k, method in enumerate(methods):
        has_own_step = method.setting.step is None and not overrides(type(method), "eta")
        steps = list(map(method.own_step if has_own_step else method.eta, span))
        if not all(issubclass(kind, float | int) for kind in set(map(type, steps))):
            return None
        table[:, k, 0] = steps
        if type(method).weight_in_total is not Plain.weight_in_total:
            table[:, k, 1] = list(map(method.weight_in_total, span))
    return table


def _for_kernel(lane: Lane, t: int) -> PlainLane:
    method, pull = lane.method, lane.problem.objective.pull
    assert isinstance(method, Plain)
    rule, first, second = _mirror_step(method) or ()
    calls = None if pull else lane.evidence.calls_in_kernel(t)
    return PlainLane(rule, first, second, method.total if method.keeps_total else None, pull, calls)


def take(
    lanes: Sequence[Lane],
    table: Array,
    first: int,
    draws: Draws | None,
    links: PlannedExchanges,
    roots: Sequence[float],
    survives: Callable[[Lane, BaseException, int], bool],
) -> Taken:
    """Collective. The table's rounds, or fewer after an error, which goes to `survives`."""
    parts, points = [_for_kernel(x, first) for x in lanes], [x.method.w for x in lanes]

    def on_error(index: int, t: int, w: Array, place: int, cause: object) -> bool:
        lane, calls = lanes[index], parts[index].calls
        lane.method.w = w.copy()
        if not isinstance(cause, BaseException):
            assert calls is not None
            try:
                cause = calls.fault(place, w[place].copy(), np.asarray(cause), t)
            except Exception as error:  # it asks the oracle again
                cause = error
        return survives(lane, cause, t)

    for lane in lanes:  # the old iterates would only take memory
        lane.method.w = np.broadcast_to(0.0, lane.shape)
    taken = rounds.take_rounds(
        parts, table, points, first, draws, links, roots, waiting.in_kernel, on_error
    )
    for lane, w in zip(lanes, taken.points, strict=False):
        if not lane.overflow:
            lane.method.w = w
    waiting.seconds += float(waiting.in_kernel[2])
    waiting.in_kernel[2] = 0.0
    return taken

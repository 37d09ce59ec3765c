"""A lane is one method on one set, for every noise level and realization at once."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, squared_norms
from dsmd_mpi.core.errors import Divergence, InputError, RunError, as_name
from dsmd_mpi.core.facts import MethodFacts, NetworkFacts
from dsmd_mpi.core.guard import LARGEST, are_moderate, called, has_nan
from dsmd_mpi.core.presence import Attendance
from dsmd_mpi.costs.derivatives import Derivatives
from dsmd_mpi.costs.objective import Batch, Gradient, Proximal
from dsmd_mpi.geometry.mirrors import Entropic, MirrorMap
from dsmd_mpi.interfaces.evidence import Evidence
from dsmd_mpi.interfaces.source import Problem
from dsmd_mpi.kernels.steps import put_rows
from dsmd_mpi.methods import has_plain_round
from dsmd_mpi.methods.base import Method, Setting
from dsmd_mpi.methods.configuring import as_setting
from dsmd_mpi.methods.needs import Needs, needs_of
from dsmd_mpi.methods.placement import Placement

#: The place of an overflow that only another rank has seen.
ELSEWHERE = "on another rank"
#: A rank's status in a reduction. The largest wins.
SOUND, OVERFLOWED, FAILED = range(3)


class Conditions(NamedTuple):
    """What the options, the network and the data mean for the methods."""

    network: NetworkFacts
    sigma_f: float | None
    step: Callable[[int, float], float] | None
    #: Whether the user's step is a number or a function, which no σ scales.
    absolute_step: bool
    added_noise: bool
    own_mirror: MirrorMap | None
    asynchronous: bool
    #: The first of --asynchronous, --delay, --lose and --bits that is in use.
    swaps: str | None
    rows: Indices | None
    placement: Placement
    attendance: Attendance
    #: In each round.
    exchanges: int
    #: Whether the step is a user's function, which may read what their oracle has written.
    has_step_function: bool = False


@dataclass
class Lane:
    """One method on one set, with its state on this rank."""

    problem: Problem
    method: Method
    needs: Needs
    #: What the report needs to know of this lane.
    facts: MethodFacts
    #: The last axis of each array that the method sends.
    widths: list[int]
    #: None for a method that takes no g.
    oracle: Gradient | None
    #: (model, coordinate)
    start: Array
    #: Whether the iterates may lie a little outside the set.
    strays: bool
    conditions: Conditions
    #: The shape of w.
    shape: tuple[int, int, int]
    evidence: Evidence = field(default_factory=Evidence)
    #: Whether it takes no more rounds, while the other lanes go on.
    is_stopped: bool = False
    #: Where and when its numbers overflowed: as this rank has seen it, and as all have agreed.
    overflow: str = ""
    divergence: str = ""
    #: For a method with its own `round`. `counts` is (agent, 2): its calls of the cost, and the
    #: doubles that it has received. Only their sums over the agents mean something.
    counts: Array = field(default_factory=lambda: np.zeros((0, 2)))
    mass: Array | None = None
    #: (agent, noise level): the bits that it has sent in the messages whose size it has stated.
    stated_bits: Array = field(default_factory=lambda: np.zeros((0, 0)))
    #: The rounds in which it has not exchanged, and its cycle of phases has stood still.
    silent_rounds: int = 0
    #: The doubles that each agent has put into sums over all agents.
    summed: float = 0

    def __str__(self) -> str:
        return f"{as_name(self.method.name)} on the set {as_name(self.problem.name)}"

    def estimate(self, t: int) -> Array:
        method = self.method
        if self.divergence:
            return np.full(self.shape, np.nan)
        is_latest = self.problem.moves or self.conditions.attendance.is_open
        estimate = method.w if is_latest else called(method.estimate, t)
        if not method.is_built_in():
            if np.size(estimate) != math.prod(self.shape):
                cause = f"the shape {np.shape(estimate)}, where w has {self.shape}"
                raise InputError(f"{self}: estimate() returned {cause}")
            if has_nan(estimate) and are_moderate([method.w]):
                raise RunError(
                    f"{self}: estimate() returned NaN after round {t}, though w is finite"
                )
        return self.problem.domain.project(estimate) if self.strays else estimate

    def require_iterate(self, shape: tuple[int, ...], function: str) -> None:
        if getattr(self.method.w, "shape", None) != shape:
            cause = f"w with the shape {np.shape(self.method.w)}, where {shape} was wanted"
            raise InputError(f"{function}() has left {cause}")

    def first_overflow(self) -> int | None:
        """The place of an agent whose iterate is too large to square."""
        w = np.asarray(self.method.w)
        if -LARGEST < w.min() <= w.max() < LARGEST:
            return None
        return int(np.argwhere(~(np.abs(w) < LARGEST))[0, 0])

    def is_overflow(self, error: BaseException, t: int) -> bool:
        """Whether steps that are too long have caused the error. If so, the lane records it."""
        is_own = isinstance(error, Divergence) or (isinstance(error, OverflowError) and t > 1)
        with suppress(Exception):  # w may be anything by now
            if is_own or self.first_overflow() is not None:
                cause = f": {error}" if is_own and are_moderate([self.method.w]) else ""
                self.overflow = f"by round {t}{cause}"
        return bool(self.overflow)

    def watched_oracle(self) -> Gradient | None:
        """An absent agent has no cost, so its subgradient is 0 and gets no noise."""
        if self.oracle is None:
            return None
        oracle, attendance = self.evidence.watch(self.oracle), self.conditions.attendance

        def of_those_present(w: Array, t: int, noise: Array | None) -> Array:
            return put_rows(oracle(w, t, noise), attendance.absent, None)

        return of_those_present if attendance.is_open else oracle

    def gradient(self) -> Gradient:
        """What the loop calls for g."""
        if (oracle := self.watched_oracle()) is None:
            return no_gradient
        project = self.problem.domain.project
        return (lambda w, t, noise: oracle(project(w), t, noise)) if self.strays else oracle


def no_gradient(w: Array, t: int, noise: Array | None) -> Array:
    """For a method that asks no oracle."""
    return w


def family_of(method: type[Method]) -> str:
    """The name of the method that `using` made it from, or else its own."""
    return vars(method).get("configured_from") or method.name


def make_lane(
    method_class: type[Method],
    mirror: MirrorMap,
    problem: Problem,
    offered: object,
    batch: Batch,
    conditions: Conditions,
) -> Lane:
    """`offered` is what the problem made for the method's `needs.oracle`."""
    factor = problem.entropic_factor if isinstance(mirror, Entropic) else 1.0
    needs, network = needs_of(method_class), conditions.network
    oracle = offered if callable(offered) else None
    agents, repeats, _ = batch.shape
    start = mirror.start(problem.domain, batch.dim) if problem.start is None else problem.start
    start = np.broadcast_to(start, (batch.models, batch.dim))
    common = np.tile(start, (repeats // batch.models, 1))
    # A method without the network has one iterate, of which every agent holds a copy.
    own_starts = problem.own_starts if method_class.traits()["uses_network"] else None
    setting = Setting(
        # The bounded stand-in for an unbounded set may be a ball, and so no box.
        problem.own_set if needs.boxes and problem.own_set else problem.domain,
        mirror,
        sigma_f=conditions.sigma_f or float(problem.curvature * factor),
        sigma_mean=conditions.sigma_f or problem.mean_curvature * factor,
        smoothness=problem.smoothness,
        self_weight=network["self_weight"],
        step=conditions.step,
        mixing_rate=network["mixing_rate"],
        activity=network.get("activity", 1.0),
        least_eigenvalue=network.get("least_eigenvalue", 0.0),
        noisy=conditions.added_noise or needs.oracle in problem.random,
        asynchronous=conditions.asynchronous,
        local_step=None if oracle else cast("Proximal | Derivatives | None", offered),
        agents=network["agents"],
        rows=conditions.rows,
        is_single=problem.precision > 0,
        is_bursty=network.get("bursty", False),
        placement=conditions.placement,
        curvatures=problem.objective.pull and problem.objective.pull[1],
        origin=problem.origin,
        takes_turns=network.get("takes_turns", False),
        is_masked=problem.mask is not None,
        mean_start=None if own_starts is None else common,
    )
    facts: MethodFacts = {
        **method_class.traits(),
        "label": vars(method_class).get("label") or method_class.name,
        "mirror": mirror.name,
        "sigma_f": setting.sigma_f,
        "sigma_phi": mirror.sigma,
        # The theorems count on a start where Φ is least.
        "mirror_span": finite(mirror.span(problem.domain, batch.dim))
        if problem.start is None
        else None,
        "start_norm": math.sqrt(squared_norms(start[0])),
        "own_step": conditions.step is None,
        "built_in": method_class.is_built_in(),
        "noisy": setting.noisy,
        "moves": problem.moves,
        "family": family_of(method_class),
        "settings": {key: as_setting(x) for key, x in method_class.configured.items()},
    }
    # Methods shape their state like w, and the kernels change only arrays in C order.
    w = np.array(np.tile(common, (agents, 1, 1)), float, order="C")
    if own_starts is not None:
        w[:] = np.tile(own_starts, (1, repeats // batch.models, 1))
    method = method_class(setting, w)
    # An edited copy of a method still names its theorem, and none covers agents that leave.
    if not has_plain_round(method) or conditions.attendance.is_open:
        facts["theorem"] = None
    if conditions.attendance.is_open:
        facts["by_epochs"] = False
    if problem.mask is not None:
        facts["mask"] = problem.mask
    facts["ends_itself"] = method.has_converged() is not None
    for name in method_class.configured.keys() & vars(method).keys() - {"step", "mirror"}:
        if not np.array_equal(getattr(method, name), getattr(method_class, name)):
            raise InputError(
                f"{method_class.name}: start() overwrites {name}. Make that a class attribute"
            )
    widths = [] if method.owns_round() else [batch.dim] * method.vectors
    if method.extra_numbers and not method.owns_round():
        widths.append(method.extra_numbers)
    strays = conditions.swaps is not None
    return Lane(
        problem, method, needs, facts, widths, oracle, start, strays, conditions, batch.shape
    )


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None

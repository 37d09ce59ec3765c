"""A lane is one method on one set, for every noise level and realization at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.core.facts import MethodFacts, NetworkFacts
from dsmd_mpi.geometry.mirrors import Entropic, MirrorMap
from dsmd_mpi.methods import Method, PrimalDual
from dsmd_mpi.methods.base import Setting
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.objectives.learning import Learning
from dsmd_mpi.problems.sources import Problem

#: From w, the round and the noise to g.
Gradient = Callable[[Array, int, Array | None], Array]


class Conditions(NamedTuple):
    """What the options and the network mean for the methods."""

    network: NetworkFacts
    sigma_f: float | None
    step: Callable[[int, float], float] | None
    added_noise: bool
    own_mirror: bool
    asynchronous: bool
    #: The first of --asynchronous, --delay, --lose and --bits that is in use.
    swaps: str | None


@dataclass
class Lane:
    problem: Problem
    method: Method
    #: What the report needs to know of this lane.
    facts: MethodFacts
    #: The last axis of each array that the method sends.
    widths: list[int]
    gradient: Gradient
    start: Array
    #: Whether the iterates may lie a little outside the set.
    strays: bool
    resting: bool = False

    def __str__(self) -> str:
        return f"{self.method.name} on the set {self.problem.name}"

    def estimate(self, t: int) -> Array:
        estimate = self.method.estimate(t)
        return self.problem.domain.project(estimate) if self.strays else estimate


def make_lane(
    kind: type[Method], mirror: MirrorMap, problem: Problem, batch: Batch, conditions: Conditions
) -> Lane:
    factor = problem.entropic_factor if isinstance(mirror, Entropic) else 1.0
    exact = kind.needs_whole_gradient and isinstance(problem.objective, Learning)
    setting = Setting(
        problem.domain,
        mirror,
        sigma_f=conditions.sigma_f or problem.curvature * factor,
        sigma_mean=conditions.sigma_f or problem.mean_curvature * factor,
        smoothness=problem.smoothness,
        self_weight=conditions.network["self_weight"],
        step=conditions.step,
        mixing_rate=conditions.network["mixing_rate"],
        activity=conditions.network.get("activity", 1.0),
        least_eigenvalue=conditions.network.get("least_eigenvalue", 0.0),
        noisy=conditions.added_noise or (problem.random and not exact),
        asynchronous=conditions.asynchronous,
        local_step=problem.local_step,
    )
    start = mirror.start(problem.domain, batch.dim)
    facts: MethodFacts = {
        "label": vars(kind).get("label") or kind.name,
        "mirror": mirror.name,
        "sigma_f": setting.sigma_f,
        "sigma_phi": mirror.sigma,
        "mirror_span": finite(mirror.span(problem.domain, batch.dim)),
        "start_norm": math.sqrt(squared_norms(start)),
        "own_step": conditions.step is None,
        "built_in": kind.__module__.startswith("dsmd_mpi."),
    }
    method = kind(setting, np.array(np.broadcast_to(start, batch.shape), float, order="C"))
    widths = [batch.dim] * method.vectors + [kind.extra_numbers] * bool(kind.extra_numbers)
    proximal = issubclass(kind, PrimalDual)
    strays = conditions.swaps is not None and not proximal
    gradient = no_gradient if proximal else _oracle(problem, exact, strays)
    return Lane(problem, method, facts, widths, gradient, start, strays)


def no_gradient(w: Array, t: int, noise: Array | None) -> Array:
    """For a method that asks no oracle."""
    return w


def _oracle(problem: Problem, exact: bool, strays: bool) -> Gradient:
    objective, project = problem.objective, problem.domain.project
    if exact and isinstance(objective, Learning):
        return objective.whole_gradient
    if strays:
        return lambda w, t, noise: objective.noisy_gradient(project(w), t, noise)
    return objective.noisy_gradient


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None

"""A lane is one method on one set, for every noise level and realization at once."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsmd_mpi.core.arrays import squared_norms
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.geometry.mirrors import Entropic
from dsmd_mpi.methods.base import Method, Setting
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.problems.sources import Problem
from dsmd_mpi.study.config import Study


@dataclass
class Lane:
    problem: Problem
    method: Method
    #: What the report needs to know of this lane.
    facts: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.method.name} on the set {self.problem.name}"


def make_lanes(
    study: Study, problem: Problem, batch: Batch, network: dict[str, Any]
) -> Iterator[Lane]:
    for kind in study.methods_on(problem.domain):
        _require_suitable(kind, study, problem, network)
        mirror = study.mirror_for(kind, problem.domain)
        factor = problem.entropic_factor if isinstance(mirror, Entropic) else 1.0
        setting = Setting(
            problem.domain,
            mirror,
            sigma_f=study.sigma_f or problem.curvature * factor,
            sigma_mean=study.sigma_f or problem.mean_curvature * factor,
            smoothness=problem.smoothness,
            self_weight=network["self_weight"],
            step=study.step_rule(),
        )
        start = mirror.start(problem.domain, batch.dim)
        facts = {
            "label": vars(kind).get("label") or kind.name,
            "mirror": mirror.name,
            "sigma_f": setting.sigma_f,
            "sigma_phi": mirror.sigma,
            "mirror_span": finite(mirror.span(problem.domain, batch.dim)),
            "start_norm": math.sqrt(squared_norms(start)),
            "own_step": study.step is None,
            "built_in": kind.__module__.startswith("dsmd_mpi."),
        }
        yield Lane(
            problem,
            kind(setting, np.array(np.broadcast_to(start, batch.shape), float, order="C")),
            facts,
        )


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _require_suitable(
    kind: type[Method], study: Study, problem: Problem, network: dict[str, Any]
) -> None:
    if not isinstance(kind.name, str) or not kind.name:
        raise InputError(f"the method {kind.__name__} needs a name")
    if kind.needs_fixed_graph and (network["phases"] > 1 or not network["periodic"]):
        raise InputError(
            f"{kind.name} refuses a changing graph: each step cancels terms of the one before, "
            "which is known to converge only with the same weights in every round. "
            "Use --links all on a graph without phases"
        )
    if kind.needs_fixed_graph and network["directed"]:
        raise InputError(f"{kind.name} needs symmetric weights, which one-way links do not have")
    if kind.needs_fixed_graph and study.chebyshev:
        raise InputError(f"{kind.name} takes its step from weights that --chebyshev would change")
    if kind.needs_smoothness and problem.smoothness is None and study.step is None:
        raise InputError(
            f"{kind.name} takes its step from the smoothness of the costs, and these are not "
            "known to be smooth. Choose a step with --step"
        )

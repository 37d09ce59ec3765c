"""Each rank's models, and the sizes that all agents agree to measure their links in."""

import math
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.objectives.base import Batch, Objective
from dsmd_mpi.objectives.local.steps import FunctionSteps, Links, ModelSteps, Steps, Unasked
from dsmd_mpi.objectives.oracle.custom import Custom
from dsmd_mpi.problems.base import Attempt, Problem, Source
from dsmd_mpi.problems.evidence import Evidence
from dsmd_mpi.problems.local.bounds import Bounds
from dsmd_mpi.problems.local.residuals import Residuals
from dsmd_mpi.problems.oracle.source import Oracles
from dsmd_mpi.store.records import TOLERANCE, Resource, Trace

if TYPE_CHECKING:
    from dsmd_mpi.objectives.local.model import Model

NO_GRADIENT = (
    "needs subgradients, but a model of your own gives only proximal steps: leave out method"
)


def _problem(domain: ConvexSet, objective: Objective, steps: Callable[[], Steps]) -> Problem:
    offers = {"proximal": steps, "subgradient": NO_GRADIENT, "gradient": NO_GRADIENT}
    return Problem(domain.name, domain, objective, offers=offers, sums_costs=True)  # type: ignore[arg-type]


class Functions(Oracles):
    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        proximal, weight = self.inputs.proximal, [1.0]
        with self.team.together():
            if not callable(proximal):
                raise InputError("proximal must be a function of v and r")
            functions = proximal, self.inputs.cost, False
            objective = Custom(*functions, self.data, batch, self.shape, weight)
            self.fingerprint(objective, np.asarray)
        return _problem(domain, objective, partial(FunctionSteps, objective, weight))

    def evidence(self, attempts: list[Attempt]) -> list[Evidence]:
        tolerance, is_price = self.study.tolerance or TOLERANCE, np.zeros(self.dim, bool)
        return [Residuals(attempt, is_price, tolerance) for attempt in attempts]


class Models(Source):
    shape: Shape

    def load(self) -> None:
        team, given = self.team, self.inputs.problem
        with team.together():
            if not callable(given) and self.study.agent_count > team.size:
                raise InputError(
                    "with more agents than ranks, problem must be a function of the agent"
                )
            try:
                model = import_module("dsmd_mpi.objectives.local.model").Model
            except ImportError:
                raise InputError(
                    'a LocalProblem needs CVXPY: pip install ".[cvxpy]" in a clone, or pip install '
                    "cvxpy"
                ) from None
            self._models: list[Model] = [
                model(agent, given(agent) if callable(given) else given)
                for agent in self.agents.tolist()
            ]
            self.checksums = [model.checksum() for model in self._models]
        self._agree()
        self._measure()

    def _agree(self) -> None:
        first, self._outline = self.team.broadcast((self._models[0].agent, self._models[0].outline))
        with self.team.together():
            for model in self._models:
                own = model.outline.described()
                for name, expected in self._outline.described().items():
                    if own[name] != expected:
                        raise model.fault(
                            f"differs from agent {first}'s in its {name}: {own[name]}, against "
                            f"{expected}"
                        )
        self.shape = Shape((0,) if self._outline.shared is None else self._outline.shared)
        self._signed = np.concatenate(
            [np.zeros(self.shape.size, bool)]
            + [np.full(math.prod(shape), bounded) for shape, bounded in self._outline.coupling]
        )
        self.dim = len(self._signed)

    def _measure(self) -> None:
        """Sums over the agents give each link a size, so that its units do not matter."""
        m, is_price = self.study.agent_count, np.arange(self.dim) >= self.shape.size
        with self.team.together():
            sizes, costs = zip(*(model.survey() for model in self._models), strict=True)
        constant, terms, coefficients = self.total(np.array(sizes)) / m
        # A solver leaves what should be 0 at about this share of its coefficients.
        scales = np.where(constant > 0, constant, np.where(terms > 1e-6 * coefficients, terms, 0))
        spans = np.divide(scales, coefficients, out=np.zeros(self.dim), where=coefficients > 0)
        typical = float(np.median(spans[spans > 0])) if spans.any() else 1.0
        scales = np.where(scales > 0, scales, typical * np.where(coefficients > 0, coefficients, 1))
        if self.shape.size:
            shared = scales[~is_price]
            scales[~is_price] = np.maximum(shared, np.median(shared))
        unit = float(self.total(np.array(costs))) / m
        self._links = Links(is_price, self._signed, scales, unit if unit > 1e-12 else 1.0)
        self._constants = m * constant[is_price]
        self._is_constant = not self.team.max(int(not all(x.is_constant for x in self._models)))
        for model in self._models:
            model.scale(scales)

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        return _problem(domain, Unasked(), partial(ModelSteps, self._models, self._links))

    def evidence(self, attempts: list[Attempt]) -> list[Evidence]:
        tolerance, sense = self.study.tolerance or TOLERANCE, self._outline.sense
        return [Bounds(x, tolerance, sense, self._constants, self._is_constant) for x in attempts]

    def conclude(self, trace: Trace | None, w: Array, evidence: Evidence, level: int) -> None:
        assert isinstance(evidence, Bounds)
        shapes = [shape for shape, _ in self._outline.coupling]
        ends = np.cumsum([math.prod(shape) for shape in shapes], dtype=int)
        prices, left, right, faults = (
            [part.reshape(shape) for part, shape in zip(np.split(x, ends), shapes, strict=False)]
            for x in (w[self.shape.size :], *evidence.uses())
        )
        if evidence.leads:
            with self.team.together():
                for model, solution in zip(self._models, evidence.solutions(), strict=True):
                    model.take(solution)
                    model.conclude(self.shape.shaped(w), prices)
        if trace is not None:
            trace.resources = [
                Resource(bounded, *(x[k].tolist() for x in (prices, left, right, faults)))
                for k, (_, bounded) in enumerate(self._outline.coupling)
            ]
            trace.facts["infeasible"] = evidence.is_infeasible

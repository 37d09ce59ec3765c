"""Turns each rank's private data into problems: an oracle, and constants from reductions."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, checksum, squared_norms
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.geometry.sets import Box, ConvexSet, Simplex
from dsmd_mpi.objectives import sensor
from dsmd_mpi.objectives.base import Batch, Objective
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.records import Model
from dsmd_mpi.study.config import Study

#: With no bounds, sensor iterates are held this many times farther out than the data reach.
SENSOR_HEADROOM = 10


@dataclass
class Problem:
    """One set with its costs. The constants hold for all agents."""

    name: str
    #: The set, or the bounded set that stands in for an unbounded one.
    domain: ConvexSet
    objective: Objective
    #: The least and the mean Euclidean strong convexity of the F_i.
    curvature: float
    mean_curvature: float
    #: What they are multiplied by to give σ_F and σ̄ for the entropic map.
    entropic_factor: float
    smoothness: float | None = None
    optimum: Array | None = None
    #: G before noise is added.
    gradient_bound: float = math.inf
    #: The statistical limit is this × variance / T.
    limit_factor: float | None = None
    own_oracle: bool = False


class Source(ABC):
    """Where the costs come from. Construction and `problem` are collective."""

    dim: int
    #: One for each of this rank's agents, to notice changed data on resuming.
    checksums: list[int]
    model: Model | None = None

    def __init__(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> None:
        self.team, self.study, self.inputs, self.agents = team, study, inputs, agents
        self.checksums = [0] * len(agents)
        self.load()

    @abstractmethod
    def load(self) -> None:
        """Find `dim`, and this rank's data."""

    @abstractmethod
    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        """The problem on `domain`, whose point nearest to 0 is `start`."""

    def scratch(self, batch: Batch) -> float:
        """Bytes that one oracle call needs besides its result."""
        return 0.0

    def total(self, values: Array) -> Any:
        return self.team.sum_over_agents(values, self.study.agent_count)

    def problem(self, domain: ConvexSet, batch: Batch) -> Problem:
        known = self.inputs.optimum
        with self.team.together():
            if self.study.dim not in (None, self.dim - self.study.intercept):
                raise InputError(f"--dim is {self.study.dim}, but the data have d = {self.dim}")
            for bound in (domain.lower, domain.upper) if isinstance(domain, Box) else ():
                if bound.ndim and bound.shape != (self.dim,):
                    raise InputError(f"the box has {bound.size} bounds a side, but d = {self.dim}")
            if known is not None and (np.shape(known) != (self.dim,) or len(self.study.set) > 1):
                raise InputError(f"optimum must have {self.dim} coordinates, and only one set")
            start = domain.project(np.zeros(self.dim))
            if np.shape(start) != (self.dim,):
                raise InputError(f"the set {domain.name!r} does not project onto d = {self.dim}")
        problem = self.pose(domain, start, batch)
        return problem if known is None else replace(problem, optimum=np.array(known, dtype=float))


class Sensors(Source):
    def load(self) -> None:
        self.generated = self.study.data is None and not self.inputs.given
        if self.generated:
            self.dim = self.study.dim or 1
            return
        from dsmd_mpi.problems import dealing, features

        found = dealing.load_parts(self.team, self.study, self.inputs, self.agents)
        parts: list[Any] = features.align_columns(self.team, found, None)
        self.a = np.concatenate([part.y for part in parts])
        self.b = np.concatenate([part.rows.x for part in parts])
        self.dim = self.b.shape[1]
        self.checksums = [checksum(part.y, part.rows.x) for part in parts]

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        team, study, m = self.team, self.study, self.study.agent_count
        if self.generated:
            a, b = sensor.generate(batch, isinstance(domain, Simplex), study.spread, study.support)
        else:
            a, b = self.a, self.b
        weight = float(self.total(a))
        centre = self.total(a[:, None] * b) / weight
        reach = math.sqrt(team.max(squared_norms(b).max())) + math.sqrt(squared_norms(start))
        with team.together():
            if not np.isfinite(reach * reach * weight):
                raise InputError("the sensor data are too large to square: rescale them")
            held = domain.bounded_by(SENSOR_HEADROOM * (1 + reach))
            optimum = domain.project(centre)
            gradients = 2 * a * held.farthest(b)
            interior = not isinstance(domain, Simplex) and np.array_equal(optimum, centre)
        return Problem(
            domain.name,
            held,
            sensor.Sensor(a, b, batch),
            curvature=2 * float(team.min(a.min())),
            mean_curvature=2 * weight / m,
            entropic_factor=min(1.0, 10 / self.dim) if self.generated else 1 / self.dim,
            smoothness=2 * float(team.max(a.max())),
            optimum=optimum,
            gradient_bound=float(team.max(gradients.max())),
            limit_factor=m * self.dim / (2 * weight) ** 2 if interior else None,
        )


class Examples(Source):
    def load(self) -> None:
        from dsmd_mpi.objectives.losses import LOSSES
        from dsmd_mpi.problems import dealing, features

        team, study = self.team, self.study
        self.loss = LOSSES[study.loss]
        parts = dealing.load_parts(team, study, self.inputs, self.agents)
        parts = features.align_columns(team, parts, study.dim)
        columns, target = list(parts[0].columns) or None, parts[0].target or None
        self.model = Model(study.loss, columns, target, intercept=study.intercept)
        if self.loss.classifies:
            parts = features.encode_classes(team, parts, self.model)
        self.checksums = [part.rows.checksum() ^ checksum(part.y) for part in parts]
        if study.standardize:
            parts = features.standardize(team, parts, study.agent_count, self.model)
        own: list[Any] = [part.rows for part in parts]
        self.rows = own[0] if len(own) == 1 else own[0].stack(own)
        if study.intercept:
            self.rows = self.rows.with_ones()
        self.y = np.concatenate([part.y for part in parts])
        self.counts = np.array([rows.count for rows in own])
        self.dim = self.rows.dim

    def scratch(self, batch: Batch) -> float:
        return 8.0 * math.prod(batch.shape[:2]) * self.study.batch * (self.rows.row_cost + 6)

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        from dsmd_mpi.objectives.learning import Learning

        team, study, m = self.team, self.study, self.study.agent_count
        row_weight = m / int(team.sum(self.counts.sum()))
        objective = Learning(
            self.rows, self.y, self.counts, row_weight, self.loss, study.l2, study.batch, batch
        )
        # Losses are never negative, so (mλ/2)‖w*‖² ≤ F(w*) ≤ F(start).
        losses = self.total(objective.losses_at(start))
        radius = math.sqrt(2 * losses / (m * study.l2) + squared_norms(start))
        with team.together():
            if not math.isfinite(radius):
                raise InputError("the loss at the start point overflows: rescale the data")
            held = domain.bounded_by(radius or 1.0)
            bounds = objective.gradient_bounds(float(held.farthest(np.zeros(self.dim))))
        smoothness = objective.smoothness()
        return Problem(
            domain.name,
            held,
            objective,
            curvature=study.l2,
            mean_curvature=study.l2,
            entropic_factor=1 / self.dim,
            smoothness=None if smoothness is None else float(team.max(smoothness.max())),
            gradient_bound=float(team.max(bounds.max())),
        )


class Oracles(Source):
    def load(self) -> None:
        with self.team.together():
            if self.study.dim is None or self.study.sigma_f is None:
                raise InputError("an oracle needs dim, and sigma_f, its cost's strong convexity")
            self.dim, self.sigma = self.study.dim, self.study.sigma_f
            self.data = [self.inputs.data_of(agent) for agent in self.agents.tolist()]

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        from dsmd_mpi.objectives.custom import Custom

        inputs = self.inputs
        assert inputs.oracle is not None
        with self.team.together():
            objective = Custom(inputs.oracle, inputs.cost, inputs.batched, self.data, batch)
            if self.study.output is not None:
                # The data may hide in a closure, so the oracle's answer stands for them.
                w = np.broadcast_to(domain.project(np.cos(np.arange(self.dim)) / 2), batch.shape)
                answers = zip(objective.gradient(w, 0), objective.gradient(w, 0), strict=True)
                self.checksums = [checksum(g) * np.array_equal(g, again) for g, again in answers]
        return Problem(domain.name, domain, objective, self.sigma, self.sigma, 1.0, own_oracle=True)


def open_source(team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
    kind = Oracles if inputs.oracle else Sensors if study.loss == "sensor" else Examples
    return kind(team, study, inputs, agents)

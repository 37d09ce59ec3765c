"""What a source of costs gives the engine."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.geometry.sets import Box, ConvexSet
from dsmd_mpi.objectives.base import Batch, Objective
from dsmd_mpi.objectives.certificate import Certificate
from dsmd_mpi.objectives.local_step import LocalStep
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.model import Model
from dsmd_mpi.store.records import Scores
from dsmd_mpi.study.config import Study


@dataclass
class Problem:
    """One set with its costs. The constants hold for all agents."""

    name: str
    #: The set, or the bounded set that stands in for an unbounded one.
    domain: ConvexSet
    objective: Objective
    #: The least and the mean Euclidean strong convexity of the F_i; 0 where it is not known.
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
    #: Whether the oracle is random before any noise is added.
    random: bool = True
    #: For rows of data. The step is there only if a method needs it.
    certificate: Certificate | None = None
    local_step: LocalStep | None = None


class Source(ABC):
    """Where the costs come from. Every method is collective."""

    dim: int
    #: One for each of this rank's agents, to notice changed data on resuming.
    checksums: list[int]
    model: Model | None = None

    def __init__(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> None:
        self.team, self.study, self.inputs, self.agents = team, study, inputs, agents
        self.checksums = [0] * len(agents)
        #: On rank 0: what was read, for the user to see.
        self.reading: list[str] = []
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

    def local_step(self, problem: Problem, domain: ConvexSet) -> LocalStep | None:
        return None

    def scores(self, w: Array) -> Scores | None:
        """Of a solution that every rank has. Only rank 0 gets them."""
        return None

    def total(self, values: Array) -> Array:
        return self.team.sum_over_agents(values, self.study.agent_count)

    def problem(self, domain: ConvexSet, batch: Batch) -> Problem:
        known = self.inputs.optimum
        with self.team.together():
            if self.study.dim not in (None, self.dim - self.study.intercept):
                raise InputError(f"--dim is {self.study.dim}, but the data have d = {self.dim}")
            for bound in (domain.lower, domain.upper) if isinstance(domain, Box) else ():
                if bound.ndim and bound.shape != (self.dim,):
                    raise InputError(f"the box has {bound.size} bounds a side, but d = {self.dim}")
            alone = len(self.study.set) == batch.models == 1
            if known is not None and (np.shape(known) != (self.dim,) or not alone):
                raise InputError(
                    f"optimum must have {self.dim} coordinates, and only one set and one model"
                )
            start = domain.project(np.zeros(self.dim))
            if np.shape(start) != (self.dim,):
                raise InputError(f"the set {domain.name!r} does not project onto d = {self.dim}")
        problem = self.pose(domain, start, batch)
        problem.smoothness = self.study.smoothness or problem.smoothness
        return problem if known is None else replace(problem, optimum=np.array(known, dtype=float))

"""A user's own oracle."""

import numpy as np

from dsmd_mpi.core.arrays import Array, checksum
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.objectives.custom import Custom
from dsmd_mpi.problems.base import Problem, Source

#: Calls that must all give one answer for an oracle to count as exact.
PROBES = 4


class Oracles(Source):
    def load(self) -> None:
        with self.team.together():
            if self.study.dim is None:
                raise InputError("an oracle needs dim, the number of coordinates of w")
            self.dim = self.study.dim
            self.data = [self.inputs.data_of(agent) for agent in self.agents.tolist()]

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        inputs, study, random = self.inputs, self.study, True
        assert inputs.oracle is not None
        with self.team.together():
            objective = Custom(inputs.oracle, inputs.cost, inputs.batched, self.data, batch)
            w = np.broadcast_to(domain.project(np.cos(np.arange(self.dim)) / 2), batch.shape)
            if study.output is not None:
                # The data may hide in a closure, so the oracle's answer stands for them.
                answers = zip(objective.gradient(w, 0), objective.gradient(w, 0), strict=True)
                self.checksums = [checksum(g) * np.array_equal(g, again) for g, again in answers]
            if any(kind.needs_whole_gradient for kind in study.methods_on(domain)):
                random = len({checksum(objective.gradient(w, t)) for t in range(PROBES)}) > 1
        sigma, random = study.sigma_f or 0.0, bool(self.team.max(int(random)))
        return Problem(
            domain.name, domain, objective, sigma, sigma, 1.0, own_oracle=True, random=random
        )

"""Each rank's oracles, and what can be found out by asking them."""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.methods.needs import Offer
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.objectives.oracle import probes
from dsmd_mpi.objectives.oracle.custom import Custom
from dsmd_mpi.problems.base import Attempt, Problem, Source
from dsmd_mpi.problems.evidence import Evidence
from dsmd_mpi.problems.oracle.evidence import Fingerprint, Travels


class Oracles(Source):
    shape: Shape

    def load(self) -> None:
        dim, start = self.study.dim, self.inputs.start
        axes = (dim,) if isinstance(dim, int) else dim
        with self.team.together():
            if start is not None and axes not in (None, start.shape):
                raise InputError(f"dim is {dim}, but start has the shape {start.shape}")
            self.shape = (
                Shape(axes) if start is None else Shape(start.shape, np.iscomplexobj(start))
            )
            self.dim = self.shape.size
            self.data = [self.inputs.data_of(agent) for agent in self.agents.tolist()]
            self._data_checksums = probes.data_checksums(self.data if self.study.output else [])

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        inputs, study, random = self.inputs, self.study, True
        assert inputs.oracle is not None
        with self.team.together():
            if self.shape.is_complex and not domain.takes_complex:
                raise InputError(f"the set {domain.name} is for real numbers, but start is complex")
            functions = inputs.oracle, inputs.cost, inputs.batched
            objective = Custom(*functions, self.data, batch, self.shape)
            w = np.broadcast_to(domain.project(np.cos(np.arange(self.dim)) / 2), batch.shape)
            if study.output is not None:
                self.checksums = probes.answers_at(objective, w)
            if any(method.needs_whole_gradient for method in study.methods_on(domain)):
                random = probes.varies(objective, w)
        offers: tuple[Offer, ...] = ("subgradient", "gradient") * int(self.team.max(int(random)))
        sigma = study.sigma_f or 0.0
        return Problem(domain.name, domain, objective, sigma, sigma, random=offers)

    def evidence(self, attempts: list[Attempt]) -> list[Evidence]:
        levels = len(self.study.noise)
        starts = np.array([attempt.start.repeat(levels, axis=0) for attempt in attempts])
        self.memory["anchors"] = anchors = np.array([starts, starts])
        data = Fingerprint(self.data, self._data_checksums, all(self.checksums))
        return [Travels(attempt, data, anchors[:, k]) for k, attempt in enumerate(attempts)]

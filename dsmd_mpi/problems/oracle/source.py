"""Each rank's oracles, and what can be found out by asking them."""

import math
from contextlib import suppress

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.geometry.mirrors import Euclidean
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.methods.needs import Offer
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.objectives.oracle import probes, proof
from dsmd_mpi.objectives.oracle.custom import Custom
from dsmd_mpi.problems.base import Attempt, Problem, Source
from dsmd_mpi.problems.evidence import Evidence
from dsmd_mpi.problems.oracle.excess import DOUBTS, Excess, Terms
from dsmd_mpi.problems.oracle.resuming import Fingerprint
from dsmd_mpi.problems.oracle.travels import Marks, Travels
from dsmd_mpi.store.records import Trace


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
            functions = inputs.oracle, inputs.cost, inputs.batched
            objective = Custom(*functions, self.data, batch, self.shape)
            w = np.broadcast_to(domain.project(np.cos(np.arange(self.dim)) / 2), batch.shape)
            self.fingerprint(objective, w)
            usual = domain.start(self.dim) if inputs.start is None else start
            with suppress(Exception):  # the first round will meet it again, and tell the user
                point = np.broadcast_to(usual, (len(self.agents), 1, self.dim))
                random = objective.repeated(point, probes.REPEATS - 1)[1]
            if not random and any(method.needs_whole_gradient for method in study.all_methods()):
                random = objective.repeated(w, probes.REPEATS - 1)[1]
        offers: tuple[Offer, ...] = ("subgradient", "gradient") * int(self.team.max(int(random)))
        sigma = study.sigma_f or 0.0
        return Problem(domain.name, domain, objective, sigma, sigma, random=offers)

    def fingerprint(self, objective: Custom, w: Array) -> None:
        if self.study.output is not None:
            self.checksums = probes.answers_at(objective, w)

    def evidence(self, attempts: list[Attempt]) -> list[Evidence]:
        levels = len(self.study.noise)
        starts = np.array([attempt.start.repeat(levels, axis=0) for attempt in attempts])
        self.memory |= {"anchors": np.array([starts, starts]), "marks": np.array([0 * starts] * 2)}
        data = Fingerprint(self.data, self._data_checksums, all(self.checksums))
        found: list[Evidence] = []
        for k, attempt in enumerate(attempts):
            marks = Marks(self.memory["anchors"][:, k], *self.memory["marks"][:, k])
            if reason := self._without_proof(attempt):
                attempt.facts["no_proof"] = reason
                found.append(Travels(attempt, data, marks))
            else:
                found.append(Excess(attempt, data, marks, self._terms(attempt)))
            with self.team.together():
                if reason and self.study.tolerance:
                    raise InputError(f"--tolerance has no effect without a proof, and {reason}")
        return found

    def _without_proof(self, attempt: Attempt) -> str | None:
        setting = attempt.method.setting
        if setting.noisy:
            return "the subgradients are noisy"
        if setting.domain.diameter(self.dim) < math.inf:
            return None
        if not self.study.sigma_f:
            return "the set is unbounded and sigma_f is not given"
        euclidean = type(setting.mirror) is Euclidean
        return None if euclidean else 'on an unbounded set sigma_f needs mirror="euclidean"'

    def _terms(self, attempt: Attempt) -> Terms:
        oracle, domain, (start,) = attempt.problem.objective, attempt.problem.domain, attempt.start
        sigma = 0.0 if domain.diameter(self.dim) < math.inf else self.study.sigma_f or 0.0
        with self.team.together():
            first = oracle.gradient(np.broadcast_to(start, (len(self.agents), 1, self.dim)), 1)[
                :, 0
            ]
        model = (self.total(x) / self.study.agent_count for x in proof.model_at(start, first))
        attempt.facts["start_excess"] = proof.excess(domain, start, proof.Model(*model), sigma)
        return Terms(
            first, sigma, self.study.tolerance, attempt.leads, self.inputs.earlier.edition >= 3
        )

    def conclude(self, trace: Trace | None, w: Array, evidence: Evidence) -> None:
        if trace is not None and isinstance(evidence, Excess) and (doubt := DOUBTS[evidence.doubt]):
            trace.excess, trace.facts["no_proof"] = None, doubt

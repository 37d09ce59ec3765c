"""Each rank's oracles, and what can be found out by asking them."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.guard import overrides
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.geometry.mirrors import Euclidean
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.methods.needs import Offer, needs_of
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.objectives.oracle import probes, proof, slopes
from dsmd_mpi.objectives.oracle.custom import Custom, NonFinite
from dsmd_mpi.problems.base import MethodOnProblem, Problem, Source
from dsmd_mpi.problems.evidence import Evidence
from dsmd_mpi.problems.oracle.excess import DOUBTS, Excess, Terms
from dsmd_mpi.problems.oracle.resuming import Fingerprint
from dsmd_mpi.problems.oracle.travels import Marks, Travels
from dsmd_mpi.store.records import Trace

NOISY = "the subgradients are noisy"
#: The length of a trial step from the start, as a share of the start's size.
FIRST_STEP = 1e-4


class Oracles(Source):
    """The source for agents that bring an oracle."""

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
            self._calls: dict[str, int] = {}
            self.data = [self.inputs.data_of(agent) for agent in self.agents.tolist()]
            self._data_checksums = probes.data_checksums(self.data if self.study.output else [])

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        inputs, study = self.inputs, self.study
        assert inputs.oracle is not None
        objective = Custom(inputs.oracle, inputs.cost, inputs.batched, self.data, batch, self.shape)
        self.fingerprint(objective, lambda x: domain.project(x / 2))
        methods, random = study.methods_on(domain), True
        mirror = study.mirror_for(methods[0], domain)
        start = mirror.start(domain, self.dim) if inputs.start is None else start
        w = np.array(np.broadcast_to(start, (len(self.agents), 1, self.dim)), float)
        self._calls[domain.name] = probes.REPEATS
        with suppress(NonFinite):  # the first round will meet it again, and tell the user
            g, random = objective.repeated(w, probes.REPEATS - 1)
        trusting = any(x.oracle == "gradient" and not x.trials for x in map(needs_of, methods))
        if not self.team.max(int(random)) and trusting:
            # At w = 0 all samples may well have one gradient, so a short step is tried as well.
            size = np.maximum(np.abs(g).max(axis=-1, keepdims=True), 1e-300)
            w = mirror.step(domain, w, g / size, FIRST_STEP * float(1 + np.abs(start).max()))
            random = objective.repeated(w, probes.REPEATS - 1)[1]
            self._calls[domain.name] += probes.REPEATS
        offers: tuple[Offer, ...] = (
            ("subgradient", "gradient") if self.team.max(int(random)) else ()
        )
        sigma = study.sigma_f or 0.0
        return Problem(domain.name, domain, objective, sigma, sigma, random=offers)

    def fingerprint(self, objective: Custom, placed: Callable[[Array], Array]) -> None:
        """Runs that began before edition 4 know their oracle by its answer at one fixed point."""
        if self.inputs.earlier.edition < 4:
            w = np.broadcast_to(placed(np.cos(np.arange(self.dim))), objective.batch.shape)
            self.checksums = probes.answers_at(objective, w)

    def evidence(self, attempts: list[MethodOnProblem]) -> list[Evidence]:
        levels = len(self.study.noise)
        starts = np.array([attempt.start.repeat(levels, axis=0) for attempt in attempts])
        # The calls before the first round count for the first method on each set.
        calls = np.array([[float(self._calls.pop(x.problem.name, 0))] for x in attempts])
        self.memory |= {"anchors": np.array([starts, starts]), "marks": np.array([0 * starts] * 2)}
        history = np.zeros((len(starts), slopes.EPOCHS, *starts.shape[1:]), np.float64)
        self.memory |= {"calls": calls, "slopes": history}
        data = Fingerprint(self.data, self._data_checksums, self.study.output is not None)
        found: list[Evidence] = []
        for k, attempt in enumerate(attempts):
            strides, farthest = self.memory["marks"][:, k]
            marks = Marks(self.memory["anchors"][:, k], strides, farthest, history[k], calls[k])
            if reason := self._without_proof(attempt):
                attempt.facts["no_proof"] = reason
                found.append(Travels(attempt, data, marks))
            else:
                found.append(Excess(attempt, data, marks, self._terms(attempt)))
                calls[k] += 1
            # A user's set may be bounded without showing it, and then the verdict says so.
            unmeasured = overrides(type(attempt.problem.domain), "project") and reason != NOISY
            if reason and self.study.tolerance and not unmeasured:
                raise InputError(f"--tolerance has no effect without a proof, and {reason}")
        return found

    def _without_proof(self, attempt: MethodOnProblem) -> str | None:
        setting = attempt.method.setting
        if setting.noisy:
            return NOISY
        if setting.domain.diameter(self.dim) < math.inf:
            return None
        if not self.study.sigma_f:
            return "the set is unbounded and sigma_f is not given"
        euclidean = type(setting.mirror) is Euclidean
        return None if euclidean else 'on an unbounded set sigma_f needs mirror="euclidean"'

    def _terms(self, attempt: MethodOnProblem) -> Terms:
        oracle, domain, (start,) = attempt.problem.objective, attempt.problem.domain, attempt.start
        sigma = 0.0 if domain.diameter(self.dim) < math.inf else self.study.sigma_f or 0.0
        first = oracle.gradient(np.broadcast_to(start, (len(self.agents), 1, self.dim)), 1)[:, 0]
        model = (self.total(x) / self.study.agent_count for x in proof.model_at(start, first))
        attempt.facts["start_excess"] = proof.excess(domain, start, proof.LowerModel(*model), sigma)
        study, has_rivals = self.study, self.inputs.earlier.edition >= 3
        is_warm = self.inputs.warm is not None
        return Terms(
            first, sigma, study.tolerance, attempt.leads, has_rivals, study.iterations, is_warm
        )

    def conclude(self, trace: Trace | None, w: Array, evidence: Evidence, level: int) -> None:
        if trace is None or not isinstance(evidence, Travels):
            return
        trace.facts = trace.facts | {"persistence": evidence.persistence(trace, w, level)}
        if isinstance(evidence, Excess) and (doubt := DOUBTS[evidence.doubt]):
            trace.excess, trace.facts["no_proof"] = None, doubt

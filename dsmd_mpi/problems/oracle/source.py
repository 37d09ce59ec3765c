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
from dsmd_mpi.problems.oracle.moving import Moving, Regret
from dsmd_mpi.problems.oracle.nearby import Nearby
from dsmd_mpi.problems.oracle.resuming import Fingerprint
from dsmd_mpi.problems.oracle.travels import Marks, Travels
from dsmd_mpi.store.records import Trace

NOISY = "the subgradients are noisy"
#: The length of a trial step from the start, as a share of the start's size.
FIRST_STEP = 1e-4
#: From here on, 1% of a coordinate's way from the start may be more than a problem's whole extent.
LONG_WAY = 30.0


class Oracles(Source):
    """The source for agents that bring an oracle."""

    shape: Shape

    def load(self) -> None:
        dim, start = self.study.dim, self.inputs.start
        axes = (dim,) if isinstance(dim, int) else dim
        with self.team.together():
            if start is not None and axes not in (None, start.shape):
                raise InputError(f"dim is {dim}, but start has the shape {start.shape}")
            if self.inputs.tree and self.inputs.batched:
                raise InputError("batched needs a start that is one array")
            self.shape = Shape(axes or ())
            if start is not None:
                self.shape = Shape(start.shape, np.iscomplexobj(start), self.inputs.tree)
            self.dim = self.shape.size
            self._calls: dict[str, int] = {}
            self._is_random: dict[str, bool] = {}
            self.data = [self.inputs.data_of(agent) for agent in self.agents.tolist()]
            # State in the data does harm only between methods, or across a checkpoint.
            self._watches_data = bool(self.study.output or len(self.study.all_methods()) > 1)
            self._data_checksums = probes.data_checksums(self.data if self._watches_data else [])

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        inputs, study = self.inputs, self.study
        assert inputs.oracle is not None
        objective = Custom(inputs.oracle, inputs.cost, inputs.batched, self.data, batch, self.shape)
        self.fingerprint(objective, lambda x: domain.project(x / 2))
        methods, random = study.methods_on(domain), True
        mirror = study.mirror_for(methods[0], domain)
        start = mirror.start(domain, self.dim) if inputs.start is None else start
        w = np.array(np.broadcast_to(start, (len(self.agents), 1, self.dim)), float)
        self._calls[domain.name] = objective.calls_to_repeat(probes.REPEATS)
        is_single = False
        with suppress(NonFinite):  # the first round will meet it again, and tell the user
            g, random = objective.repeated(w, probes.REPEATS - 1)
            is_single = objective.gave_singles or probes.look_single(g)
        trusting = any(x.oracle == "gradient" and not x.trials for x in map(needs_of, methods))
        if not self.team.max(int(random)) and trusting:
            # At w = 0 all samples may well have one gradient, so a short step is tried as well.
            size = np.maximum(np.abs(g).max(axis=-1, keepdims=True), 1e-300)
            w = mirror.step(domain, w, g / size, FIRST_STEP * float(1 + np.abs(start).max()))
            random = objective.repeated(w, probes.REPEATS - 1)[1]
            self._calls[domain.name] += objective.calls_to_repeat(probes.REPEATS)
        random, is_single = self.team.max([int(random), int(is_single)]).tolist()
        self._is_random[domain.name] = bool(random)
        offers: tuple[Offer, ...] = ("subgradient", "gradient") if random else ()
        sigma = study.sigma_f or 0.0
        problem = Problem(domain.name, domain, objective, sigma, sigma, random=offers)
        problem.is_single, problem.moves = bool(is_single), objective.moves
        problem.gradient_bound = study.gradient_bound or math.inf
        return problem

    def fingerprint(self, objective: Custom, placed: Callable[[Array], Array]) -> None:
        """Runs that began under older rules know their oracle by its answer at one point."""
        if not self.inputs.earlier.rules.has_full_fingerprints:
            w = np.broadcast_to(placed(np.cos(np.arange(self.dim))), objective.batch.shape)
            self.checksums = probes.answers_at(objective, w)

    def evidence(self, pairs: list[MethodOnProblem]) -> list[Evidence]:
        levels = len(self.study.noise)
        starts = np.array([pair.start.repeat(levels, axis=0) for pair in pairs])
        # The calls before the first round count for the first method on each set.
        calls = np.array([[float(self._calls.pop(x.problem.name, 0))] for x in pairs])
        self.memory |= {"anchors": np.array([starts, starts]), "marks": np.array([0 * starts] * 2)}
        history = np.zeros((len(starts), slopes.EPOCHS, *starts.shape[1:]), np.float64)
        self.memory |= {"calls": calls, "slopes": history}
        data = Fingerprint(self.data, self._data_checksums, self.study.output is not None)
        found: list[Evidence] = []
        for k, pair in enumerate(pairs):
            strides, farthest = self.memory["marks"][:, k]
            marks = Marks(self.memory["anchors"][:, k], strides, farthest, history[k], calls[k])
            reason: str | None
            if pair.problem.moves:
                pair.facts["no_proof"] = reason = "the costs move"
                found.append(self._moving(pair, data, int(calls[k, 0])))
            elif reason := self._without_proof(pair):
                pair.facts["no_proof"] = reason
                found.append(Travels(pair, data, marks))
            else:
                found.append(Excess(pair, data, marks, self._terms(pair)))
                calls[k] += 1
            # A user's set may be bounded without showing it, and then the verdict says so.
            unmeasured = overrides(type(pair.problem.domain), "project")
            unmeasured &= not (pair.method.setting.noisy or pair.problem.moves)
            if reason and self._tolerance() and not unmeasured:
                option = "--tolerance" if self.study.tolerance else "--absolute-tolerance"
                raise InputError(f"{option} has no effect without a proof, and {reason}")
        return found

    def _moving(self, pair: MethodOnProblem, data: Fingerprint, calls: int) -> Evidence:
        is_known = pair.problem.objective.has_value and pair.problem.optimum is not None
        has_regret = is_known and not self.study.asynchronous
        found = Regret(pair, data, self.team) if has_regret else Moving(pair, data)
        found.first_calls = calls
        return found

    def _without_proof(self, pair: MethodOnProblem) -> str | None:
        setting = pair.method.setting
        if setting.noisy:
            return NOISY
        if setting.domain.diameter(self.dim) < math.inf:
            return None
        if not self.study.sigma_f:
            return "the set is unbounded and sigma_f is not given"
        euclidean = type(setting.mirror) is Euclidean
        return None if euclidean else 'on an unbounded set sigma_f needs mirror="euclidean"'

    def _terms(self, pair: MethodOnProblem) -> Terms:
        oracle, domain, (start,) = pair.problem.objective, pair.problem.domain, pair.start
        sigma = 0.0 if domain.diameter(self.dim) < math.inf else self.study.sigma_f or 0.0
        first = oracle.gradient(np.broadcast_to(start, (len(self.agents), 1, self.dim)), 1)[:, 0]
        model = (self.total(x) / self.study.agent_count for x in proof.model_at(start, first))
        pair.facts["start_excess"] = proof.excess(domain, start, proof.LowerModel(*model), sigma)
        study, has_rivals = self.study, self.inputs.earlier.rules.has_rivals
        is_warm = self.inputs.warm is not None
        return Terms(
            first, sigma, self._tolerance(), pair.leads, has_rivals, study.iterations, is_warm
        )

    def conclude(self, trace: Trace | None, w: Array, evidence: Evidence, level: int) -> None:
        if trace is None or not isinstance(evidence, Travels):
            return
        trace.facts = trace.facts | {"persistence": evidence.persistence(trace, w, level)}
        if isinstance(evidence, Excess) and (doubt := DOUBTS[evidence.doubt]):
            trace.excess, trace.facts["no_proof"] = None, doubt

    def examine(self, trace: Trace | None, w: Array, evidence: Evidence) -> None:
        """The movement says little after a long way or beside a kink, so look about the answer."""
        if self._watches_data:
            changed = np.any(probes.data_checksums(self.data) != self._data_checksums)
            if self.team.max(int(changed)) and trace is not None:
                trace.facts["changes_data"] = True
        if not isinstance(evidence, Travels) or evidence.method.has_converged() is not None:
            return
        length, rounds = self.team.broadcast(trace and self._open_length(trace, w, evidence)) or (
            0.0,
            0,
        )
        if length:
            random = self._is_random[evidence.domain.name]
            nearby = Nearby(
                self.team, evidence.oracle, evidence.domain, self.study.agent_count, random
            )
            found = nearby.lower_point(w, length, rounds)
            if trace is not None:
                trace.oracle_calls[-1] += nearby.calls
                if found:
                    trace.facts["lower_point"] = found

    def _open_length(self, trace: Trace, w: Array, evidence: Travels) -> tuple[float, int] | None:
        """The length of a first step, and the rounds. None if nothing is left open."""
        way, moved = (float(np.asarray(x)[-1]) for x in (trace.distance, trace.movement))
        is_proved = trace.excess is not None and trace.excess[-1] <= (self._tolerance() or 0)
        # Such a method leaves no slope on a smooth cost.
        is_rough = trace.facts["tunes_itself"] and not trace.facts["noisy"]
        is_far = np.abs(w - evidence.start[0]).max() > LONG_WAY
        if is_proved or not (is_far or (is_rough and evidence.has_slope_left(trace, w))):
            return None
        return max(moved, 1e-9 * way), int(trace.iteration[-1])

    def _tolerance(self) -> float | None:
        """Both tolerances are in the cost's units here."""
        return max(self.study.tolerance or 0, self.study.absolute_tolerance or 0) or None

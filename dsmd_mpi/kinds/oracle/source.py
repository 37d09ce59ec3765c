"""Each rank's oracles, and what can be found out by asking them."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.facts import DOUBTS
from dsmd_mpi.core.guard import overrides
from dsmd_mpi.costs.objective import Batch
from dsmd_mpi.geometry.mirrors import Euclidean
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.interfaces.evidence import Evidence
from dsmd_mpi.interfaces.source import MethodOnProblem, Problem
from dsmd_mpi.kinds.common import probes
from dsmd_mpi.kinds.common.custom import Custom, NonFinite
from dsmd_mpi.kinds.common.functions import UserFunctions
from dsmd_mpi.kinds.oracle import masked
from dsmd_mpi.kinds.oracle.excess import Excess, Terms
from dsmd_mpi.kinds.oracle.moving import Regret, RegretAndExcess
from dsmd_mpi.kinds.oracle.nearby import Nearby
from dsmd_mpi.kinds.oracle.resuming import Fingerprint
from dsmd_mpi.kinds.oracle.travels import Marks, Travels
from dsmd_mpi.methods.needs import Offer, needs_of
from dsmd_mpi.store.traces import Trace, last

#: The length of a trial step from the start, relative to the start's size.
FIRST_STEP = 1e-4
#: Beyond 30 from the start, a move of only 1% of the distance may still be large, so search.
LONG_WAY = 30.0
#: A mean subgradient below 1e-8 of the agents' own counts as zero, so no search is needed.
FADED = 1e-8
SEARCH_SERIES = "movement", "distance", "iteration", "steepness"


class Oracles(UserFunctions):
    """The source for agents that bring an oracle."""

    def load(self) -> None:
        super().load()
        self.take_masks()
        self._calls: dict[str, int] = {}
        self._is_random: dict[str, bool] = {}

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        inputs, study = self.inputs, self.study
        assert inputs.oracle is not None
        objective = Custom(
            inputs.oracle,
            inputs.cost,
            inputs.batched,
            self.data,
            batch,
            self.shape,
            None,
            self.attendance,
        )
        self.take_on(objective, lambda x: domain.project(x / 2))
        methods, random = study.methods_on(domain), True
        mirror = study.mirror_for(methods[0], domain)
        start = mirror.start(domain, self.dim) if inputs.start is None else start
        w = np.array(np.broadcast_to(start, (len(self.agents), 1, self.dim)), float)
        self._calls[domain.name] = objective.calls_to_repeat(probes.REPEATS)
        precision, answers, g = 0.0, 0, np.full(w.shape, np.nan)
        with suppress(NonFinite):  # the first round will meet it again, and tell the user
            g, random = objective.repeated(w, probes.REPEATS - 1)
            precision = objective.precision or probes.apparent_precision(g)
        mask = masked.hide(self, self.masks, objective, g, precision) if self.masks else None
        if np.isfinite(g).all() and (objective.takes_rng or not random):
            answers = int(probes.rough_checksums(g).sum())
        trusting = any(x.oracle == "gradient" and not x.trials for x in map(needs_of, methods))
        if not self.team.max(int(random)) and trusting:
            # At w = 0 all samples may well have one gradient, so a short step is tried as well.
            size = np.maximum(np.abs(g).max(axis=-1, keepdims=True), 1e-300)
            w = mirror.step(domain, w, g / size, FIRST_STEP * float(1 + np.abs(start).max()))
            random = objective.repeated(w, probes.REPEATS - 1)[1]
            self._calls[domain.name] += objective.calls_to_repeat(probes.REPEATS)
        random, precision = self.team.max([float(random), precision]).tolist()
        self._is_random[domain.name] = bool(random)
        self.first_answers += int(self.team.sum(answers))
        offers: tuple[Offer, ...] = ("subgradient", "gradient") if random else ()
        sigma = study.sigma_f or 0.0
        problem = Problem(domain.name, domain, objective, sigma, sigma, random=offers)
        problem.precision, problem.moves = precision, objective.moves
        problem.gradient_bound, problem.mask = study.gradient_bound or math.inf, mask
        if self.masks:
            problem.gradient_bound += float(self.team.max(np.max(objective.mask_sizes)))
        return problem

    def evidence(self, pairs: list[MethodOnProblem]) -> list[Evidence]:
        levels = len(self.study.noise)
        starts = np.array([pair.start.repeat(levels, axis=0) for pair in pairs])
        # The calls before the first round count for the first method on each set.
        calls = np.array([[float(self._calls.pop(x.problem.name, 0))] for x in pairs])
        self.memory |= {"anchors": np.array([starts, starts]), "marks": np.array([0 * starts] * 2)}
        self.memory["calls"] = calls
        data = Fingerprint(self.data, self._data_checksums, self.study.output is not None)
        found: list[Evidence] = []
        for k, pair in enumerate(pairs):
            strides, farthest = self.memory["marks"][:, k]
            marks = Marks(self.memory["anchors"][:, k], strides, farthest, calls[k])
            problem, reason = pair.problem, self._without_proof(pair)
            is_known = problem.objective.has_value and problem.optimum is not None
            changes = problem.moves or self.attendance.is_open
            has_regret = changes and is_known and not self.study.asynchronous
            scoring = self.team, self.study.scored == "agents"
            if has_regret:
                self.shares_estimates = "in each round"
            if reason is None:
                make = partial(RegretAndExcess, *scoring) if has_regret else Excess
                found.append(self._excess(make, pair, data, marks))
            else:
                found.append(
                    (partial(Regret, *scoring) if has_regret else Travels)(pair, data, marks)
                )
            pair.facts["precision"] = problem.precision
            if reason:
                pair.facts["no_proof"] = reason
            # A user's set may be bounded without showing it, and then the verdict says so.
            unmeasured = overrides(type(pair.problem.domain), "project")
            unmeasured &= not (pair.method.setting.noisy or pair.problem.moves)
            if reason and self._tolerance() and not unmeasured:
                option = "--tolerance" if self.study.tolerance else "--absolute-tolerance"
                raise InputError(f"{option} has no effect without a proof, and {reason}")
        return found

    def _without_proof(self, pair: MethodOnProblem) -> str | None:
        setting = pair.method.setting
        if pair.problem.moves:
            return "the costs move"
        if setting.noisy:
            return "the subgradients are noisy"
        if setting.domain.diameter(self.dim) < math.inf:
            return None
        if not self.study.sigma_f:
            return "the set is unbounded and sigma_f is not given"
        euclidean = type(setting.mirror) is Euclidean
        return None if euclidean else 'on an unbounded set sigma_f needs mirror="euclidean"'

    def _excess(
        self, make: Callable[..., Excess], pair: MethodOnProblem, data: Fingerprint, marks: Marks
    ) -> Excess:
        study, problem, (start,) = self.study, pair.problem, pair.start
        sigma = 0.0 if problem.domain.diameter(self.dim) < math.inf else study.sigma_f or 0.0
        has_rivals, is_warm = self.inputs.earlier.rules.has_rivals, self.inputs.warm is not None
        terms = Terms(sigma, self._tolerance(), has_rivals, study.iterations, is_warm)
        evidence = make(pair, data, marks, terms)
        calls = evidence.oracle.probes
        pair.facts["start_excess"] = self.team.complete(evidence.bound(start))
        marks.calls[0] += evidence.oracle.probes - calls
        return evidence

    def conclude(self, trace: Trace | None, w: Array, evidence: Evidence, level: int) -> None:
        if trace is None or trace.excess is None or not isinstance(evidence, Excess):
            return
        if evidence.doubt:
            trace.excess, trace.facts["no_proof"] = None, list(DOUBTS.values())[evidence.doubt]
        elif not evidence.has_convex_agents:
            trace.excess[:-1] = np.nan

    def examine(self, trace: Trace | None, w: Array, evidence: Evidence, is_used: bool) -> None:
        super().examine(trace, w, evidence, is_used)
        if not isinstance(evidence, Travels):
            return
        calls = evidence.oracle.probes
        if isinstance(evidence, Excess):
            self._audit(trace, w, evidence)
            if self.attendance.spell:  # those who are left pose another problem than at the start
                at_start = self.team.complete(evidence.bound(evidence.start[0]))
                if trace is not None:
                    trace.facts = trace.facts | {"start_excess": at_start}
        if is_used or evidence.oracle.moves:  # nothing else judges a method under moving costs
            self._search(trace, w, evidence)
        if trace is not None:
            trace.oracle_calls[-1] += evidence.oracle.probes - calls

    def _audit(self, trace: Trace | None, w: Array, evidence: Excess) -> None:
        excess = None if trace is None else last(trace.excess)
        is_off = bool(trace and trace.answer and trace.answer.miss)
        excess, is_off = self.team.broadcast((excess, is_off))
        if excess is None:
            return
        if not evidence.is_audited:
            excess = self.team.complete(evidence.audited(w, excess))
        if is_off and not evidence.doubt:
            self.team.complete(evidence.compare_with_optimum(w, self._tolerance() or excess))
        if trace is not None and trace.excess is not None:
            trace.excess[-1] = excess
            self.conclude(trace, w, evidence, 0)

    def _search(self, trace: Trace | None, w: Array, evidence: Travels) -> None:
        """Look for a lower point, where neither a known optimum nor a proof settles the matter."""
        if self.inputs.optimum is not None or evidence.method.is_finished():
            return
        latest = [last(getattr(trace, name)) or 0.0 for name in SEARCH_SERIES] if trace else []
        moved, way, rounds, steepness = self.team.broadcast(latest)
        has_proof = isinstance(evidence, Excess) and not evidence.doubt
        if has_proof and self.team.broadcast(trace and self._is_certified(trace)):
            return
        is_far = np.abs(w - evidence.start[0]).max() > LONG_WAY
        is_open = is_far or evidence.oracle.moves or evidence.method.setting.noisy
        is_open = is_open or self.masks is not None  # the agents' steepness is then no scale
        # A method that has hardly left its start gives no scale of its own.
        way = max(way, FIRST_STEP * float(np.linalg.norm(w))) or 1.0
        # After a change the only scale for a proof is the bound at the start, which may be loose.
        proof_decides = has_proof and not (evidence.method.tunes_itself or self.attendance.spell)
        if not (is_open or proof_decides):
            g = self.total(evidence.oracle.probe(w)) / self.attendance.count
            step = way / (steepness or 1.0)
            is_open = np.linalg.norm(evidence.domain.project(w - step * g) - w) > FADED * way
        if is_open:
            nearby = Nearby(self.team, evidence, int(rounds), self._is_random[evidence.domain.name])
            found = nearby.lower_point(w, max(moved, 1e-3 * way))
            if found and trace is not None:
                trace.facts = trace.facts | {"lower_point": found}  # copy the shared dict

    def _is_certified(self, trace: Trace) -> bool:
        return bool(np.asarray(trace.excess)[-1] <= (self._tolerance() or 0))

    def _tolerance(self) -> float | None:
        """Both tolerances are in the cost's units here."""
        return max(self.study.tolerance or 0, self.study.absolute_tolerance or 0) or None

"""The proof for an exact oracle, on a bounded set or with a known σ_F."""

import math
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, mean_of, squared_norms, sum_of
from dsmd_mpi.core.facts import DOUBTS
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing, summed, summed_one
from dsmd_mpi.geometry.sets import distance_outside
from dsmd_mpi.interfaces.evidence import PooledRecord, Record, StateAtRecord
from dsmd_mpi.interfaces.source import MethodOnProblem
from dsmd_mpi.kinds.oracle import audit, proof
from dsmd_mpi.kinds.oracle.resuming import Fingerprint
from dsmd_mpi.kinds.oracle.travels import Marks, Travels
from dsmd_mpi.kinds.oracle.window import Means

#: The calls at the answer that must all agree for the oracle to count as exact.
REPEATS = 14
#: With a tolerance, compute a bound at every record from round 12 on, converged or not.
PATIENCE = 12


class Terms(NamedTuple):
    """What a proof may assume, and what it is wanted for."""

    #: σ_F; 0 on a bounded set, where a guess at it must not enter the proof.
    sigma: float
    tolerance: float | None
    #: Whether one of `Method.rivals` may replace the estimate as the answer.
    has_rivals: bool
    last_round: int
    #: Whether the run goes on from an earlier one, and so may start within the tolerance.
    is_warm: bool


class Excess(Travels):
    """The evidence for an exact oracle: a proved bound, besides the signs of `Travels`."""

    state = declared(common="doubt is_audited has_convex_agents")
    asks = True

    def __init__(
        self, pair: MethodOnProblem, data: Fingerprint, marks: Marks, terms: Terms
    ) -> None:
        super().__init__(pair, data, marks)
        self._terms, self._leads, self._problem = terms, pair.leads, pair.problem
        #: An index into DOUBTS; whether the last record's point has been through `audited`.
        self.doubt, self.is_audited, self.has_convex_agents = 0, False, True
        self.stops = self.stops or terms.tolerance is not None

    def candidates(self, estimate: Array) -> list[Array]:
        return [estimate, *(self.method.rivals() if self._terms.has_rivals else ())]

    def measure(self, now: StateAtRecord) -> Summing[object]:
        drift, calls = (yield from super().measure(now)), self.oracle.probes
        self.chosen, self.is_audited, excess = 0, False, math.nan
        if not (self.doubt or now.pause) and (yield from self._is_due(now)):
            points, bounds = list(map(mean_of, now.means)), []
            for w in points:
                bounds.append((yield from self.bound(w, now.kept)))
            self.chosen, excess = int(np.argmin(bounds)), min(bounds)
            if (
                self._leads
                and self.is_last_spell
                and excess <= (self._terms.tolerance or -math.inf)
            ):
                excess = yield from self.audited(points[self.chosen], excess)
        return drift, excess, self.oracle.probes - calls

    def _is_due(self, now: StateAtRecord) -> Summing[bool]:
        """Whether to compute a bound now. Bounds cost calls, so wait for a method's own test."""
        if self.method.has_converged() is None or now.t >= self._terms.last_round:
            return True
        may_be_near = now.t >= PATIENCE or (now.t == 1 and self._terms.is_warm)
        if self._terms.tolerance is not None and may_be_near:
            return True
        return bool((yield from summed_one(self.method.is_finished())))

    def bound(self, w: Array, means: Means | None = None) -> Summing[float]:
        # A vote, as the ranks' means may differ in their last bits.
        if (yield from summed_one(distance_outside(self.domain, w) > 0)):
            return math.inf
        precision, m = self._problem.precision, self.oracle.attendance.count
        if not m:
            return math.nan
        # Rounded constants in a coarse oracle can make its cost a little flatter.
        sigma = self._terms.sigma * (1 - math.sqrt(precision))
        g, change = self.oracle.probe(w), np.zeros(self.oracle.probed)
        # A coarse oracle saw w rounded, so its answers just around w count too.
        for sign in (1, -1) if precision else ():
            nudged = self.domain.project(w + sign * precision * audit.direction(len(w)) * w)
            change = np.maximum(change, np.sqrt(squared_norms(self.oracle.probe(nudged) - g)))
        masks = self.oracle.mask_sizes
        models = [proof.model_at(w, g, change, precision, sigma, masks)]
        if means is not None and self.has_convex_agents:
            models.append(proof.mean_model(w, models[0], precision, sigma, means, masks))
        bounds = []
        for model in models:
            if not sigma:  # then only the centre's length counts, and that only for the rounding
                model = model._replace(centre=np.sqrt(squared_norms(model.centre))[:, None])
            total = yield from summed(proof.LowerModel(*map(sum_of, model)))
            mean = proof.LowerModel(*(x / m for x in total))
            bounds.append(proof.excess(self.domain, w, mean, sigma))
        return min(bounds)

    def _repeats(self, w: Array) -> bool:
        g = self.oracle.probe(w)
        same = [np.array_equal(self.oracle.probe(w), g, equal_nan=True) for _ in range(REPEATS - 1)]
        return all(same)

    def audited(self, w: Array, excess: float) -> Summing[float]:
        """Test the proof's assumptions. Returns the bound at w, or NaN if one of them fails."""
        sigma, m, (start,) = self._terms.sigma, self.oracle.attendance.count, self.start
        is_exact = self._repeats(w)
        reach = self.domain.diameter(len(w))
        if sigma:
            reach = 10 * max(float(np.linalg.norm(w - start)), math.sqrt(2 * excess / sigma)) or 1.0
        probes = audit.Probes(self.oracle, self.domain, m, sigma)
        precision = self._problem.precision
        known = [] if self._problem.optimum is None else [self._problem.optimum]
        yield from probes.along_a_line(w, [start, *known], reach or 1.0)
        failures = np.array((yield from probes.tested(precision)))
        centre = w if sigma else sum(probes.points, 0 * w) / len(probes.points)
        probes.points.clear()
        yield from probes.about(centre, reach / 20)
        failures += yield from probes.tested(precision)
        varies, bends, is_flat, differs, agents = yield from summed_one([not is_exact, *failures])
        found = {"random": varies, "convexity": bends, "sigma": is_flat, "cost": differs}
        self.doubt = next((list(DOUBTS).index(name) for name, x in found.items() if x), 0)
        self.is_audited = True
        if self.doubt:
            return math.nan
        if agents and self.has_convex_agents:
            self.has_convex_agents = False
            return (yield from self.bound(w))
        return excess

    def compare_with_optimum(self, w: Array, margin: float) -> Summing[None]:
        """Doubt the oracle if it shows the user's optimum to be higher than w."""
        half = (np.asarray(self._problem.optimum) - w) / 2
        g = self.oracle.probe(w) + self.oracle.probe(self.domain.project(w + half))
        rise = (yield from summed_one(g.sum(axis=0) @ half)) / self.oracle.attendance.count
        if rise > margin:
            self.doubt = list(DOUBTS).index("optimum")

    def learn(self, finding: PooledRecord) -> None:
        super().learn(finding)
        self._marks.calls[0] += finding.measured[2]

    def judge(self, finding: PooledRecord, level: int) -> Record:
        drift, excess, _ = finding.measured
        return super().judge(finding._replace(measured=drift), level) | {"excess": excess}

    def settles(self, record: Record) -> bool:
        tolerance, excess = self._terms.tolerance, np.asarray(record.get("excess", np.nan))
        if not self.is_last_spell:
            return False
        if tolerance is not None and (not self._leads or (self.is_audited and excess <= tolerance)):
            return True
        return super().settles(record)

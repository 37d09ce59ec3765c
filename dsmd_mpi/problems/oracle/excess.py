"""The proof for an exact oracle, on a bounded set or with a known σ_F."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, mean_of, squared_norms, sum_of
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing, summed, summed_one
from dsmd_mpi.geometry.sets import distance_outside
from dsmd_mpi.objectives.oracle import proof
from dsmd_mpi.objectives.oracle.custom import NonFinite
from dsmd_mpi.problems.base import MethodOnProblem
from dsmd_mpi.problems.evidence import PooledRecord, Record, StateAtRecord
from dsmd_mpi.problems.oracle.resuming import Fingerprint
from dsmd_mpi.problems.oracle.travels import Marks, Travels

#: How often the oracle is asked again at each record, and before a run may end on its word.
CHECKS, LAST_CHECKS = 1, 15
#: With a tolerance, every record from this round on has a bound, whatever the method says.
PATIENCE = 12
#: Why a proof was withdrawn.
DOUBTS = None, "the oracle gave two answers at one point", "the cost is flatter than sigma_f says"


class Terms(NamedTuple):
    """What a proof may assume, and what it is wanted for."""

    #: Of each agent's subgradient at the start point.
    first: Array
    #: σ_F; 0 on a bounded set, where a guess at it must not enter the proof.
    sigma: float
    tolerance: float | None
    #: Whether the run waits for this method, and whether a rival of its estimate may win.
    leads: bool
    has_rivals: bool
    last_round: int = 0
    #: Whether the run goes on from an earlier one, and so may start within the tolerance.
    is_warm: bool = False


class Checks(NamedTuple):
    """Sums over the agents."""

    varied: Array
    #: How far their curvature on the way from the start exceeds σ_F; how many fall short.
    curvature: Array
    flat: Array


class Proved(NamedTuple):
    """What a record found, and how often it asked each agent's oracle for that."""

    drift: object
    excess: float
    calls: int


class Excess(Travels):
    """The evidence for an exact oracle: a proved bound, besides the signs of `Travels`."""

    state = declared(common="doubt")
    asks = True

    def __init__(
        self, pair: MethodOnProblem, data: Fingerprint, marks: Marks, terms: Terms
    ) -> None:
        super().__init__(pair, data, marks)
        self._terms, self.doubt = terms, 0
        self.stops = self.stops or terms.tolerance is not None

    def candidates(self, estimate: Array) -> list[Array]:
        return [estimate, *(self.method.rivals() if self._terms.has_rivals else ())]

    def measure(self, now: StateAtRecord) -> Summing[object]:
        drift = yield from super().measure(now)
        if self.doubt or now.pause or not (yield from self._is_due(now)):
            self.chosen = 0
            return Proved(drift, math.nan, 0)
        points, bounds, calls = list(map(mean_of, now.means)), [], 0
        for w in points:
            bounds.append(math.inf)
            # A vote, as the ranks' means may differ in their last bits.
            if not (yield from summed_one(distance_outside(self.domain, w) > 0)):
                bounds[-1] = yield from self._bound(w, now)
                calls += 1 + CHECKS
        self.chosen = 0 if self.doubt else int(np.argmin(bounds))
        tolerance = self._terms.tolerance
        if tolerance is not None and not self.doubt and bounds[self.chosen] <= tolerance:
            varied = self._ask(points[self.chosen], LAST_CHECKS)[1]
            self.doubt, calls = int((yield from summed_one(varied)) > 0), calls + 1 + LAST_CHECKS
        return Proved(drift, math.nan if self.doubt else bounds[self.chosen], calls)

    def _is_due(self, now: StateAtRecord) -> Summing[bool]:
        """A method that can tell when it is done is spared the calls of the bounds until then."""
        if self.method.has_converged() is None or now.t >= self._terms.last_round:
            return True
        may_be_near = now.t >= PATIENCE or (now.t == 1 and self._terms.is_warm)
        if self._terms.tolerance is not None and may_be_near:
            return True
        return bool((yield from summed_one(self.method.is_finished())))

    def _ask(self, w: Array, again: int) -> tuple[Array, Array]:
        """Each agent's subgradient, and whether one varied."""
        points = np.broadcast_to(w, (len(self.oracle.agents), 1, len(w)))
        with suppress(NonFinite):
            g, varied = self.oracle.repeated(points, again)
            return g[:, 0], np.array(float(varied))
        return np.full(points[:, 0].shape, np.nan), np.array(0.0)

    def _bound(self, w: Array, now: StateAtRecord) -> Summing[float]:
        (first, sigma, *_), m = self._terms, self.method.setting.agents
        (g, varied), spare = self._ask(w, CHECKS), np.zeros(1)
        if sigma:
            way = w - self.start[0]
            slack = 1e-9 * (np.abs(g) + np.abs(first) + sigma * np.abs(w)) @ np.abs(way)
            spare = (g - first) @ way + slack - sigma * squared_norms(way)
        checks = yield from summed(Checks(varied, spare.sum(), np.sum(1.0 * (spare < 0))))
        if checks.varied or (sigma and checks.curvature < 0):
            self.doubt = 1 if checks.varied else 2
        bounds = []
        for model in proof.model_at(w, g), proof.mean_model(w, g, now.kept.means):
            if not sigma:  # then only the centre's length counts, and that only for the rounding
                model = model._replace(centre=np.sqrt(squared_norms(model.centre))[:, None])
            total = yield from summed(proof.LowerModel(*map(sum_of, model)))
            bounds.append(
                proof.excess(self.domain, w, proof.LowerModel(*(x / m for x in total)), sigma)
            )
        # The mean model needs rounds behind it, and σ_F at every agent.
        return min(bounds) if now.kept.means.rounds and not (sigma and checks.flat) else bounds[0]

    def learn(self, finding: PooledRecord) -> None:
        super().learn(finding._replace(measured=finding.measured.drift))
        self._marks.calls[0] += finding.measured.calls

    def judge(self, finding: PooledRecord, level: int) -> Record:
        drift, excess, _ = finding.measured
        return super().judge(finding._replace(measured=drift), level) | {"excess": excess}

    def settles(self, record: Record) -> bool:
        tolerance, excess = self._terms.tolerance, np.asarray(record.get("excess", np.nan))
        is_met = tolerance is not None and (not self._terms.leads or bool(excess <= tolerance))
        return is_met or super().settles(record)

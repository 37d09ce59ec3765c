"""The gap and the violation of the agents' models, at the best point so far.

For prices λ, and any u_i that add up to 0, the optimum is at least

    D = Σ_i min f_i(x) + u_i·shared + λ·g_i(x)      over agent i's own constraints.

If the same sum without the f_i is positive, no point meets all constraints (Farkas).
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.epochs import ends_an_epoch
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing, summed, summed_one
from dsmd_mpi.objectives.local.steps import ModelSteps
from dsmd_mpi.problems.base import Attempt
from dsmd_mpi.problems.evidence import Moment, Record
from dsmd_mpi.problems.local.residuals import CAUTION, Residuals, ratio

if TYPE_CHECKING:
    from dsmd_mpi.objectives.local.conic import Solution

#: What the local solver's values may be off by, relatively.
SOLVER_ERROR = 1e-8
#: An objective or a resource near 0 is measured against this share of its usual size.
NEAR_ZERO = 1e-4


class Totals(NamedTuple):
    """Over the agents. The sides of the coupling constraints have one entry for each price."""

    cost: Array
    cost_sizes: Array
    #: Of what the agents' disagreement is worth at their u.
    worth: Array
    bound: Array
    left: Array
    right: Array
    left_sizes: Array
    right_sizes: Array


class Point(NamedTuple):
    """What is known of one round's solutions."""

    cost: float
    #: What its violations are worth at the prices, by which the cost may flatter it.
    worth: float
    violation: float
    residual: float


class Bounds(Residuals):
    state = declared(
        "best_asked best_estimate", common="best sides bound size is_infeasible certified_at"
    )
    steps: ModelSteps

    def __init__(
        self, attempt: Attempt, tolerance: float, sense: int, constants: Array, is_constant: bool
    ) -> None:
        links = attempt.method.setting.local_step.links
        super().__init__(attempt, links.is_price, tolerance)
        self._sense, self._is_constant, self.leads = sense, is_constant, attempt.leads
        self._signed, usual = links.is_signed[links.is_price], links.scales[links.is_price]
        self._least_sides = np.where(constants > 0, constants, NEAR_ZERO * self.agents * usual)
        self.best_asked, self.best_estimate = self.steps.asked, attempt.method.w
        self.best = np.full(len(Point._fields), math.inf)
        #: (the last or the best point, one of left, right and violation, price)
        self.sides = np.zeros((2, 3, len(constants)))
        self.bound, self.size, self.is_infeasible = -math.inf, 0.0, False

        self.certified_at = math.inf

    def candidates(self, estimate: Array) -> list[Array]:
        return [*super().candidates(estimate), self.best_estimate]

    def solutions(self) -> "list[Solution]":
        return self.steps.solutions(self.best_asked if self.chosen else self.steps.asked)

    def uses(self) -> Array:
        return self.sides[self.chosen]

    def _totals(self, slopes: Array, mean: Array) -> Summing[Totals]:
        solved = zip(self.steps.models, self.steps.solutions(self.steps.asked), strict=True)
        cost, left, right = map(np.array, zip(*(x.take(found) for x, found in solved), strict=True))
        worth = np.abs(np.sum((slopes * (self.estimate[:, 0] - mean))[:, ~self.is_price], axis=1))
        own = cost, abs(cost), worth, self.steps.least(slopes), left, right, abs(left), abs(right)
        return (yield from summed(Totals(*(x.sum(axis=0) for x in own))))

    def measure(self, moment: Moment) -> Summing[object]:
        standing, mean = (yield from self.standing(moment)), moment.means[0][0]
        slopes = np.where(
            self.is_price, mean, self.steps.asked[:, 1] - standing.sums.u / self.agents
        )
        totals = yield from self._totals(slopes, mean)
        excess = totals.left - totals.right
        excess = np.where(self._signed, np.maximum(excess, 0.0), excess)
        sizes = np.max([totals.left_sizes, totals.right_sizes, self._least_sides], axis=0)
        self.sides[0] = totals.left, totals.right, ratio(np.abs(excess), sizes)
        now = Point(
            float(totals.cost),
            float(totals.worth + np.abs(mean[self.is_price]) @ np.abs(excess)),
            max(standing.violation, float(self.sides[0, 2].max(initial=0))),
            standing.residual,
        )
        size = max(self.size, float(totals.cost_sizes))
        bound = max(self.bound, float(totals.bound - SOLVER_ERROR * totals.cost_sizes))
        points = now, Point(*self.best)
        gaps = [self._gap(point, bound, size) for point in points]
        merits = [
            max(x.violation, gap if math.isfinite(gap) else x.residual)
            for x, gap in zip(points, gaps, strict=True)
        ]
        self.chosen = int(merits[1] < merits[0] > self.tolerance)
        if moment.regular and min(merits) <= self.tolerance:
            self.certified_at = min(self.certified_at, moment.t)
        if moment.regular and (ends_an_epoch(moment.t) or merits[0] <= self.tolerance):
            yield from self._look_for_infeasibility(slopes, excess / sizes**2)
        if moment.regular:
            self.bound, self.size = bound, size
            if not self.chosen:
                self.best_asked, self.best_estimate = self.steps.asked, self.estimate
                self.best, self.sides[1] = np.array(now), self.sides[0]
        point = points[self.chosen]
        return {
            "objective": self._sense * point.cost,
            "gap": math.nan if self.is_infeasible else gaps[self.chosen],
            "violation": point.violation,
            "residual": point.residual,
        }

    def _gap(self, point: Point, bound: float, size: float) -> float:
        if self._is_constant or not math.isfinite(point.cost - bound):
            return 0.0 if self._is_constant and math.isfinite(point.cost) else math.inf
        return max(abs(point.cost - bound), point.worth) / max(
            abs(point.cost), NEAR_ZERO * size, 1e-300
        )

    def _look_for_infeasibility(self, slopes: Array, excess: Array) -> Summing[None]:
        """Both the prices and the violations point toward a proof, if there is one."""
        links, along = self.steps.links, np.zeros(len(self.is_price))
        along[self.is_price] = excess
        common = np.where(self.is_price, slopes[0], 0.0)
        spread = yield from summed_one(np.sum(np.abs(slopes - common) * links.scales))
        for direction, own, extra in (common, slopes, spread), (along, along, 0.0):
            size = self.agents * np.abs(direction) @ links.scales + extra
            if size > 0:
                scaled = np.broadcast_to(own, slopes.shape) * (self.agents * links.unit / size)
                least = yield from summed_one(self.steps.least(scaled, with_cost=False).sum())
                self.is_infeasible |= bool(least > 10 * SOLVER_ERROR * self.agents * links.unit)

    def settles(self, record: Record) -> bool:
        gap, violation = np.asarray(record["gap"]), np.asarray(record["violation"])
        if np.isinf(gap):
            return super().settles(record)
        # A small gap leaves a shared variable as far off as its root, so it gets some more rounds.
        still = (
            not self.is_price.all() and np.asarray(record["residual"]) > CAUTION * self.tolerance
        )
        polishing = still and np.asarray(record["iteration"]) < 2 * self.certified_at
        return self.is_infeasible or bool(max(gap, violation) <= self.tolerance and not polishing)

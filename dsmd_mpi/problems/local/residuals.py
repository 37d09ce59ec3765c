"""How far the agents are from agreeing, and from a point where their pulls cancel."""

from typing import Any, NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Mask
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing, summed
from dsmd_mpi.objectives.local.steps import Steps
from dsmd_mpi.problems.base import Attempt
from dsmd_mpi.problems.evidence import Evidence, Finding, Moment, Record

#: A quantity that tends to 0 is measured against this share of the largest that it has been.
FLOOR = 1e-3
#: A coordinate of the shared variable is measured against at least this share of the largest.
SMALLEST = 0.1
#: With no bound, the residuals must be this share of the tolerance, as nothing else checks them.
CAUTION = 0.1


class Sums(NamedTuple):
    """Over the agents, for each coordinate."""

    #: Of (p − the mean)², p², the subgradients at p, their squares, and u.
    scatter: Array
    squares: Array
    g: Array
    g_squares: Array
    u: Array


class Standing(NamedTuple):
    violation: float
    residual: float
    sums: Sums


def ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=np.asarray(top) != 0)


class Residuals(Evidence):
    state = declared(common="peaks")
    measures = stops = True

    def __init__(self, attempt: Attempt, is_price: Mask, tolerance: float) -> None:
        self.steps: Steps = attempt.method.setting.local_step
        self.is_price, self.tolerance, self.agents = (
            is_price,
            tolerance,
            attempt.method.setting.agents,
        )
        self._has_cost = attempt.problem.objective.has_value
        #: The largest sizes so far: of the shared variable, its subgradients and the prices.
        self.peaks = np.zeros(3)

    def candidates(self, estimate: Array) -> list[Array]:
        self.estimate = estimate
        return [estimate]

    def standing(self, moment: Moment) -> Summing[Standing]:
        (w, u, r), p, mean = (
            self.steps.asked.swapaxes(0, 1),
            self.estimate[:, 0],
            moment.means[0][0],
        )
        g = -u - r * (p - w)
        own = (p - mean) ** 2, p * p, g, g * g, u
        sums = yield from summed(Sums(*(x.sum(axis=0) for x in own)))
        # In the units of the metric every coordinate counts alike.
        units, shared = np.sqrt(self.steps.metric.times(np.ones(len(mean)))), ~self.is_price
        sizes: Any = [
            np.sqrt(sums.squares[shared].max(initial=0) / self.agents),
            np.linalg.norm((np.sqrt(sums.g_squares * self.agents) / units)[shared]),
            np.linalg.norm((np.sqrt(sums.squares) * units)[self.is_price]),
        ]
        peaks = np.maximum(self.peaks, sizes)
        self.peaks, sizes = (
            peaks if moment.regular else self.peaks,
            np.maximum(sizes, FLOOR * peaks),
        )
        apart = np.sqrt(sums.scatter)
        violation = ratio(apart, np.maximum(np.abs(mean), SMALLEST * sizes[0]))[shared].max(
            initial=0
        )
        pulls = (
            np.linalg.norm((sums.g / units)[shared]),
            np.linalg.norm((apart * units)[self.is_price]),
        )
        return Standing(float(violation), float(ratio(np.array(pulls), sizes[1:]).max()), sums)

    def measure(self, moment: Moment) -> Summing[object]:
        violation, residual, _ = yield from self.standing(moment)
        return {"violation": violation, "residual": residual}

    def judge(self, finding: Finding, level: int) -> Record:
        """The objective is the sum of the costs, not their mean."""
        total = {"objective": finding.values[0] * self.agents} if self._has_cost else {}
        return total | finding.measured

    def settles(self, record: Record) -> bool:
        worst = np.max([record["violation"], record["residual"]])
        return bool(worst <= CAUTION * self.tolerance)

"""The verdict on agents' own models."""

import math

import numpy as np

from dsmd_mpi.analysis.verdicts.base import Verdict, last


class LocalVerdict(Verdict):
    def _gap(self) -> float:
        return math.inf if (gap := last(self.trace.gap)) is None else gap

    def _violation(self) -> float:
        return float(np.asarray(self.trace.violation)[-1])

    def certified(self) -> bool:
        return max(self._gap(), self._violation()) <= self.results.tolerance

    def excess(self) -> float | None:
        """Only an answer that meets its constraints can be compared with the optimum."""
        if not math.isfinite(self._gap()) or not self._violation() <= self.results.tolerance:
            return None
        return self._gap() * abs(last(self.trace.objective) or 0) / self.results.network["agents"]

    def _has_stopped(self) -> bool:
        residual = np.asarray(self.trace.residual)[-1]
        return (
            math.isinf(self._gap()) and max(self._violation(), residual) <= self.results.tolerance
        )

    def _is_infeasible(self) -> bool:
        """By a proof, or by a violation that has not halved over the last three doublings."""
        violation, rounds = np.asarray(self.trace.violation), self.trace.iteration
        stuck = self.rounds > 1000 and 2 * violation[-1] > violation[8 * rounds <= self.rounds][-1]
        return self.trace.facts.get("infeasible", False) or (stuck and violation[-1] > 0.01)

    def _worst(self) -> str:
        """The constraint that is violated most, in words."""
        resources = self.trace.resources or []
        faults = [np.max(resource.violation) for resource in resources]
        if not faults or max(faults) < self._violation():
            return f"the agents' copies of the shared variable differ by {self._violation():.2g}"
        resource = resources[k := int(np.argmax(faults))]
        place = np.unravel_index(np.argmax(resource.violation), np.shape(resource.violation))
        left, right = (np.asarray(side)[place] for side in (resource.left, resource.right))
        return (
            f"coupling constraint {k}{list(map(int, place)) if place else ''} needs {left:.6g} "
            f"{'<=' if resource.is_inequality else '=='} {right:.6g}"
        )

    def headline(self) -> str:
        if self.certified():
            return (
                f"{self.name} is certified after {self.rounds} rounds: its objective is within "
                f"{self._gap():.1e} of a proved bound, and its violation is "
                f"{self._violation():.1e}, relatively"
            )
        if self._is_infeasible():
            return f"the problem is probably infeasible: {self._worst()}"
        if self._has_stopped():
            return f"{self.name} stopped on its residuals after {self.rounds} rounds: no proof"
        return f"{self.name} is not certified after {self.rounds} rounds"

    def faults(self) -> list[str]:
        if self.certified():
            return []
        if self._is_infeasible():
            return [
                "finds the problem probably infeasible, as the agents cannot meet their "
                f"constraints together: {self._worst()}"
            ]
        bounded = math.isfinite(self._gap())
        lack = "a proximal function gives no" if self.trace.gap is None else "there is no finite"
        if self._has_stopped():
            return [
                f"is not certified: it stopped on its residuals after {self.rounds} rounds, which "
                f"is no proof, as {lack} bound on the optimum"
            ]
        gap = f"its gap is {self._gap():.2g}" if bounded else f"{lack} bound on the optimum"
        broken = f" ({self._worst()})" * (self._violation() > self.results.tolerance)
        return [
            f"is not certified after {self.rounds} rounds: {gap}, and its violation is "
            f"{self._violation():.2g}{broken}, for a tolerance of {self.results.tolerance:g}"
        ]

    def ways(self) -> list[str]:
        if self._is_infeasible():
            return ["wider limits, or a smaller demand"]
        unbounded = self.trace.gap is not None and math.isinf(self._gap())
        ways = ["bounds on every variable, which make the bound finite"] * unbounded
        return ways if self._has_stopped() else ways + self.denser_graph()

    def more_rounds(self) -> str:
        return "" if self._is_infeasible() or self._has_stopped() else super().more_rounds()

"""What the subgradients near an answer show, where its long way from the start would hide it."""

from contextlib import suppress

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.facts import LowerPoint
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.objectives.oracle.custom import Custom, NonFinite
from dsmd_mpi.objectives.oracle.descent import descend
from dsmd_mpi.runtime.team import Team

#: The calls that a search may make: at most this many, and this share of the run's own.
MOST_CALLS, SHARE_OF_CALLS = 400, 0.125
#: A noisy subgradient is the mean of this many, which are drawn alike at every point.
SAMPLES = 10
#: A point outside the set is pushed back this many times as hard as the cost pulls.
PUSH = 3.0


class Nearby:
    """Every method is collective."""

    def __init__(
        self, team: Team, oracle: Custom, domain: ConvexSet, agents: int, noisy: bool
    ) -> None:
        self._team, self._oracle, self._domain, self._agents = team, oracle, domain, agents
        self._samples = SAMPLES if noisy else 1
        #: Of each agent's oracle, so far.
        self.calls = 0

    def _slopes(self, w: Array) -> Array:
        """(agent, sample, coordinate)"""
        points = np.broadcast_to(w, (len(self._oracle.agents), 1, len(w)))
        found = np.full((len(points), self._samples, len(w)), np.nan)
        self.calls += self._samples
        with suppress(NonFinite):
            for sample in range(self._samples):
                found[:, sample] = self._oracle.gradient(points, sample + 1)[:, 0]
        return found

    def _mean(self, own: Array) -> Array:
        return self._team.sum_over_agents(own.mean(axis=1), self._agents) / self._agents

    def _pooled(self, x: Array) -> Array:
        w = self._domain.project(x)
        g, outside = self._mean(self._slopes(w)), float(np.linalg.norm(x - w))
        return g + PUSH * np.linalg.norm(g) * (x - w) / outside if outside else g

    def lower_point(self, w: Array, length: float, rounds: int) -> LowerPoint | None:
        """The search starts with a step of this length."""
        calls = min(MOST_CALLS, int(SHARE_OF_CALLS * rounds)) // self._samples
        if calls < 4:
            return None
        end, gain = descend(self._pooled, w, length, calls)
        way = w - self._domain.project(end)
        if not (gain > 0 and way.any()):
            return None
        along = self._slopes(w) @ way
        slope, size = self._mean(np.stack([along, np.abs(along)], axis=-1))
        if not slope > 0:
            return None
        distance = float(np.linalg.norm(way))
        return {"distance": distance, "gain": gain, "one_sided": float(slope / size)}

"""A search near the answer, for where its movement says little: far out, or beside a kink."""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.facts import LowerPoint
from dsmd_mpi.geometry.sets import ROUNDING
from dsmd_mpi.kinds.oracle.descent import descend
from dsmd_mpi.kinds.oracle.travels import Travels
from dsmd_mpi.runtime.team import Team

#: A search makes at most 400 calls, and 1/8 of the run's own.
MOST_CALLS, SHARE_OF_CALLS = 400, 0.125
#: Average 3 noisy subgradients, with the same random numbers at every point. Correct that mean by
#: 40 more at the answer, as in SVRG. Check the result on fresh batches of 40.
SAMPLES, CHECKS = 3, 40
#: Under moving costs, check the result on the 10 rounds before the last.
EARLIER_ROUNDS = 10
#: The checks must agree by three standard errors.
CLEAR = 3.0
#: Outside the set, add an exact penalty whose slope is 3 times the subgradient's norm.
PUSH = 3.0


class Nearby:
    """Every method is collective."""

    def __init__(self, team: Team, evidence: Travels, rounds: int, is_random: bool) -> None:
        self._team, self._oracle, self._domain = team, evidence.oracle, evidence.domain
        self._agents = self._oracle.attendance.count
        #: The rounds whose costs or samples are searched, and others that must confirm the result.
        self._searched, self._checked = range(1, 2), range(0)
        self._correcting, self._correction = range(0), np.zeros(1)
        calls = min(MOST_CALLS, int(SHARE_OF_CALLS * rounds))
        if self._oracle.moves:
            self._searched = range(rounds, rounds + 1)
            self._checked = range(
                max(self._oracle.attendance.since, rounds - EARLIER_ROUNDS), rounds
            )
        elif is_random:
            self._searched = range(1, 1 + SAMPLES)
            self._correcting = range(self._searched.stop, self._searched.stop + CHECKS)
            self._checked = range(self._correcting.stop, self._correcting.stop + max(CHECKS, calls))
        self._steps = calls // len(self._searched)

    def _slopes(self, w: Array, rounds: range) -> Array:
        """(agent, round, coordinate)"""
        return np.stack([self._oracle.probe(w, t) for t in rounds], axis=1)

    def _mean(self, own: Array) -> Array:
        return self._team.sum_over_agents(own, self._agents) / self._agents

    def _pooled(self, x: Array) -> Array:
        w = self._domain.project(x)
        g = self._mean(self._slopes(w, self._searched).mean(axis=1)) + self._correction
        outside = float(np.linalg.norm(x - w))
        if outside <= ROUNDING * np.linalg.norm(w):
            return g
        return g + PUSH * np.linalg.norm(g) * (x - w) / outside

    def _is_confirmed(self, midpoint: Array, way: Array) -> bool:
        """Whether the cost clearly rises toward the answer in the other rounds or samples too."""
        rises = np.zeros(0)
        for first in range(0, len(self._checked), CHECKS):
            slopes = self._slopes(midpoint, self._checked[first : first + CHECKS])
            rises = np.append(rises, self._mean(slopes @ way))
            if not rises.mean() > 0:
                return False
            if rises.mean() > CLEAR * rises.std() / np.sqrt(len(rises)):
                return True
        return False

    def lower_point(self, w: Array, length: float) -> LowerPoint | None:
        """Search for a point with a lower cost than w. The first step has this `length`."""
        if self._steps < 4:
            return None
        if self._correcting:
            many = self._slopes(w, self._correcting).mean(axis=1)
            few = self._slopes(w, self._searched).mean(axis=1)
            self._correction = self._mean(many - few)
        end, gain = descend(self._pooled, w, length, self._steps, self._domain.project)
        way = w - self._domain.project(end)
        if not (gain > 0 and way.any()):
            return None
        if self._checked and not self._is_confirmed(w - way / 2, way):
            return None
        along = (self._slopes(w, self._searched) @ way).mean(axis=1)
        rise, size = self._mean(np.stack([along, np.abs(along)], axis=1))
        distance = float(np.linalg.norm(way))
        return {"distance": distance, "gain": gain, "one_sided": float(rise / size)}

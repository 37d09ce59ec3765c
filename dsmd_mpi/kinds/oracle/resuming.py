"""A run on a user's own oracle resumes only with the same oracle and data.

Data may hide in a closure. So a checkpoint keeps a few of the run's own calls, and a resumed run
repeats them. Writing a checkpoint asks the oracle nothing.
"""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Mask
from dsmd_mpi.core.errors import Changed, some
from dsmd_mpi.core.state import declared
from dsmd_mpi.interfaces.evidence import Evidence
from dsmd_mpi.interfaces.source import MethodOnProblem
from dsmd_mpi.kinds.common import probes
from dsmd_mpi.kinds.common.custom import Custom
from dsmd_mpi.kinds.common.kept_calls import CONFIRMATIONS

#: Keep the first call and the 5 latest with new answers. These tend to lie on both sides of a kink,
#: where a single point could miss a change in the data.
KEPT_CALLS = 6
#: Where format 3 has checksums of answers at the last iterate and at the last estimate.
FORMAT_3_COLUMNS = 4, 13


class Fingerprint(NamedTuple):
    """The data of this rank's agents and their checksums, before the first round."""

    data: list[object]
    checksums: np.ndarray
    #: Whether the run writes checkpoints.
    is_wanted: bool


def _differ(stored: np.ndarray, now: np.ndarray) -> Mask:
    """0 stands for a checksum that is not known."""
    return (stored != now) & (stored != 0) & (now != 0)


class SameOracle(Evidence):
    """Refuses to resume with other data, or with an oracle that answers otherwise."""

    state = declared("data_checksums kept_points kept_rounds kept_answers")
    #: Set only by a checkpoint of format 3.
    answers: np.ndarray | None = None

    def __init__(self, pair: MethodOnProblem, data: Fingerprint) -> None:
        assert isinstance(pair.problem.objective, Custom)
        self.oracle, self.method, self.start = pair.problem.objective, pair.method, pair.start
        self.domain, self._data = pair.problem.domain, data
        agents, *point = self.oracle.batch.shape
        self.data_checksums = np.zeros((agents, 1), np.uint32)
        places = agents, KEPT_CALLS if data.is_wanted else 0
        self.kept_points, self.kept_rounds = np.zeros((*places, *point)), np.zeros(places, np.int64)
        self.kept_answers = np.zeros(places, np.uint32)

    def remember(self, w: Array, g: Array, t: int) -> None:
        """Keep this call in place of the oldest but the first, if its answer is a new one."""
        if not self.kept_rounds.size:
            return
        answers, rounds, agents = probes.rough_checksums(g), self.kept_rounds, np.arange(len(w))
        is_new = answers != self.kept_answers[agents, rounds.argmax(axis=1)]
        agents = agents[is_new & self.oracle.attendance.here]
        places = np.where(rounds[agents, 0] > 0, 1 + rounds[agents, 1:].argmin(axis=1), 0)
        self.kept_points[agents, places], rounds[agents, places] = w[agents], t
        self.kept_answers[agents, places] = answers[agents]

    def before_saving(self, t: int) -> None:
        # What the oracle itself changes, such as a counter, is not its data.
        now = probes.data_checksums(self._data.data)
        self.data_checksums = np.where(self._data.checksums == now, now, 0)

    def after_resuming(self, t: int) -> None:
        changed = _differ(self.data_checksums, self._data.checksums)[:, 0]
        if self.answers is not None and self.kept_rounds.size:
            ends = self.method.w, self.method.estimate(t)
            points = [self.domain.project(self.start + (end - self.start)) for end in ends]
            stored = self.answers[:, FORMAT_3_COLUMNS if self.answers.shape[1] > 1 else ()]
            changed |= self._answer_otherwise(points, np.zeros(stored.shape, int), stored)
        else:
            points = list(self.kept_points.swapaxes(0, 1))
            changed |= self._answer_otherwise(points, self.kept_rounds, self.kept_answers)
        if changed.any():
            agents = some(self.oracle.agents[changed])
            raise Changed(f"the data of agent {agents} have changed, or the oracle has")

    def _answer_otherwise(
        self, points: list[Array], rounds: np.ndarray, stored: np.ndarray
    ) -> Mask:
        """Whether each agent's answers have changed. `rounds` and `stored` are (agent, point)."""

        def answers() -> np.ndarray:
            now = np.zeros_like(stored)
            for agent, place in np.argwhere(stored).tolist():
                g = self.oracle.gradient_of(agent, points[place][agent], int(rounds[agent, place]))
                (now[agent, place],) = probes.rough_checksums(g)
            return now

        now = answers()
        # One odd answer may have been a rare random one.
        odd = _differ(stored, now).sum(axis=1) >= np.count_nonzero(stored, axis=1).clip(1, 2)
        for _ in range(CONFIRMATIONS if odd.any() else 0):
            odd &= (answers() == now).all(axis=1)
        return odd

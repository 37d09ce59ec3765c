"""A run on a user's own oracle resumes only with the same oracle and data."""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.state import declared
from dsmd_mpi.objectives.oracle import probes
from dsmd_mpi.objectives.oracle.custom import Custom
from dsmd_mpi.problems.base import Attempt
from dsmd_mpi.problems.evidence import Evidence


class Fingerprint(NamedTuple):
    """Of this rank's agents, before the first round."""

    data: list[object]
    checksums: np.ndarray
    #: Whether their oracles gave one answer twice.
    repeats: bool


class SameOracle(Evidence):
    """Refuses to resume with other data, or with an oracle that answers otherwise."""

    state = declared("answers data_checksums")

    def __init__(self, attempt: Attempt, data: Fingerprint) -> None:
        assert isinstance(attempt.problem.objective, Custom)
        self.oracle, self.method, self.start = attempt.problem.objective, *attempt[1:3]
        self.domain, self._data = attempt.problem.domain, data
        self.answers = self.data_checksums = np.zeros((len(self.oracle.agents), 1), np.uint32)

    def _answers(self, t: int) -> np.ndarray:
        ends = self.method.w, self.method.estimate(t)
        points = [
            self.start + share * (end - self.start) for end in ends for share in probes.SHARES
        ]
        return probes.answers_along(self.oracle, list(map(self.domain.project, points)))

    def before_saving(self, t: int) -> None:
        # What the oracle itself changes, such as a counter, is not its data.
        now = probes.data_checksums(self._data.data)
        self.data_checksums = np.where(self._data.checksums == now, now, 0)
        if self._data.repeats:
            self.answers = self._answers(t)

    def after_resuming(self, t: int) -> None:
        def differ(stored: np.ndarray, now: np.ndarray) -> np.ndarray:
            return ((stored != now) & (stored != 0) & (now != 0)).any(axis=1)

        changed = differ(self.data_checksums, self._data.checksums)
        if self.answers.any() and (odd := differ(self.answers, now := self._answers(t))).any():
            # An oracle with its own generator may have repeated itself by chance.
            steady = all(np.array_equal(now, self._answers(t)) for _ in range(4 * probes.REPEATS))
            changed |= odd & steady
        if changed.any():
            raise InputError(f"the data of agent {some(self.oracle.agents[changed])} have changed")

"""The paper's problem with a user's a_i and b_i."""

from contextlib import AbstractContextManager

import numpy as np

from dsmd_mpi.core.arrays import Array, Mask, checksum
from dsmd_mpi.core.errors import InputError, counted
from dsmd_mpi.core.notes import withholding
from dsmd_mpi.costs.objective import Batch
from dsmd_mpi.costs.rows import DenseRows
from dsmd_mpi.geometry.sets import ROUNDING, ConvexSet
from dsmd_mpi.interfaces.evidence import Evidence
from dsmd_mpi.interfaces.source import Problem
from dsmd_mpi.kinds.common import dealing
from dsmd_mpi.kinds.common.datasets import Dataset
from dsmd_mpi.kinds.sensors.generated import Sensors
from dsmd_mpi.kinds.sensors.sensor_files import LEARNING_HINT, read_sensors, sensors_in_memory
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import needs_of
from dsmd_mpi.store.traces import Trace

#: A method that is exact on sensors must end within 1e-6 of each column's standard deviation.
EXACT = 1e-6
#: More than any file has.
MANY_ROWS = 2**62


class GivenSensors(Sensors):
    finds_optimum = True
    #: Each column's weighted standard deviation over the sensors that count.
    deviations: Array
    #: Each sensor's sum of squares about its own b: (agent, column).
    scatter: Array

    def load(self) -> None:
        team, study = self.team, self.study
        with self._discreetly():
            if self._is_private():
                reader = dealing.DataReader(self._read_file, sensors_in_memory)
                parts = dealing.read_private(team, reader, study, self.inputs, self.agents)
            else:
                parts = dealing.deal(team, self._read_all, study.agent_count, self.agents)
        with team.together():
            for part in parts:
                if part.rows.count != 1:
                    raise InputError(
                        f"{part.source}: a private sensor file has one row, not "
                        f"{part.rows.count:,}. {LEARNING_HINT}"
                    )
        parts = dealing.align_columns(team, parts)
        self.a = np.concatenate([part.y for part in parts])
        self.b = np.concatenate([p.rows.x for p in parts if isinstance(p.rows, DenseRows)])
        self.dim = self.b.shape[1]
        self.coordinates = [f"b{k + 1}" for k in range(self.dim)]
        dealing.require_dim(team, study, self.dim)
        self.take_masks()
        self.tell(
            "input",
            f"data: {parts[0].source}: {counted(study.agent_count, 'sensor')}, each with a weight "
            f"a and {counted(self.dim, 'coordinate')} of b (rows to learn from need a --loss)",
        )
        self.take_in(np.zeros(self.b.shape))

    def _is_private(self) -> bool:
        return self.inputs.private(self.study.data) and not self.inputs.shared_frame(self.study)

    def _discreetly(self) -> AbstractContextManager[None]:
        """Under --mask, no message about the files may quote a cell."""
        return withholding(MANY_ROWS if self.study.mask else 1)

    def take_in(self, scatter: Array) -> None:
        """Mask the data, if that is asked for, and then find what follows from them."""
        self.b, self.scatter = self.hidden(self.a, self.b, scatter)
        self.checksums = [checksum(a, b) for a, b in zip(self.a, self.b, strict=True)]
        mean, self.deviations = self._moments(slice(None))
        # The origin is the mean, rounded to about 100 deviations. For ordinary data it is 0.
        unit = 10 ** np.ceil(2 + np.log10(np.where(self.deviations > 0, self.deviations, 1.0)))
        self._origin = np.round(mean / unit) * unit
        if self.masks and not self._is_private():
            self.tell(
                "note", "rank 0 has read all agents' data, which --mask hides only from then on"
            )

    def _moments(self, counted: Mask | slice) -> tuple[Array, Array]:
        """The mean and the deviations of these sensors."""
        a, b = self.a[counted], self.b[counted]
        weight = self.total(a)
        mean = self.total(self.weighted(a, b)) / weight
        squares = self.total(self.scatter[counted] + a[:, None] * (b - mean) ** 2)
        deviations = np.sqrt(np.maximum(squares, self.rounding) / weight)
        # A constant column has only its size for a scale.
        return mean, np.where(deviations > ROUNDING * np.abs(mean), deviations, np.abs(mean))

    def conclude(self, trace: Trace | None, w: Array, evidence: Evidence, level: int) -> None:
        if self.attendance.is_open:
            self.deviations = self._moments(self.attendance.counted(self.attendance.since))[1]

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        problem = super().pose(domain, start, batch)
        problem.origin = self._origin
        return problem

    def allowed_miss(self, method: Method) -> Array | None:
        is_exact = needs_of(type(method)).curvatures and not method.setting.noisy
        return EXACT * self.deviations if is_exact else None

    def _read_file(self, path: str) -> Dataset:
        return read_sensors(path, self.study.dialect(), self.study.drop)

    def _read_all(self) -> Dataset:
        whole, m = self._read_file(str(self.study.data)), self.study.agent_count
        if (count := whole.rows.count) != m:
            ranks = f" on at most {count} ranks" if count < self.team.size else ""
            raise InputError(
                f"{whole.source}: has {counted(count, 'row')}, but there are {m} agents. "
                f"{LEARNING_HINT}. If each row is one sensor, use --agents {count}{ranks}"
            )
        return whole

    def sensors(self, domain: ConvexSet, batch: Batch) -> tuple[Array, Array]:
        return self.a, self.b

    def entropic_factor(self) -> float:
        return 1 / self.dim

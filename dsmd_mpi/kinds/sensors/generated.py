"""The paper's problem, with generated or given a_i and b_i."""

import math
from functools import partial

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.facts import MaskFacts
from dsmd_mpi.costs.objective import Batch
from dsmd_mpi.geometry.sets import ConvexSet, Simplex, is_plain
from dsmd_mpi.interfaces.source import Problem, Source
from dsmd_mpi.kinds.sensors import masked, objective

#: On an unbounded set, iterates are kept within 10 times the data's radius.
SENSOR_HEADROOM = 10


class Sensors(Source):
    """Generated: each set draws its own b_i."""

    #: Each cost's value at its b, where that is not 0.
    least: Array | None = None
    #: Under --mask, as in `MaskedSensors`.
    tilt: Array | None = None
    rounding: Array | float = 0.0
    mask_facts: MaskFacts | None = None

    def load(self) -> None:
        self.dim = self.study.dim or 1
        if self.take_masks():
            self.tell("note", "generated data follow from --seed, which --mask does not hide")

    def sensors(self, domain: ConvexSet, batch: Batch) -> tuple[Array, Array]:
        study = self.study
        a, b = objective.generate(batch, isinstance(domain, Simplex), study.spread, study.support)
        return a, self.hidden(a, b, np.zeros(b.shape))[0]

    def hidden(self, a: Array, b: Array, scatter: Array) -> tuple[Array, Array]:
        """b and each column's constant, with any masks on them."""
        if self.masks is None:
            return b, scatter
        found = masked.hide(self, self.masks, a, b, scatter)
        b, scatter, self.tilt, self.rounding, self.mask_facts = found
        self.least = scatter.sum(axis=1)
        return b, scatter

    def weighted(self, a: Array, b: Array) -> Array:
        """The terms of Σ a_i b_i."""
        return a[:, None] * b if self.tilt is None else a[:, None] * b - self.tilt / 2

    def entropic_factor(self) -> float:
        return min(1.0, 10 / self.dim)

    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        team, m = self.team, self.study.agent_count
        a, b = self.sensors(domain, batch)
        weight = float(self.total(a))
        centre = self.total(self.weighted(a, b)) / weight
        reach = math.sqrt(team.max(squared_norms(b).max())) + math.sqrt(squared_norms(start))
        with team.together():
            if not np.isfinite(reach * reach * weight):
                raise InputError("the sensor data are too large to square: rescale them")
            held = domain.bounded_by(SENSOR_HEADROOM * (1 + reach))
            optimum = domain.project(centre)
            gradients = 2 * a * held.farthest(b)
            # The number of directions in which noise can move the optimum.
            if is_plain(domain, Simplex):
                free = self.dim - 1 if optimum.min() > 1e-12 else 0
            else:
                free = self.dim if np.array_equal(optimum, centre) else 0
        if self.tilt is None:
            costs = objective.Sensor(a, b, batch, self.least, self.attendance)
        else:
            costs = objective.SensorsAndRelays(a, b, batch, self.least, self.tilt)
            gradients += np.sqrt(squared_norms(self.tilt))
        problem = Problem(
            domain.name,
            held,
            costs,
            curvature=2 * float(team.min(a.min())),
            mean_curvature=2 * weight / m,
            entropic_factor=self.entropic_factor(),
            smoothness=2 * float(team.max(a.max())),
            optimum=optimum,
            gradient_bound=float(team.max(gradients.max())),
            limit_factor=m * free / (2 * weight) ** 2 or None,
            mask=self.mask_facts,
        )
        if self.attendance.is_open:
            problem.optimum_at, problem.limit_factor = partial(self._optimum_at, domain, a, b), None
        return problem

    def _optimum_at(self, domain: ConvexSet, a: Array, b: Array, t: int) -> Array:
        """Of those present. NaN if they are all relays, which have no cost."""
        counted = self.attendance.counted(t)
        sums = self.total(np.column_stack([a, a[:, None] * b])[counted])
        return domain.project(sums[1:] / sums[0]) if sums[0] else np.full(self.dim, np.nan)

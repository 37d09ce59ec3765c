"""Judges an answer by the optimum, where the user has given that or the data show it."""

import numpy as np

from dsmd_mpi.core.arrays import Array, mean_of
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.geometry.sets import distance_outside
from dsmd_mpi.interfaces.evidence import PooledRecord

#: The allowed error, as a fraction of the distance from the start: overall, and per coordinate.
WHOLE, EACH = 0.03, 0.1
#: Every method lags behind a moving optimum, so three times that error is allowed.
MOVING = 3.0
#: A coordinate that travels under 1e-7 of the whole distance is not judged by itself.
NEGLIGIBLE = 1e-7
#: The relative error that many rounds of mixing may leave.
ROUNDING = 1e-13


class KnownOptimum:
    """Compares the answers with a known optimum. Only rank 0 uses it."""

    def __init__(self, job: Job) -> None:
        self._source, self._lanes, self._batch = job.source, job.loop.lanes, job.loop.batch
        #: How far each coordinate of the optimum and of the estimate has been from the start.
        self._farthest: Array | None = None
        #: Each lane's spell at its last record. An earlier one's optimum is of another problem.
        self._spells = np.zeros(len(self._lanes))
        if job.presence:
            job.source.memory["spells"] = self._spells
        if job.inputs.optimum is not None or job.source.finds_optimum:
            shape = len(self._lanes), 2, self._batch.levels, self._batch.dim
            self._farthest = job.source.memory["farthest"] = np.zeros(shape)

    def learn(self, index: int, finding: PooledRecord) -> None:
        lane = self._lanes[index]
        if self._farthest is not None and finding.optimum is not None:
            spell = self._source.attendance.presence.spell(finding.t)
            if spell != self._spells[index]:
                self._farthest[index], self._spells[index] = 0.0, spell
            points = [finding.optimum]
            if not spell:  # after a change, the estimate sets out from another problem's answer
                points.append(mean_of(self._batch.split(finding.mean)))
            for farthest, point in zip(self._farthest[index], points, strict=False):
                np.fmax(farthest, np.abs(point - lane.start[0]), out=farthest)

    def miss(self, index: int, level: int, w: Array) -> str | None:
        """How the answer misses the optimum: "" if it is near, and None if that is unknown."""
        lane = self._lanes[index]
        if self._farthest is None or (optimum := lane.problem.optimum) is None:
            return None
        if np.isnan(optimum).any():
            return None
        off = np.maximum(np.abs(w - optimum) - ROUNDING * np.abs(optimum), 0.0)
        if (allowed := self._source.allowed_miss(lane.method)) is None:
            way, farthest = self._farthest[index, :, level]
            way = np.maximum(way, np.abs(optimum - lane.start[0]))
            way = way * (MOVING if lane.problem.moves else 1.0)
            whole, size = float(np.linalg.norm(way)), 1 + float(np.linalg.norm(optimum))
            # Noise alone can move a coordinate farther than it had to go. It then comes back.
            allowed = np.maximum(EACH * way, (farthest - way) / 2)
            allowed[way <= NEGLIGIBLE * whole] = np.inf
            if np.linalg.norm(off) > WHOLE * (whole if whole > ROUNDING * size else size):
                allowed = np.full_like(off, np.finfo(float).eps * off.max())
        if np.all(off <= allowed):
            return ""
        place = int(np.argmax(np.where(off <= allowed, 0.0, off / allowed)))
        found, wanted = (self._source.to_users_origin(x)[place] for x in (w, optimum))
        digits = int(np.clip(np.log10(abs(wanted) / off[place]), 0, 14)) + 3
        is_outside = distance_outside(lane.problem.own_set or lane.problem.domain, optimum)
        return (
            f"ends {np.linalg.norm(w - optimum):.2g} from the known optimum: {self._name(place)} "
            f"is {found:.{digits}g}, and should be {wanted:.{digits}g}"
            + (". But that optimum lies outside the set" if is_outside else "")
        )

    def _name(self, place: int) -> str:
        if self._source.coordinates:
            return self._source.coordinates[place]
        shape = self._source.variable
        entry, part = divmod(place, 1 + shape.is_complex)
        name = shape.tree.names()[entry] if shape.tree else f"coordinate {entry}"
        return f"the {('real', 'imaginary')[part]} part of {name}" if shape.is_complex else name

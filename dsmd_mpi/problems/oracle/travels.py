"""Signs that an answer is not final, for where there is no proof."""

import math
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.core.epochs import epoch_ends
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing, summed
from dsmd_mpi.objectives.base import Gradient
from dsmd_mpi.objectives.oracle.window import Means, Window
from dsmd_mpi.problems.base import Attempt
from dsmd_mpi.problems.evidence import Finding, Moment, Record
from dsmd_mpi.problems.oracle.resuming import Fingerprint, SameOracle

#: A drift counts if it is this many standard errors beyond the largest that chance would give.
CLEAR = 2.5
#: The cosine above which two moves lie on one line.
STRAIGHT = 0.999


class Drift(NamedTuple):
    """(level, coordinate): the sum of the agents' mean subgradients, and its variance."""

    g: Array
    variance: Array
    #: (level): the sum of their mean ‖g‖².
    squares: Array


class Marks(NamedTuple):
    """Rank 0's memory of one method's mean estimate: (…, level, coordinate)."""

    #: After the last two epochs, the older first.
    anchors: Array
    #: The way between the two anchors before those, and the farthest that it was from the start.
    strides: Array
    farthest: Array


class Travels(SameOracle):
    state = declared("sums", common="counts")
    measures = True

    def __init__(self, attempt: Attempt, data: Fingerprint, marks: Marks) -> None:
        super().__init__(attempt, data)
        batch, self._marks, self._epochs = self.oracle.batch, marks, 0
        self._window = Window(len(batch.agents), batch.levels, batch.dim)
        self.sums, self.counts = self._window.sums, self._window.counts

    def after_resuming(self, t: int) -> None:
        super().after_resuming(t)
        self._window.sums, self._window.counts = self.sums, self.counts
        self._epochs = len(epoch_ends(t))

    def watch(self, gradient: Gradient) -> Gradient:
        def watched(w: Array, t: int, noise: Array | None) -> Array:
            g = gradient(w, t, noise)
            self._window.add(w, g, t)
            return g

        return watched

    def keep(self) -> Means:
        return self._window.means()

    def measure(self, moment: Moment) -> Summing[object]:
        count, g, squares, *_ = moment.kept
        variance = np.maximum(squares - g * g, 0.0) / max(1, count - 1)
        return (yield from summed(Drift(g.sum(axis=0), variance.sum(axis=0), squares.sum((0, 2)))))

    def _points(self, finding: Finding) -> Array:
        return self.oracle.batch.split(finding.mean).mean(axis=0)

    def learn(self, finding: Finding) -> None:
        (anchors, strides, farthest), points = self._marks, self._points(finding)
        np.maximum(farthest, np.abs(points - self.start), out=farthest)
        if (epochs := len(epoch_ends(finding.t))) > self._epochs:
            strides[:], anchors[:] = anchors[1] - anchors[0], (anchors[1].copy(), points)
            self._epochs = epochs if finding.regular else self._epochs

    def judge(self, finding: Finding, level: int) -> Record:
        point, drift = self._points(finding)[level], finding.measured
        moved, way = point - self._marks.anchors[0, level], point - self.start[0]
        # One coordinate that has arrived must not hide another that has hardly left.
        stride = self._marks.strides[level]
        faster = (moved * stride > 0) & (np.abs(moved) > np.abs(stride))
        going = (np.abs(way) >= self._marks.farthest[level]) | faster
        going &= np.abs(moved) > 1e-12 * np.abs(point).max()
        if self.method.setting.noisy:
            going &= self._is_pushed(point, moved, drift.g[level], drift.variance[level])
        # A slow direction that mixes all coordinates shows only by its steady pace.
        pace, before = np.linalg.norm(moved), np.linalg.norm(stride)
        straight = going.sum() > 1 and moved @ stride > STRAIGHT * pace * before
        return {
            "pace": pace / before if straight else 0.0,
            "movement": math.sqrt(squared_norms(moved)),
            "distance": math.sqrt(squared_norms(way)),
            "travel": np.max(
                np.abs(moved[going]) / np.maximum(np.abs(way), np.abs(moved))[going], initial=0
            ),
            "steepness": math.sqrt(drift.squares[level] / self.method.setting.agents),
        }

    def _is_pushed(self, point: Array, moved: Array, g: Array, variance: Array) -> np.ndarray:
        """Where the mean subgradient, less what the set holds back, is clearly not noise."""
        noise = np.sqrt(variance) * (math.sqrt(2 * math.log(len(g))) + CLEAR)
        step = math.sqrt(squared_norms(moved) / max(float(squared_norms(noise)), 1e-300))
        return (self.domain.project(point - step * g) - point) * np.sign(moved) > step * noise

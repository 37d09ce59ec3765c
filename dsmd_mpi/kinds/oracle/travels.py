"""Signs that an answer is not final, for where there is no proof."""

import math
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, mean_of, squared_norms
from dsmd_mpi.core.epochs import epoch_ends, next_record
from dsmd_mpi.core.presence import NEVER
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing, summed
from dsmd_mpi.costs.objective import Gradient
from dsmd_mpi.interfaces.evidence import PooledRecord, Record, StateAtRecord
from dsmd_mpi.interfaces.source import MethodOnProblem
from dsmd_mpi.kernels.oracles import tally, travel
from dsmd_mpi.kernels.rounds import Calls
from dsmd_mpi.kinds.oracle.resuming import Fingerprint, SameOracle
from dsmd_mpi.kinds.oracle.window import Means, Window
from dsmd_mpi.methods.needs import needs_of

#: A mean subgradient is significant at 2.5 standard errors above the largest expected by chance.
CLEAR = 2.5
#: The cosine above which two moves lie on one line.
STRAIGHT = 0.999


class Drift(NamedTuple):
    """(level, coordinate): the sum of the agents' mean subgradients, and its variance, if noisy."""

    g: Array
    variance: Array
    #: (level): the sum of their mean ‖g‖².
    squares: Array


class Marks(NamedTuple):
    """Rank 0's memory of one method's mean estimate: (…, level, coordinate)."""

    #: After the last two epochs, the older first.
    anchors: Array
    #: The move between the previous two anchors, and the largest distance from the start so far.
    strides: Array
    farthest: Array
    #: One number: the calls of the oracle that were not the method's own.
    calls: Array


class Travels(SameOracle):
    """The evidence for any oracle: how the estimate moves, and the mean of its recent answers."""

    state = declared("window")
    measures = True

    def __init__(self, pair: MethodOnProblem, data: Fingerprint, marks: Marks) -> None:
        super().__init__(pair, data)
        batch, self._marks = self.oracle.batch, marks
        self.window = Window.empty(len(batch.agents), batch.levels, batch.dim)
        #: The epochs that the marks and the window have passed.
        self._epochs = self._turns = 0
        #: The next round in which a call must also go through `_attend`.
        self._due = 1
        self.stops = self.method.has_converged() is not None and not pair.problem.moves

    def settles(self, record: Record) -> bool:
        return self.stops and self.is_last_spell and self.method.is_finished()

    @property
    def is_last_spell(self) -> bool:
        """Whether nobody will join or leave any more."""
        return self.oracle.attendance.until == NEVER

    def after_resuming(self, t: int) -> None:
        super().after_resuming(t)
        self._epochs, self._turns = len(epoch_ends(t)), len(epoch_ends(t - 1))

    def watch(self, gradient: Gradient) -> Gradient:
        ask, noisy = self.oracle.gradient, self.method.setting.noisy
        tries = needs_of(type(self.method)).trials

        def watched(w: Array, t: int, noise: Array | None) -> Array:
            g = ask(w, t, t == 1 or not tries)
            if t >= self._due:
                self._attend(w, g, t)
            if noise is not None:
                g += noise
            window = self.window
            tally(window[0], window[1], w, g, noisy)
            return g

        return watched

    def calls_in_kernel(self, t: int) -> Calls | None:
        if needs_of(type(self.method)).trials:
            return None
        noisy = self.method.setting.noisy
        return self.oracle.calls(t, self.window.sums, self.window.products, squares=noisy)

    def next_turn(self) -> float:
        return self._due

    def _attend(self, w: Array, g: Array, t: int) -> None:
        """Advance the window and keep the call. Runs at each record's round and the next one."""
        self._turn(t)
        if t == next_record(t - 1) or t - 1 == next_record(t - 2):
            self.remember(w, g, t)
        self._due = t + 1 if t == next_record(t - 1) else next_record(t)

    def after_change(self) -> None:
        """Calls before it were made for another problem, or for an agent that was absent."""
        for sums in self.window:
            sums.fill(0.0)

    def prepare(self, t: int, regular: bool) -> None:
        self._turn(t)  # a method may make no call for a whole epoch

    def _turn(self, t: int) -> None:
        while self._turns < len(epoch_ends(t - 1)):
            self.window, self._turns = self.window.turned(), self._turns + 1

    def keep(self) -> object:
        present = self.oracle.attendance.present
        return Means(*(x[present] for x in self.window.means()))

    def calls(self) -> int:
        return int(self._marks.calls[0])

    def measure(self, now: StateAtRecord) -> Summing[object]:
        means, slope, variance = now.kept, np.zeros(0), np.zeros(0)
        if self.method.setting.noisy:
            slope, variance = means.g.sum(axis=0), means.variance().sum(axis=0)
        return (yield from summed(Drift(slope, variance, means.g_times_g.sum(axis=0))))

    def _points(self, finding: PooledRecord) -> Array:
        return mean_of(self.oracle.batch.split(finding.mean))

    def learn(self, finding: PooledRecord) -> None:
        (anchors, strides, farthest, _), points = self._marks, self._points(finding)
        np.maximum(farthest, np.abs(points - self.start), out=farthest)
        if (epochs := len(epoch_ends(finding.t))) > self._epochs:
            strides[:] = anchors[1] - anchors[0]
            anchors[:] = anchors[1].copy(), points
            self._epochs = epochs if finding.regular else self._epochs

    def judge(self, finding: PooledRecord, level: int) -> Record:
        point, drift = self._points(finding)[level], finding.measured
        moved, way = point - self._marks.anchors[0, level], point - self.start[0]
        # Test each coordinate, so that a converged one cannot hide one that has barely started.
        stride, pushed = self._marks.strides[level], moved
        if self.method.setting.noisy:
            pushed = moved * self._is_pushed(point, moved, drift.g[level], drift.variance[level])
        rounding = 1e-12 * max(point.max(), -point.min())
        share, going = travel(pushed, way, stride, self._marks.farthest[level], rounding)
        # A slow direction that mixes all coordinates shows only by its steady pace.
        pace, before = np.linalg.norm(moved), np.linalg.norm(stride)
        straight = going > 1 and moved @ stride > STRAIGHT * pace * before
        agents = self.oracle.attendance.counted_in_all(finding.t)
        return {
            "pace": pace / before if straight else 0.0,
            "movement": math.sqrt(squared_norms(moved)),
            "distance": math.sqrt(squared_norms(way)),
            "travel": share,
            "steepness": math.sqrt(drift.squares[level] / agents),
        }

    def _is_pushed(self, point: Array, moved: Array, g: Array, variance: Array) -> np.ndarray:
        """The coordinates in which the projected mean subgradient clearly exceeds its noise."""
        noise = np.sqrt(variance) * (math.sqrt(2 * math.log(len(g))) + CLEAR)
        step = math.sqrt(squared_norms(moved) / max(float(squared_norms(noise)), 1e-300))
        return (self.domain.project(point - step * g) - point) * np.sign(moved) > step * noise

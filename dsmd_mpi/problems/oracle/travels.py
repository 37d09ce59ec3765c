"""Signs that an answer is not final, for where there is no proof."""

import math
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, mean_of, squared_norms
from dsmd_mpi.core.epochs import ends_an_epoch, epoch_ends, next_record
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing, summed
from dsmd_mpi.kernels.oracles import tally, travel
from dsmd_mpi.methods.needs import needs_of
from dsmd_mpi.objectives.base import Gradient
from dsmd_mpi.objectives.oracle import slopes
from dsmd_mpi.objectives.oracle.window import Means, Window
from dsmd_mpi.problems.base import MethodOnProblem
from dsmd_mpi.problems.evidence import PooledRecord, Record, StateAtRecord
from dsmd_mpi.problems.oracle.resuming import Fingerprint, SameOracle
from dsmd_mpi.store.records import Trace

#: A drift counts if it is this many standard errors beyond the largest that chance would give.
CLEAR = 2.5
#: The cosine above which two moves lie on one line.
STRAIGHT = 0.999
#: A slope has faded once it is this share of the steepest.
FADED = 1e-8


class Drift(NamedTuple):
    """(level, coordinate): the sum of the agents' mean subgradients, and its variance, if noisy."""

    g: Array
    variance: Array
    #: (level): the sum of their mean ‖g‖².
    squares: Array
    #: (level, coordinate): the same sum as `g`, over an epoch that has just ended; else empty.
    epoch: Array


class Kept(NamedTuple):
    """One rank's subgradients at a record."""

    means: Means
    epoch: Array


class Marks(NamedTuple):
    """Rank 0's memory of one method's mean estimate: (…, level, coordinate)."""

    #: After the last two epochs, the older first.
    anchors: Array
    #: The way between the two anchors before those, and the farthest that it was from the start.
    strides: Array
    farthest: Array
    #: The agents' mean subgradient in each of the last epochs, the newest first.
    slopes: Array
    #: One number: the calls of the oracle that were not the method's own.
    calls: Array


class Travels(SameOracle):
    """The evidence for any oracle: how the estimate moves, and how the slope fades."""

    state = declared("window", common="begun")
    measures = True
    #: Set only by a checkpoint of format 3: (agent, epoch, one of g, g², w and g·w, level, …).
    sums: Array | None = None
    counts = np.zeros(2)
    #: The rounds before the first that was tallied. A checkpoint of formats 1 to 3 lacks this.
    begun: int | None = None

    def __init__(self, pair: MethodOnProblem, data: Fingerprint, marks: Marks) -> None:
        super().__init__(pair, data)
        batch, self._marks, self._epochs = self.oracle.batch, marks, 0
        self.window = Window.empty(len(batch.agents), batch.levels, batch.dim)
        #: The last round in the window, and the next one that needs more than a tally.
        self._t, self._due = 0, 1
        self.stops = self.method.has_converged() is not None

    def settles(self, record: Record) -> bool:
        return self.method.is_finished()

    def after_resuming(self, t: int) -> None:
        super().after_resuming(t)
        self._epochs, self._t = len(epoch_ends(t)), t
        if self.begun is None:
            self.begun = t - int(self.counts.sum())
        if self.sums is not None:
            kept = self.sums[:, :, [0, 1 if self.method.setting.noisy else 2]]
            products = np.stack([self.sums[:, :, k].sum(axis=-1) for k in (3, 1)], axis=-1)
            self.window = Window(*(x[:, k].copy() for k in (0, 1) for x in (kept, products)))

    def before_saving(self, t: int) -> None:
        super().before_saving(t)
        self.begun = self.begun or 0

    def watch(self, gradient: Gradient) -> Gradient:
        ask, noisy = self.oracle.gradient, self.method.setting.noisy
        tries = needs_of(type(self.method)).trials

        def watched(w: Array, t: int, noise: Array | None) -> Array:
            g, self._t = ask(w, t, t == 1 or not tries), t
            if t >= self._due:
                self._attend(w, g, t)
            if noise is not None:
                g += noise
            window = self.window
            tally(window[0], window[1], w, g, noisy)
            return g

        return watched

    def _attend(self, w: Array, g: Array, t: int) -> None:
        """In the round of each record and the one after, which is where an epoch begins."""
        if ends_an_epoch(t - 1):
            self.window = self.window.turned()
        if t == next_record(t - 1) or t - 1 == next_record(t - 2):
            self.remember(w, g, t)
        self._due = t + 1 if t == next_record(t - 1) else next_record(t)

    def keep(self) -> Kept:
        ends = [0, 0, *epoch_ends(max(0, self._t - 1))]
        begun, epoch = self.begun or 0, np.zeros(0)
        if ends_an_epoch(self._t):
            epoch = self.window.sums[:, 0].sum(axis=0) / max(1, self._t - max(ends[-1], begun))
        return Kept(self.window.means(self._t - max(ends[-2], begun)), epoch)

    def calls(self) -> int:
        return int(self._marks.calls[0])

    def measure(self, now: StateAtRecord) -> Summing[object]:
        (count, g, squares, _, norms), epoch = now.kept
        variance = np.zeros(0)
        if self.method.setting.noisy:
            variance = np.maximum(squares - g * g, 0.0).sum(axis=0) / max(1, count - 1)
        slope = g.sum(axis=0) if len(variance) else variance
        # Asynchronous ranks are in different epochs.
        epoch = np.zeros(0) if self.method.setting.asynchronous else epoch
        return (yield from summed(Drift(slope, variance, norms.sum(axis=0), epoch)))

    def _points(self, finding: PooledRecord) -> Array:
        return mean_of(self.oracle.batch.split(finding.mean))

    def learn(self, finding: PooledRecord) -> None:
        (anchors, strides, farthest, history, _), points = self._marks, self._points(finding)
        np.maximum(farthest, np.abs(points - self.start), out=farthest)
        if (epochs := len(epoch_ends(finding.t))) > self._epochs:
            strides[:], anchors[:] = anchors[1] - anchors[0], (anchors[1].copy(), points)
            if finding.measured.epoch.size:
                history[1:] = history[:-1].copy()
                history[0] = finding.measured.epoch / self.method.setting.agents
            self._epochs = epochs if finding.regular else self._epochs

    def judge(self, finding: PooledRecord, level: int) -> Record:
        point, drift = self._points(finding)[level], finding.measured
        moved, way = point - self._marks.anchors[0, level], point - self.start[0]
        # One coordinate that has arrived must not hide another that has hardly left.
        stride, pushed = self._marks.strides[level], moved
        if self.method.setting.noisy:
            pushed = moved * self._is_pushed(point, moved, drift.g[level], drift.variance[level])
        rounding = 1e-12 * max(point.max(), -point.min())
        share, going = travel(pushed, way, stride, self._marks.farthest[level], rounding)
        # A slow direction that mixes all coordinates shows only by its steady pace.
        pace, before = np.linalg.norm(moved), np.linalg.norm(stride)
        straight = going > 1 and moved @ stride > STRAIGHT * pace * before
        return {
            "pace": pace / before if straight else 0.0,
            "movement": math.sqrt(squared_norms(moved)),
            "distance": math.sqrt(squared_norms(way)),
            "travel": share,
            "steepness": math.sqrt(drift.squares[level] / self.method.setting.agents),
        }

    def persistence(self, trace: Trace, w: Array, level: int) -> float:
        """On rank 0, for the answer w."""
        way = max(float(np.asarray(trace.distance)[-1]), trace.facts["start_norm"])
        way = min(way, self.domain.diameter(len(w)))
        size = float(np.asarray(trace.steepness)[-1])
        return slopes.persistence(self.domain, w, way, self._marks.slopes[:, level], size)

    def has_slope_left(self, trace: Trace, w: Array) -> bool:
        """On rank 0: in the last epoch's mean subgradient, less what the set holds back."""
        g, size = self._marks.slopes[0, 0], float(np.nanmax(np.asarray(trace.steepness)))
        step = float(np.asarray(trace.distance)[-1]) / (size or 1.0)
        return bool(np.linalg.norm(self.domain.project(w - step * g) - w) > FADED * step * size)

    def _is_pushed(self, point: Array, moved: Array, g: Array, variance: Array) -> np.ndarray:
        """Where the mean subgradient, less what the set holds back, is clearly not noise."""
        noise = np.sqrt(variance) * (math.sqrt(2 * math.log(len(g))) + CLEAR)
        step = math.sqrt(squared_norms(moved) / max(float(squared_norms(noise)), 1e-300))
        return (self.domain.project(point - step * g) - point) * np.sign(moved) > step * noise

"""Runs the rounds, and has all ranks agree from time to time on what happens next."""

import shlex
import signal
import time
from abc import ABC, abstractmethod
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.epochs import record_rounds
from dsmd_mpi.core.errors import RunError, Stopped
from dsmd_mpi.core.notes import show
from dsmd_mpi.engine import divergence
from dsmd_mpi.engine.conclusion import Conclusion
from dsmd_mpi.engine.recorder import Recorder
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.engine.storage import Storage
from dsmd_mpi.runtime.deadline import Deadline
from dsmd_mpi.runtime.progress import ProgressDisplay
from dsmd_mpi.runtime.signals import StopRequest
from dsmd_mpi.runtime.team import PendingCollective, wait
from dsmd_mpi.runtime.waiting import waiting
from dsmd_mpi.store.run import RunData

#: How long a stretch should take, and so how soon a signal or a failure is noticed.
STRETCH_SECONDS = 0.25
#: Where reductions are slow, a stretch lasts 100 times as long as one, up to a second.
REDUCTIONS = 100
#: The signal number that stands for --time-limit.
TIME_IS_UP = 1000


class Orders(NamedTuple):
    """What the ranks agree on after a stretch. One rank's request is enough."""

    failed: int
    signalled: int
    checkpoint: int


class Pace(ABC):
    """Runs the rounds in stretches, between which the ranks may record, save or stop."""

    def __init__(self, job: Job, recorder: Recorder, storage: Storage, stop: StopRequest) -> None:
        self.options, self.loop, self.team = job.options, job.loop, job.loop.team
        self.recorder, self.storage, self._stop = recorder, storage, stop
        self.rounds = self.team.rounds
        self._regular = set(record_rounds(self.options.iterations))
        every, last = self.options.record_every, self.options.iterations
        self._records = sorted(
            {
                *self._regular,
                last,
                *job.marked_rounds,
                *(range(every, last, every) if every else ()),
            }
        )
        self._job, self._conclusion = job, Conclusion(job, recorder)
        #: On rank 0: the results at the latest `wrap_up`.
        self.results: RunData
        #: Whether the latest record was made for a checkpoint.
        self._has_paused = self.rounds.common > 0
        self._saved_at = self._clocked_at = time.monotonic()
        self._waited = waiting.seconds
        self._deadline = Deadline(self.options.time_limit) if self.options.time_limit else None

    @abstractmethod
    def stretch(self) -> Orders:
        """Collective. Some rounds with their records, which raise `rounds.common`."""

    @property
    def done(self) -> bool:
        pairs = zip(self.recorder.settled, self.loop.lanes, strict=True)
        ended = self.recorder.ended or all(settled or lane.divergence for settled, lane in pairs)
        return ended or self.rounds.common >= self.options.iterations

    def next_record(self, after: int) -> int:
        return self._records[min(bisect_right(self._records, after), len(self._records) - 1)]

    def clock(self) -> float:
        """The time in rounds so far, over all restarts."""
        now = time.monotonic()
        elapsed, waited = now - self._clocked_at, waiting.seconds - self._waited
        self._clocked_at, self._waited = now, waiting.seconds
        self.storage.seconds += elapsed
        self.storage.times += max(0.0, elapsed - waited), waited
        return self.storage.seconds

    def note(self, t: int, pause: bool = False) -> None:
        regular = t in self._regular and t != self.rounds.recorded
        is_extra = not (regular or pause or self.done)
        self.recorder.note(t, regular, self.clock(), pause or is_extra, is_extra)
        self.rounds.recorded = t

    def own_orders(self) -> Orders:
        """Clocks differ, so rank 0 alone sets the time to save."""
        due = time.monotonic() - self._saved_at >= self.options.checkpoint_every
        signalled = self._stop.signal
        if self._deadline:
            due = due or self._deadline.checkpoint is None  # to learn how long one takes
            if self._deadline.is_near_after_stretch() and not signalled:
                signalled = TIME_IS_UP
        due = due and self.team.is_root and self.options.output is not None
        return Orders(self.team.failure is not None, signalled, due)

    def run(self) -> Stopped | None:
        """Returns why it has stopped early, if it has."""
        options, speaks = self.options, self.team.is_root and not self.options.quiet
        style = options.progress if speaks else None
        with ProgressDisplay(style, self.rounds.common, options.iterations) as progress:
            while not self.done:
                orders = self.stretch()
                self.clock()
                if any(orders) or self.done:
                    self._halt()
                progress.update(self.rounds.common, self.recorder.traces.latest(), self.done)
                if any(orders) and not self.done and self.options.output is not None:
                    self._checkpoint(orders.signalled)
                if orders.signalled and not self.done:
                    return self._stopped(orders.signalled)
        return None

    def _stopped(self, signalled: int) -> Stopped:
        cause = "--time-limit" if signalled == TIME_IS_UP else signal.Signals(signalled).name
        folder = shlex.quote(str(self.options.output))
        return Stopped(
            f"{cause} stopped the run after round {self.rounds.common}. "
            f"Continue it with --resume --output {folder}"
        )

    def _halt(self) -> None:
        """Bring all ranks to a stop, with a last record of the very state that they are in."""
        self.loop.exchange.drain()
        self.team.settle()
        is_whole = (
            self.rounds.recorded in self._regular or self.rounds.recorded == self.options.iterations
        )
        if (
            self.rounds.common != self.rounds.recorded
            or not is_whole
            or self._job.resolved.network.asynchronous
        ):
            self.note(self.rounds.common, pause=not self.done)
        self.recorder.flush()
        self.team.settle()
        self._has_paused = True

    def wrap_up(self, complete: bool) -> str | None:
        """Collective. Conclude the run so far, and save it. Returns any cause of failure."""
        self.results = self.storage.describe(complete)
        # The checkpoint comes first, as the checks of the answer must leave no mark on a resume.
        trouble = self.storage.write_checkpoint(self.results)
        self._conclusion.add_to(self.results, complete)
        failure = self.storage.write_results(self.results)
        if failure or not complete:
            return trouble or failure
        if trouble and self.team.is_root:  # a finished run needs only its results
            show(f"the results are safe, but {trouble}", "warning")
        return None

    def _checkpoint(self, signalled: int) -> None:
        team, trouble = self.team, self.wrap_up(complete=False)
        if trouble and signalled:
            raise team.shared(RunError(trouble))
        if trouble and team.is_root:
            show(trouble, "warning")
        if self._deadline:
            self._deadline.after_checkpoint()
        self._saved_at = self._clocked_at = time.monotonic()
        self._waited = waiting.seconds


class LockStep(Pace):
    """Stretches of a length that rank 0 sets, with one small reduction after each."""

    _stride, _seconds = 1, STRETCH_SECONDS

    def _stop_settled_lanes(self) -> None:
        for lane, settled in zip(self.loop.lanes, self.recorder.settled, strict=True):
            if lane.divergence or (settled and lane.needs.rests):
                self.loop.stop(lane)

    def note(self, t: int, pause: bool = False) -> None:
        if self.loop.may_lose_lanes:
            for index in divergence.judge(self._job):
                self.recorder.end_lane(index)
        super().note(t, pause)

    def _record_as_unbroken(self) -> None:
        """After a checkpoint, make this round's record again as an unbroken run would."""
        t, self._has_paused = self.loop.t, False
        if self.next_record(t - 1) == t and t not in self._regular:
            self._stop_settled_lanes()
            self.note(t)
            self.recorder.flush()

    def stretch(self) -> Orders:
        if self._has_paused:
            self._record_as_unbroken()
        loop, first, started = self.loop, self.loop.t, time.monotonic()
        while loop.t < first + self._stride and not self.done:
            self._stop_settled_lanes()
            due = self.next_record(loop.t)
            loop.advance(min(first + self._stride, due))
            self.rounds.common = loop.t
            if loop.t == due:
                self.note(due)
            if self.recorder.full:
                self.recorder.flush()
        divergence.require_finite(self._job, alone=not loop.may_lose_lanes)
        ended = time.monotonic()
        fitting = (loop.t - first) * self._seconds / (ended - started)
        stride = max(1, int(min(8 * self._stride, fitting))) if self.team.is_root else 0
        *orders, self._stride = self.team.max([*self.own_orders(), stride]).tolist()
        self._seconds = min(1.0, max(STRETCH_SECONDS, REDUCTIONS * (time.monotonic() - ended)))
        return Orders(*orders)


class Unpaced(Pace):
    """Every rank steps on while the votes and the records are under way."""

    def _step(self) -> None:
        self.loop.advance(self.loop.t + 1)

    def _meanwhile(self, pending: PendingCollective) -> None:
        for request in pending:
            while self.team.failure is None and not request.Test():
                self._step()
            wait(request)
        self.team.pulse += 1

    def stretch(self) -> Orders:
        loop, team = self.loop, self.team
        due, deadline = self.next_record(self.rounds.recorded), time.monotonic() + STRETCH_SECONDS
        self._step()
        while loop.t < due and time.monotonic() < deadline and team.failure is None:
            self._step()
        divergence.require_finite(self._job, alone=True)
        votes = np.array([*self.own_orders(), -loop.t], np.int64)
        self._meanwhile(team.voting(votes))
        self.rounds.common = slowest = min(-int(votes[-1]), self.options.iterations)
        if slowest >= due:
            self.note(self._records[bisect_right(self._records, slowest) - 1])
            self._meanwhile(self.recorder.flushing())
        orders = Orders(*votes[:-1].tolist())
        if any(orders) or self.done:
            # Ranks hear of a halt at different times. One that stepped on with no neighbour to
            # swap with would drift toward its own minimiser.
            self._meanwhile(loop.exchange.meeting())
            divergence.require_finite(self._job, alone=True)
        return orders

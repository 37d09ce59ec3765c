"""The global collectives, which serve set-up, recording and checkpoints but never mixing."""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import Changed, DsmdError, InputError, RunError, Stopped
from dsmd_mpi.core.summing import Summing
from dsmd_mpi.runtime import launcher
from dsmd_mpi.runtime.crash import explain
from dsmd_mpi.runtime.rounds import RoundCount
from dsmd_mpi.runtime.waiting import waiting

T = TypeVar("T")
#: A reduction's result: an array like its terms, or a scalar for scalars.
Pooled = Any
#: Up to 16 MB of arrays travel to rank 0 in one collective.
GATHER_BYTES = 2**24
#: The tag of the message with which rank 0 wakes the others.
WAKE = 7
#: A larger reduction is split into pieces of this length.
PIECE = 2**17
#: Collective work that yields each request before going on. `Team.run` waits for them in turn,
#: and an asynchronous run takes steps in between.
PendingCollective = Iterator[MPI.Request]


def wait(request: MPI.Request, seconds: float = math.inf, idle: bool = False) -> bool:
    """Whether the request ended in time. MPI's own wait would spin while another rank works.

    An `idle` rank has nothing to pass on, so it can sleep sooner and longer.
    """
    started = time.monotonic()
    with waiting:
        while not request.Test():
            if (waited := time.monotonic() - started) > seconds:
                return False
            if idle and waited > 0.001:
                time.sleep(min(waited / 4, 0.04))
            elif waited < 0.02:
                _give_way()
            else:
                time.sleep(min(waited / 50, 0.01))
    return True


def _nap() -> None:
    time.sleep(1e-5)


# Under a quota there are idle cores, so a yield would return at once and use the quota up.
_give_way = _nap if launcher.rationed() else os.sched_yield


def poll(request: MPI.Request) -> None:
    """Wait for what is about to end, and let other ranks have the core meanwhile."""
    with waiting:
        while not request.Test():
            _give_way()


class Team:
    """The ranks of one run. Every method is collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.rank, self.size = comm.rank, comm.size
        self.is_root = self.rank == 0
        self._objects = pkl5.Intracomm(comm)  # has no 2 GB limit
        #: The collectives that have ended. With the rounds, they show the watchdog progress.
        self.pulse = 0
        self.rounds = RoundCount()
        #: Whether ranks share cores while MPI spins, so that blocking calls must be avoided.
        self.polls = False
        #: This rank's error, held until every rank can hear of it.
        self.failure: BaseException | None = None
        #: The error that all ranks are raising, and whether each collective first asks for one.
        self._raised: BaseException | None = None
        self._guarded = False

    def alone(self) -> "Team":
        """Not collective: a team of just this rank."""
        return Team(MPI.COMM_SELF)

    @contextmanager
    def holding_errors(self) -> Iterator[None]:
        """Not collective: keep an exception for the next `settle`."""
        try:
            yield
        except (Exception, SystemExit) as error:
            self.hold(error)

    def hold(self, error: BaseException) -> None:
        """Not collective. An error that all ranks have heard of goes on its way."""
        if error is self._raised:
            raise error
        self.failure = self.failure or error

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block without collectives. If it fails on any rank, every rank raises."""
        with self.holding_errors():
            yield
        self.settle()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """`together`, for a block with collectives, which may call users' code anywhere.

        Each collective in it starts with a `settle`. So a rank that fails and leaves the block
        meets the others in whichever one they have reached.
        """
        before, self._guarded = self._guarded, self.size > 1
        try:
            with self.together():
                yield
        finally:
            self._guarded = before

    def _check_in(self) -> None:
        if self._guarded:
            self.settle()

    def on_root(self, work: Callable[[], T]) -> T:
        """The result of `work` on rank 0, and None on the others, which sleep meanwhile."""
        self._check_in()
        result: Any = None
        if self.is_root:
            with self.holding_errors():
                result = work()
        self.await_root()
        return result

    def await_root(self) -> None:
        """`settle`, for when rank 0 comes long after the others."""
        self.sleep_for_root()
        self.settle()

    def sleep_for_root(self) -> None:
        """A scheduler is fair, so ranks that spin would each get as much time as rank 0."""
        if self.is_root:
            for request in [self.comm.Isend(b"", rank, WAKE) for rank in range(1, self.size)]:
                wait(request)
        else:
            wait(self.comm.Irecv(bytearray(), 0, WAKE), idle=True)

    def settle(self) -> None:
        """Wait for all ranks, and raise the lowest rank's held error on all of them."""
        if failed := self._count_patiently(self.failure is not None):
            self._raise_failure(everywhere=failed == self.size)

    def _count_patiently(self, own: int) -> int:
        total = np.array([own], np.int64)
        wait(self.comm.Iallreduce(MPI.IN_PLACE, total))
        self.pulse += 1
        return int(total[0])

    def _raise_failure(self, everywhere: bool) -> None:
        cause, self.failure = self.failure, None
        first = self.comm.allreduce(self.size if cause is None else self.rank, MPI.MIN)
        report = None
        if cause is not None and self.rank == first:
            if isinstance(cause, MemoryError) and self.rounds.own == self.rounds.at_start:
                cause = InputError(
                    f"the study does not fit into the memory that it may use ({cause})"
                )
            plain = isinstance(cause, DsmdError) and (everywhere or self.is_root)
            classes = Changed, InputError, Stopped
            error_class = next((k for k in classes if isinstance(cause, k)), RunError)
            report = error_class(str(cause) if plain else explain(cause, self.rank))
        error = self.shared(self.comm.bcast(report, first))
        # contextlib would take an error that a StopIteration has caused for that StopIteration.
        raise error from (None if isinstance(cause, DsmdError | StopIteration) else cause)

    def shared(self, error: DsmdError) -> DsmdError:
        """Mark an error that every rank is about to raise, so that only rank 0 prints it."""
        error.shared_by, error.speaks, self._raised = self.size, self.is_root, error
        return error

    def broadcast(self, value: T) -> T:
        self._check_in()
        with waiting:
            return self._objects.bcast(value) if self.size > 1 else value

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0; an empty list elsewhere."""
        self._check_in()
        with waiting:
            return self.comm.gather(value) or []

    def of_all_agents(self, agents: Indices, values: Array, count: int) -> Array:
        """From this rank's values (agent, …) to all agents', in their order, on every rank."""
        self._check_in()
        whole = np.empty((count, *values.shape[1:]))
        with waiting:
            for members, own in self.comm.allgather((agents, values)):
                whole[members] = own
        return whole

    def scatter(self, values: Sequence[T] | None) -> T:
        self._check_in()
        with waiting:
            return self._objects.scatter(values)

    def collect(self, blocks: Sequence[Array]) -> Iterator[tuple[int, int, Array]]:
        """Yields (position in `blocks`, rank, array) on rank 0.

        Large arrays come one at a time, so that rank 0 never needs room for all of them.
        """
        if self._count_patiently(sum(block.nbytes for block in blocks)) <= GATHER_BYTES:
            everyone = self.gather(blocks)
            # Senders spin until they are acknowledged, which needs rank 0 to stay inside MPI.
            self._count_patiently(0)
            for rank, own in enumerate(everyone):
                yield from ((index, rank, block) for index, block in enumerate(own))
            return
        for index, block in enumerate(blocks):
            if not self.is_root:
                with waiting:
                    self._objects.ssend(block, 0)
                continue
            yield index, 0, block
            for rank in range(1, self.size):
                yield index, rank, self._receive(rank)

    def _receive(self, rank: int) -> Array:
        with waiting:
            return self._objects.recv(source=rank)

    def _reduce(self, values: ArrayLike, op: MPI.Op) -> Pooled:
        values = np.array(values, order="C")
        self._check_in()
        self.reduce_in_place(values, op)
        return values[()]

    def reduce_in_place(self, values: np.ndarray, op: MPI.Op = MPI.MAX) -> None:
        if self.polls:
            poll(self.comm.Iallreduce(MPI.IN_PLACE, values, op))
        else:
            waiting.call(self.comm.Allreduce, MPI.IN_PLACE, values, op)

    def swap(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each rank gets its count of these values, and gives as many back."""
        self._check_in()
        values, received = np.ascontiguousarray(values), np.empty(values.shape, values.dtype)
        wait(self.comm.Ialltoallv([values, counts.tolist()], [received, counts.tolist()]))
        return received

    def summing(self, values: Array) -> PendingCollective:
        """Sums in place, and in pieces, because MPI takes scratch space as large as the message."""
        flat = values.reshape(-1)
        for start in range(0, len(flat) if self.size > 1 else 0, PIECE):
            yield self.comm.Iallreduce(MPI.IN_PLACE, flat[start : start + PIECE], MPI.SUM)

    def voting(self, votes: np.ndarray) -> PendingCollective:
        """Takes the largest of each vote, in place."""
        yield self.comm.Iallreduce(MPI.IN_PLACE, votes, MPI.MAX)

    def gathering(self, values: Array, everyone: Array, sizes: Sequence[int]) -> PendingCollective:
        """Fills `everyone` on rank 0 with the ranks' values, one after another."""
        yield self.comm.Igatherv(values, [everyone, sizes] if self.is_root else None)

    def run(self, pending: PendingCollective) -> None:
        for request in pending:
            wait(request)
        self.pulse += 1

    def complete(self, work: Summing[T]) -> T:
        """Run it to its end, and wait for each of its sums."""
        totals = None
        while True:
            try:
                own = work.send(totals)
            except StopIteration as end:
                return end.value
            totals = type(own)(*(self.sum(np.asarray(x, float)) for x in own))

    def sum(self, values: ArrayLike) -> Pooled:
        return self._reduce(values, MPI.SUM)

    def max(self, values: ArrayLike) -> Pooled:
        return self._reduce(values, MPI.MAX)

    def min(self, values: ArrayLike) -> Pooled:
        return self._reduce(values, MPI.MIN)

    def sum_over_agents(self, values: Array, agents: int) -> Pooled:
        """Σ over the first axis and all ranks, with the same bits on any rank count.

        Terms are added as 64-bit integers, whose sum does not depend on their order.
        """
        largest = self.max(
            np.nan_to_num(np.abs(values).max(axis=0, initial=0), nan=np.inf, posinf=np.inf)
        )
        shift = 62 - agents.bit_length() - np.frexp(largest)[1]
        with np.errstate(invalid="ignore"):
            total = self.sum(np.rint(np.ldexp(values, shift)).astype(np.int64).sum(axis=0))
        return np.where(np.isfinite(largest), np.ldexp(total, -shift), np.nan)[()]

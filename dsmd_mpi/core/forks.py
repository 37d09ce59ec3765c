"""Shares work among forks of this process, which have its modules loaded already.

A pool of the standard library would hang if a fork or one of its threads could not be started.
"""

import ctypes
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import NoReturn, TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")
#: The option of prctl that names the signal which a process gets when its parent dies.
PR_SET_PDEATHSIG = 1


def _serve(work: Callable[[], object], pipe: Connection, parent: int) -> NoReturn:
    try:
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() == parent:  # it may have died before that call
            pipe.send(work())
    finally:
        os._exit(0)


def _start(work: Callable[[], object]) -> tuple[int, Connection]:
    (ours, theirs), parent = Pipe(duplex=False), os.getpid()
    with theirs, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
        child = os.fork()
        if child == 0:
            _serve(work, theirs, parent)
    return child, ours


def forked(work: Callable[[Item], Made], items: Sequence[Item], workers: int) -> list[Made]:
    """`work` of each item. This process does its own share, and that of any fork which fails."""
    workers = max(1, min(workers, len(items))) if sys.platform == "linux" else 1

    def share(first: int) -> dict[int, Made]:
        return {k: work(items[k]) for k in range(first, len(items), workers)}

    forks = []
    made: dict[int, Made] = {}
    try:
        with suppress(OSError):
            for first in range(1, workers):
                forks.append(_start(partial(share, first)))
        made |= share(0)
        for _, pipe in forks:
            with suppress(EOFError, OSError):
                made |= pipe.recv()
    finally:
        for child, pipe in forks:
            pipe.close()
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
    return [made[k] if k in made else work(item) for k, item in enumerate(items)]

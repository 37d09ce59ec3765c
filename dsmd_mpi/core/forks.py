"""Shares work among forks of this process, which have its modules loaded already."""

import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing import get_context
from typing import TypeVar

Item = TypeVar("Item")
Made = TypeVar("Made")


def forked(work: Callable[[Item], Made], items: Sequence[Item], workers: int) -> list[Made]:
    """`work` of each item. Where forks are unsafe or fail, this process does it all."""
    workers = min(workers, len(items))
    if workers > 1 and sys.platform == "linux":
        with suppress(OSError, BrokenProcessPool), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            with ProcessPoolExecutor(workers, get_context("fork")) as pool:
                return list(pool.map(work, items))
    return list(map(work, items))

"""A container's limits, in either version of cgroups. Each enclosing group's limit holds too."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import accumulate
from os.path import join

MEMBERSHIP, MOUNT = "/proc/self/cgroup", "/sys/fs/cgroup"


def _settings(controller: str, new: list[str], old: list[str]) -> Iterator[tuple[str, list[int]]]:
    """Each group that sets these files, with their numbers. No limit is `max` or −1."""
    with suppress(OSError), open(MEMBERSHIP) as groups:
        for line in groups:
            _, controllers, group = line.strip().split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            top = join(MOUNT, controller if controllers else "")
            for folder in accumulate([top, *filter(None, group.split("/"))], join):
                with suppress(OSError, ValueError):
                    numbers: list[int] = []
                    for name in old if controllers else new:
                        with open(join(folder, name)) as stream:
                            numbers += map(int, stream.read().split())
                    if min(numbers) > 0:
                        yield folder, numbers


def memory_groups() -> dict[tuple[int, int], int]:
    """Each limit, by its group's device and inode: containers all call their own group "/".

    Above `memory.high` a job is not killed, but it is slowed to a crawl.
    """
    limits: dict[tuple[int, int], int] = {}
    for new, old in ("memory.max", ["memory.limit_in_bytes"]), ("memory.high", []):
        for folder, (limit,) in _settings("memory", [new], old):
            group = os.stat(folder).st_dev, os.stat(folder).st_ino
            limits[group] = min(limit, limits.get(group, limit))
    return limits


def memory_limits() -> list[int]:
    return list(memory_groups().values())


@cache
def cpu_quota() -> int:
    """The cores' worth of time that this process and its neighbours may use, rounded up."""
    pairs = _settings("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min((math.ceil(quota / period) for _, (quota, period) in pairs), default=sys.maxsize)

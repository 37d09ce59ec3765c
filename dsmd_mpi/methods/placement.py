"""What a method may know of its agents: their numbers, their neighbours and their randomness."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.presence import Attendance
from dsmd_mpi.core.randomness import Purpose, address, refine

T = TypeVar("T")


def _generator(key: np.uint64, t: int) -> "np.random.Generator":
    return np.random.Generator(np.random.Philox(key=np.array([key, t], np.uint64)))


class Placement(NamedTuple):
    """The agents of one rank."""

    agents: Indices
    #: Found only when asked for, as one hub would make the table huge.
    neighbours: Callable[[], Indices]
    seed: int
    attendance: Attendance | None = None

    def generators(self, t: int) -> "list[np.random.Generator]":
        keys = refine(address(self.seed, Purpose.METHOD), self.agents)
        return [_generator(key, t) for key in keys]

    def link_generators(self, t: int) -> "list[list[np.random.Generator]]":
        ends = np.broadcast_arrays(self.agents[:, None], self.neighbours())
        keys = refine(
            refine(address(self.seed, Purpose.LINK), np.maximum(*ends)), np.minimum(*ends)
        )
        return [[_generator(key, t) for key in own] for own in keys]

    def common_generator(self, t: int) -> "np.random.Generator":
        return _generator(address(self.seed, Purpose.COMMON)[0], t)


class Derived(Generic[T]):
    """A property that gives way to a subclass's own attribute of the same name."""

    def __init__(self, function: Callable[..., T]) -> None:
        self._function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: object, owner: type) -> T:
        return self if instance is None else self._function(instance)  # type: ignore[return-value]

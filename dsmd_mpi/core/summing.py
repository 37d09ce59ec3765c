"""How mathematics that knows no MPI asks for a sum over the ranks."""

from collections.abc import Generator
from typing import Any, TypeVar

T = TypeVar("T")
#: Yields this rank's arrays in a named tuple, and gets it back with their sums over the ranks.
Summing = Generator[Any, Any, T]


def summed(own: T) -> Summing[T]:
    """`total = yield from summed(own)`"""
    return (yield own)

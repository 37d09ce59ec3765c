"""What a method that owns its round may `yield`. Arrays are (agent on this rank, repeat, width)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, Mask


class Request:
    """One exchange. All ranks must yield the same kinds and widths, in the same order."""

    __slots__ = ("arrays",)

    def __init__(self, *arrays: ArrayLike) -> None:
        self.arrays = arrays


class OverLinks(Request):
    """A request that the links carry."""

    __slots__ = ("bits",)

    def __init__(self, *arrays: ArrayLike, bits: ArrayLike | None = None) -> None:
        self.arrays, self.bits = arrays, bits


class Mix(OverLinks):
    """Gives a tuple with Σ_j P(t)_ij a_j for each array a, in double precision.

    On one-way links that is push-sum's ratio, and a round may have only one `Mix`.

    Args:
        arrays: Each is (agent, repeat, width), real or complex.
        bits: What `bytes_sent` counts for an agent's message on each active link: one number, or
            (agent, repeat). By default, the size of the arrays in their own types.

    Example:
        >>> class Rarely(Method):
        ...     needs = Needs(sigma=False)
        ...     def round(self, cost, t):
        ...         self.w = self.descend(cost.gradient(self.w), 0.1)
        ...         if t % 5 == 0:
        ...             (self.w,) = yield Mix(self.w)
        >>> solve(lambda w, agent: w - agent, dim=1, agents=3, method=Rarely, quiet=True).w.round(3)
        array([1.])
    """


class Sum(Request):
    """Gives a tuple with each array's sum over all agents that are present, as (repeat, width).

    Args:
        arrays: Each is (agent, repeat, width), real or complex.

    Example:
        >>> class Pooled(Method):
        ...     needs = Needs(sigma=False)
        ...     def round(self, cost, t):
        ...         (g,) = yield Sum(cost.gradient(self.w))
        ...         self.w = self.w - g / 3
        >>> solve(lambda w, agent: w - agent, dim=1, agents=3, method=Pooled, quiet=True).w
        array([1.])
    """


class Neighbours(OverLinks):
    """Gives an inbox with each neighbour's own arrays, in the order of `Method.neighbours`.

    The inbox has `values`, a tuple of arrays (agent, neighbour, repeat, width); `active` and
    `weights`, which are (agent, neighbour, repeat); and `own_weight`, which is (agent, repeat).
    The values keep their types. Where a link is not active, its values and its weight are 0.
    Its `present` (agent, neighbour) says which neighbours are present.

    Args:
        arrays: Each is (agent, repeat, width). On two-way links it may be (agent, neighbour,
            repeat, width), which gives each neighbour its own part.
        bits: As for `Mix`.

    Example:
        >>> class Largest(Method):
        ...     needs = Needs(sigma=False)
        ...     def round(self, cost, t):
        ...         inbox = yield Neighbours(self.w + (t == 1) * self.agents[:, None, None])
        ...         self.w = np.maximum(self.w, inbox.values[0].max(axis=1))
        >>> solve(lambda w: w, dim=1, agents=3, method=Largest, quiet=True).w
        array([2.])
    """


class _Fields(NamedTuple):
    """Released programs may unpack an inbox into just these four."""

    values: tuple[np.ndarray, ...]
    active: Mask
    weights: Array
    own_weight: Array


class Inbox(_Fields):
    """What `Neighbours` gives."""

    #: (agent, neighbour): whether that neighbour is present, be its link active or not.
    present: Mask

"""The round that most mirror-descent methods share."""

import math
from collections.abc import Sequence

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.kernels.steps import accumulate
from dsmd_mpi.methods.base import Method


class Plain(Method):
    """total += weight(t)·w; z = mirror step with η(t); w ← Σ_j P(t)_ij z_j.

    A subclass defines its step size, its averaging weights and `next_turn`.
    """

    #: Set in a class's own body, never inherited, if its step and weight depend on t alone. A
    #: kernel may then run the rounds up to `next_turn`, unless the class has changed the round.
    scheduled = False
    #: Whether it has the running sum, which `start` must then create.
    keeps_total = True
    total: Array
    pulls_apart = True

    def weight_in_total(self, t: int) -> float:
        """The weight of w_t in `total`."""
        return 1

    def next_turn(self) -> float:
        """The next round in which `receive` does more than take the mixed z."""
        return math.inf

    def send(self, g: Array, t: int) -> Sequence[Array]:
        if self.keeps_total:
            accumulate(self.total, self.w, self.weight_in_total(t))
        return super().send(g, t)

"""DSMD: Algorithm 1 of Yuan, Hong, Ho and Jiang."""

from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.kernels.steps import accumulate
from dsmd_mpi.methods.base import Method


class Dsmd(Method):
    """z = mirror step with η = 1/(σ_F t); w ← Σ_j P(t)_ij z_j. The estimate is mean(w_1 … w_T)."""

    name = "dsmd"
    label = "DSMD"
    state = declared("total")

    def start(self) -> None:
        self.total = np.zeros_like(self.w)

    def send(self, g: Array, t: int) -> Sequence[Array]:
        accumulate(self.total, self.w, 1)
        z = self.descend(g, self.eta(t) / self.mass)
        return (z,)

    def estimate(self, t: int) -> Array:
        return self.total / t

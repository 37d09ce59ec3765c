"""DSMD: Algorithm 1 of Yuan, Hong, Ho and Jiang."""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.methods.plain import Plain


class Dsmd(Plain):
    """z = mirror step with η = 1/(σ_F t); w ← Σ_j P(t)_ij z_j. The estimate is mean(w_1 … w_T).

    Algorithm 1 of [Yuan, Hong, Ho and Jiang](https://arxiv.org/abs/1610.04702).
    """

    name = "dsmd"
    label = "DSMD"
    theorem = 1
    scheduled = True
    state = declared("total")

    def start(self) -> None:
        self.total = np.zeros_like(self.w)

    def estimate(self, t: int) -> Array:
        return self.total / t

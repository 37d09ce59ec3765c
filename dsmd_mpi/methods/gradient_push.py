"""Stochastic gradient-push (Nedić and Olshevsky, 2016)."""

from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.kernels.steps import accumulate
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs


class GradientPush(Method):
    """Push-sum descent with η = 4/(σ̄t). The estimate weights each w_t by t − 1.

    The original is unconstrained; on a set, each step is projected.
    """

    name = "gradient-push"
    label = "Gradient-push"
    pulls_apart = True
    needs = Needs(euclidean=True)
    state = declared("total")

    def start(self) -> None:
        self.total = np.zeros_like(self.w)

    def sigma(self) -> float:
        return self.setting.sigma_mean

    def own_step(self, t: int) -> float:
        return 4 / (self.sigma() * t)

    def send(self, g: Array, t: int) -> Sequence[Array]:
        accumulate(self.total, self.w, t - 1)
        return super().send(g, t)

    def estimate(self, t: int) -> Array:
        return self.total / (t * (t - 1) / 2) if t > 1 else self.w

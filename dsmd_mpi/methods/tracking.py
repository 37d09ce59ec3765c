"""Mirror descent along a tracked network gradient."""

from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs


class Tracking(Method):
    """y_t = Σ_j P_ij y_j + g_t − g_{t−1} follows the mean gradient, and the step 1/(σ̄t) goes
    along y, so no agent pulls toward its own minimiser. The estimate is the last iterate.

    Under push-sum `self.y` holds y/p, which mixes exactly as z does.
    """

    name = "tracking"
    label = "Tracking"
    advice = MappingProxyType({"masked": "which removes the pull between the agents"})
    needs = Needs(corrects_bias=True, fixed_agents=True)
    state = declared("y g")
    vectors = 2
    warm = "y", "g"

    def start(self) -> None:
        self.y = np.zeros_like(self.w)
        self.g = np.zeros_like(self.w)

    def carried(self) -> dict[str, Array]:
        """A new run starts with masses of 1."""
        return super().carried() | {"y": self.y * self.mass}

    def sigma(self) -> float:
        return self.setting.sigma_mean

    def send(self, g: Array, t: int) -> Sequence[Array]:
        self.y += (g - self.g) / self.mass
        self.g = g
        z = self.descend(self.y, self.eta(t))
        return z, self.y

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        self.w, self.y = mixed

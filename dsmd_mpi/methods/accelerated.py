"""Accelerated gradient tracking (Li and Lin, 2021), with a projection and a rule for noise."""

import math
from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs

#: α·L is at most 15·gap², or momentum outruns mixing; at most 0.25·(1 + λ_min)², or the iterates
#: oscillate; and at most 0.5·activity², or an agent with idle links diverges.
GAP_FACTOR, SWING_FACTOR, ACTIVITY_FACTOR = 15.0, 0.25, 0.5
#: Under noise θ ≤ 2/t, so that the error falls as 1/t and does not stall at a noise floor.
NOISY_MOMENTUM = 2.0


class Accelerated(Method):
    """With step α, mean curvature μ, θ = √(μα)/2 and k = μα/θ, the oracle is asked at y:

        y = θz + (1 − θ)x;                       s = Ps + g − g_before
        z = Π((P(ky + z) − (α/θ)·s) / (1 + k));  x = θz + (1 − θ)·Px

    The estimate is x, and `self.w` is y.
    """

    name = "accelerated"
    label = "Accelerated"
    needs = Needs(
        "gradient",
        sigma_always=True,
        smoothness=True,
        euclidean=True,
        two_way_links=True,
        prompt_links=True,
        fixed_agents=True,
    )
    state = declared("x z s g change")
    vectors = 3
    warm = "s", "g"

    def start(self) -> None:
        self.x = self.z = self.w
        self.s = self.g = np.zeros_like(self.w)

    def sigma(self) -> float:
        return self.setting.sigma_mean

    def own_step(self, t: int) -> float:
        setting = self.setting
        assert setting.smoothness is not None
        share = min(
            GAP_FACTOR * (1 - setting.mixing_rate) ** 2,
            SWING_FACTOR * (1 + min(0.0, setting.least_eigenvalue)) ** 2,
            ACTIVITY_FACTOR * setting.activity**2,
        )
        fading = (2 * NOISY_MOMENTUM / t) ** 2 / self.sigma() if setting.noisy else math.inf
        return min(share / setting.smoothness, fading)

    def _theta(self, t: int) -> float:
        return min(1.0, math.sqrt(self.sigma() * self.eta(t)) / 2)

    def send(self, g: Array, t: int) -> Sequence[Array]:
        self.change, self.g = g - self.g, g
        k = self.sigma() * self.eta(t) / self._theta(t)
        return self.s, k * self.w + self.z, self.x

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        alpha, theta = self.eta(t), self._theta(t)
        k = self.sigma() * alpha / theta
        self.s = mixed[0] + self.change
        self.z = self.setting.domain.project((mixed[1] - alpha / theta * self.s) / (1 + k))
        self.x = theta * self.z + (1 - theta) * mixed[2]
        self.w = theta * self.z + (1 - theta) * self.x

    def estimate(self, t: int) -> Array:
        return self.x

"""Accelerated gradient tracking (Li and Lin, 2021), with a projection and a rule for noise."""

import math
from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.methods.base import Method

#: α·L is this times the network's spectral gap, and at most `LONGEST`.
GAP_SHARE, LONGEST = 1.0, 0.25
#: Under noise θ is at most this over t, which turns the floor of a constant step into 1/t.
NOISY_MOMENTUM = 2.0


class Accelerated(Method):
    """With step α, mean curvature μ, θ = √(μα)/2 and k = μα/θ, the oracle is asked at y:

        y = θz + (1 − θ)x;                       s = Ps + g − g_before
        z = Π((P(ky + z) − (α/θ)·s) / (1 + k));  x = θz + (1 − θ)·Px

    The estimate is x, and `self.w` is y.
    """

    name = "accelerated"
    label = "Accelerated"
    vectors = 3
    euclidean = True
    needs_smoothness = True
    needs_two_way_links = True
    needs_whole_gradient = True
    needs_prompt_links = True

    def start(self) -> None:
        self.x = self.z = self.w
        self.s = self.g = np.zeros_like(self.w)

    def sigma(self) -> float:
        return self.setting.sigma_mean

    def own_step(self, t: int) -> float:
        assert self.setting.smoothness is not None
        alpha = min(LONGEST, GAP_SHARE * (1 - self.setting.mixing_rate)) / self.setting.smoothness
        if self.setting.noisy:
            return min(alpha, (2 * NOISY_MOMENTUM / t) ** 2 / self.sigma())
        return alpha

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

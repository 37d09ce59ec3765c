"""Ratio consensus for sensors (Xiao, Boyd and Lall, 2005)."""

from collections.abc import Sequence
from types import MappingProxyType

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs


class RatioConsensus(Method):
    """The agents mix s = a·b and p = a, and w is the projection of s/p.

    It needs no step, and converges at the mixing rate whatever the weights a. Each call of the
    oracle shows a·b once. Under noise, s follows the running mean of those readings.
    """

    name = "ratio-consensus"
    label = "Ratio consensus"
    tunes_itself = True
    advice = MappingProxyType(dict.fromkeys(("sensors", "masked"), "which needs no step"))
    needs = Needs(
        sigma=False,
        euclidean=True,
        step_rule=False,
        corrects_bias=True,
        curvatures=True,
        fixed_agents=True,
    )
    state = declared("s p reading origin")
    extra_numbers = 1

    def start(self) -> None:
        """b is measured from a point nearby, which keeps the digits of readings far from 0."""
        origin = self.setting.origin
        self.origin = self.w if origin is None else np.broadcast_to(origin, self.w.shape).copy()
        self.s, self.reading = np.zeros((2, *self.w.shape))
        self.p = np.broadcast_to(self._curvatures(), (*self.w.shape[:2], 1)).copy()

    def _curvatures(self) -> Array:
        return np.reshape(np.asarray(self.setting.curvatures), (-1, 1, 1))

    def send(self, g: Array, t: int) -> Sequence[Array]:
        change = (self._curvatures() * (self.w - self.origin) - g - self.reading) / t
        self.reading = self.reading + change
        return self.s + change / self.mass, self.p

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        self.s, self.p = mixed
        is_positive = self.p > 0  # a late or rounded message can make p negative for a while
        ratio = self.origin + self.s / np.where(is_positive, self.p, 1.0)
        self.w = np.where(is_positive, self.setting.domain.project(ratio), self.w)

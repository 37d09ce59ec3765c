"""PG-EXTRA (Shi, Ling, Wu and Yin, 2015)."""

from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs


class PgExtra(Method):
    """z ← z − w + (I + P)/2 · (2w − w_before) − (ηg − ηg_before); w ← projection of z.

    η must be below (1 + λ_min(P))/L. The own step, min P_ii / L, is at most half of that.
    """

    name = "pg-extra"
    label = "PG-EXTRA"
    needs = Needs(
        sigma=False,
        smoothness=True,
        euclidean=True,
        fixed_graph=True,
        prompt_links=True,
        fixed_agents=True,
    )
    state = declared("z w_before move")

    def start(self) -> None:
        self.z = self.w_before = self.w
        self.move = np.zeros_like(self.w)

    def own_step(self, t: int) -> float:
        assert self.setting.smoothness is not None
        return self.setting.self_weight / self.setting.smoothness

    def send(self, g: Array, t: int) -> Sequence[Array]:
        move = self.eta(t) * g
        message = 2 * self.w - self.w_before
        self.z = self.z - self.w + message / 2 - (move - self.move)
        self.w_before, self.move = self.w, move
        return (message,)

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        self.z += mixed[0] / 2
        self.w = self.setting.domain.project(self.z)

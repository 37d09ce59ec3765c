"""NIDS (Li, Shi and Yan, 2019)."""

from collections.abc import Sequence

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.methods.pg_extra import PgExtra


class Nids(PgExtra):
    """z ← z − w + (I + P)/2 · (2w − w_before − ηg + ηg_before); w ← projection of z.

    PG-EXTRA with the gradients inside the mixing, which frees the step 1/L from the network.
    """

    name = "nids"
    label = "NIDS"

    def own_step(self, t: int) -> float:
        assert self.setting.smoothness is not None
        return 1 / self.setting.smoothness

    def send(self, g: Array, t: int) -> Sequence[Array]:
        move = self.eta(t) * g
        message = 2 * self.w - self.w_before - (move - self.move)
        self.z = self.z - self.w + message / 2
        self.w_before, self.move = self.w, move
        return (message,)

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        # The first step is z = w − ηg with no mixing, and z holds half of that already.
        super().receive([self.z * 2] if t == 1 else mixed, t)

"""Distributed stochastic projected subgradient (Nedić, Ozdaglar and Parrilo, 2010)."""

from collections.abc import Sequence

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.methods.needs import Needs
from dsmd_mpi.methods.plain import Plain


class Dsps(Plain):
    """z = projection of w − ηg with η = 1/(σ_F √t). The estimate is the last z."""

    name = "dsps"
    label = "DSPS"
    scheduled, keeps_total = True, False
    needs = Needs(euclidean=True)
    state = declared("z")

    def own_step(self, t: int) -> float:
        return 1 / (self.sigma() * t**0.5)

    def send(self, g: Array, t: int) -> Sequence[Array]:
        (self.z,) = super().send(g, t)
        return (self.z,)

    def estimate(self, t: int) -> Array:
        return self.z

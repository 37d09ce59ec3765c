"""MAMD (Rabbat, 2015), reconstructed from the paper's description and not from Rabbat's text."""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.methods.needs import Needs
from dsmd_mpi.methods.plain import Plain


class Mamd(Plain):
    """z = projection of w − ηg with η = 2/(σ_F (t+1)). The estimate weights each w_t by t."""

    name = "mamd"
    label = "MAMD"
    scheduled = True
    needs = Needs(euclidean=True)
    state = declared("total")

    def start(self) -> None:
        self.total = np.zeros_like(self.w)

    def own_step(self, t: int) -> float:
        return 2 / (self.sigma() * (t + 1))

    def weight_in_total(self, t: int) -> float:
        return t

    def estimate(self, t: int) -> Array:
        return self.total / (t * (t + 1) / 2)

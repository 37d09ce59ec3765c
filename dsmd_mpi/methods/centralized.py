"""A yardstick, not a network method: it averages all gradients with a global reduction."""

from collections.abc import Sequence

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs


class Centralized(Method):
    """Mirror descent along the mean gradient with η = 1/(σ̄t). The estimate is the last iterate."""

    name = "centralized"
    label = "Centralized (yardstick)"
    needs = Needs(pooled=True, fixed_agents=True)

    def sigma(self) -> float:
        return self.setting.sigma_mean

    def send(self, g: Array, t: int) -> Sequence[Array]:
        return (g,)

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        self.w = self.descend(mixed[0], self.eta(t))

"""Projected steps that find their own length, with a dual that cancels each agent's pull."""

from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.core.epochs import FIRST_EPOCH
from dsmd_mpi.core.state import declared
from dsmd_mpi.kernels.steps import accumulate
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs

FIRST_DISTANCE = 1e-4
#: The share of ‖y‖² that always counts, so that ηy cannot swamp the digits of w.
LEAST_SHARE = 1e-12
#: Stands for the endless step of an agent that has seen only zeros.
ENDLESS = 1e200
KEPT_EPOCHS = 3
#: After an epoch ρ is at most this many times the way that w went in it.
REACH, DEEPEST_CUT = 6.0, 1e-2


def _norms(x: Array) -> Array:
    return np.sqrt(squared_norms(x))[..., None]


def _over(top: Array, bottom: Array) -> Array:
    """The ratio, and 0 where the bottom is."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


class Adaptive(Method):
    """With y = g + u, and Π the projection:

        ρ = max(ρ, ‖w − w_1‖);   v ← v + ‖(w − Π(w − ηy))/η‖²   with the last η
        η = ρ/√v;                z = Π(w − ηy)
        u ← u − Σ_j P_ij (z_j − z_i) / (2·max(η_i, η_j));   w, v and ρ are mixed

    After each epoch a ρ that far exceeds the way still being made is cut, with η kept, so that
    a long journey does not keep the steps long once it is over.

    The estimate is the mean of w over this epoch and the three before: at least the last 7/8.
    """

    name = "adaptive"
    label = "Adaptive"
    needs = Needs(
        sigma=False,
        euclidean=True,
        step_rule=False,
        two_way_links=True,
        prompt_links=True,
        flows=True,
    )
    state = declared("first before u rho v last_eta total earlier", common="length ends_at")
    extra_numbers = 3

    def start(self) -> None:
        self.first, self.before, self.u = self.w, self.w, np.zeros_like(self.w)
        self.rho = FIRST_DISTANCE * (1 + _norms(self.w))
        self.v, self.last_eta = np.zeros_like(self.rho), np.zeros_like(self.rho)
        self.total = np.zeros_like(self.w)
        self.earlier = np.zeros((*self.w.shape, KEPT_EPOCHS))
        self.length = self.ends_at = FIRST_EPOCH

    def send(self, g: Array, t: int) -> Sequence[Array]:
        accumulate(self.total, self.w, 1)
        y = g + self.u
        size = _norms(y)
        self.rho = np.maximum(self.rho, _norms(self.w - self.first))
        eta = np.where(self.last_eta > 0, self.last_eta, _over(self.rho, size))
        self.v = self.v + _over(_norms(self.w - self.descend(y, eta)), eta) ** 2
        self.v += LEAST_SHARE * size**2
        self.last_eta = eta = _over(self.rho, np.sqrt(self.v))
        numbers = np.concatenate([np.where(eta > 0, eta, ENDLESS), self.v, self.rho], axis=-1)
        return self.descend(y, eta), numbers

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        self.w, numbers, flows = mixed
        self.v, self.rho = numbers[..., 1:2], numbers[..., 2:]
        accumulate(self.u, flows, -0.5)
        if t == self.ends_at:
            self.earlier = np.concatenate([self.earlier[..., 1:], self.total[..., None]], axis=-1)
            self.total.fill(0.0)
            self.length *= 2
            self.ends_at += self.length
            self._forget_the_journey()

    def _forget_the_journey(self) -> None:
        share = _over(REACH * _norms(self.w - self.before), self.rho)
        share = np.where(share > 0, np.clip(share, DEEPEST_CUT, 1.0), 1.0)
        self.first = self.w + share * (self.first - self.w)
        self.rho, self.v, self.before = share * self.rho, share**2 * self.v, self.w

    def estimate(self, t: int) -> Array:
        forgotten = max(0, (self.length >> KEPT_EPOCHS) - FIRST_EPOCH)
        return (self.total + self.earlier.sum(axis=-1)) / (t - forgotten)

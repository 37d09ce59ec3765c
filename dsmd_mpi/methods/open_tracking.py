"""Gradient tracking for agents that come and go."""

from collections.abc import Generator
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.state import declared
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Needs
from dsmd_mpi.methods.requests import Inbox, Neighbours

if TYPE_CHECKING:
    from dsmd_mpi.costs.objective import RoundCost

#: ηL is twice the spectral gap, as a longer step slows the agents' agreement, within these limits.
GAP_FACTOR, SHORTEST, LONGEST = 2.0, 0.02, 0.5
#: Where links take turns, it diverges once ηL exceeds the gap of those present. A ring that loses
#: an agent keeps a quarter of its gap.
TURNS_FACTOR = 0.2


class OpenTracking(Method):
    """Tracking with a constant step η, in which each link remembers what it has carried:

        y_i = g_i + Σ_j φ_ij;              z_i = projection of w_i − η y_i
        w_i ← Σ_j P_ij z_j;                φ_ij ← φ_ij + P_ij (y_j − y_i)
        φ_ij ← 0   if i or j is absent

    As φ_ij = −φ_ji, the trackers y of those present add up to their gradients, whoever has left.
    """

    name = "open-tracking"
    label = "Open tracking"
    advice = MappingProxyType(
        dict.fromkeys(("moving", "masked"), "with a constant --step or the costs' --smoothness")
    )
    needs = Needs(
        sigma=False, smoothness=True, euclidean=True, two_way_links=True, one_exchange=True
    )
    state = declared("flows")

    def start(self) -> None:
        self.flows = np.zeros((*self.neighbours.shape, *self.w.shape[1:]))

    def sigma(self) -> float:
        return self.setting.sigma_mean

    def own_step(self, t: int) -> float:
        setting = self.setting
        assert setting.smoothness is not None
        gap = 1 - setting.mixing_rate
        share = TURNS_FACTOR * gap if setting.takes_turns else max(SHORTEST, GAP_FACTOR * gap)
        # The iterates oscillate from about ηL = 2(1 + λ_min) on.
        return min(share, LONGEST, 1 + setting.least_eigenvalue) / setting.smoothness

    def round(self, cost: "RoundCost", t: int) -> Generator[Neighbours, Inbox, None]:
        y = cost.gradient(self.w) + self.flows.sum(axis=1)
        z = self.descend(y, self.eta(t))
        inbox = yield Neighbours(z, y)
        (their_z, their_y), weights = inbox.values, inbox.weights[..., None]
        self.w = z + (weights * (their_z - z[:, None])).sum(axis=1)
        self.flows += weights * (their_y - y[:, None])
        self.flows[~(self.present[:, None] & inbox.present)] = 0.0

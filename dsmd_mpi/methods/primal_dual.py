"""Proximal mirror steps on each agent's rows, with a dual that cancels its pull."""

import math
from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.methods.base import Method

#: Above 1 the method diverges.
RELAXATION = 0.9
FIRST_WEIGHT, BALANCE, LONE_WEIGHT = 0.1, 1.5, 3e-3
FIRST_RETUNING = 16
#: Retuning and the mean of the duals look back over one part in this many of the run.
MEMORY = 8


def retunes_after(t: int) -> bool:
    """After round 16, and then whenever 16 more rounds and an eighth more have passed."""
    due = FIRST_RETUNING
    while due < t:
        due += max(FIRST_RETUNING, due // MEMORY)
    return due == t


class PrimalDual(Method):
    """In the metric H = r·M, where M is the pooled XᵀX/N + λI:

        x    = argmin F_i(x) + u·x + ½‖x − w‖²_H       approximately, warm-started
        move = Σ_j P_ij x_j − x
        w    = x + 0.9·move;    u ← u − 0.9·H·move     so Σ u stays 0

    The estimate is x, with the set and the ℓ1 term's zeros imposed exactly.
    """

    name = "primal-dual"
    label = "Primal-dual"
    euclidean = True
    needs_sigma = False
    needs_two_way_links = True
    needs_prompt_links = True
    takes_step_rule = False
    #: The attributes (repeat, row) whose duals give lower bounds. At a kink of the loss α keeps
    #: jittering, and its recent mean gives the better one.
    duals = "alpha", "mean_alpha"

    def start(self) -> None:
        assert self.setting.local_step is not None
        self.local = self.setting.local_step
        self.r = FIRST_WEIGHT
        self.u, self.z = np.zeros_like(self.w), np.zeros_like(self.w)
        self.inside = self.w_before = self.w
        self.u_before = self.u
        self.alpha, self.mean_alpha = np.zeros((2, self.w.shape[1], self.local.learning.rows.count))

    def send(self, g: Array, t: int) -> Sequence[Array]:
        b = self.r * self.local.metric.times(self.w) - self.u
        self.w, self.inside = self.local.take(b, self.r, self.alpha, self.z, t)
        self.mean_alpha += min(1.0, MEMORY / t) * (self.alpha - self.mean_alpha)
        return (self.w,)

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        move = RELAXATION * (mixed[0] - self.w)
        self.w = self.w + move
        self.u = self.u - self.r * self.local.metric.times(move)

    def estimate(self, t: int) -> Array:
        return self.inside

    def changes(self) -> Array:
        """(agent, 2): ‖Δu‖² in the norm of M⁻¹ and ‖Δw‖² in that of M, since the last retuning."""
        metric, du, dw = self.local.metric, self.u - self.u_before, self.w - self.w_before
        return np.stack([du * metric.solve(du), dw * metric.times(dw)], axis=1).sum(axis=(2, 3))

    def retune(self, dual: float, primal: float) -> None:
        """Move r halfway to where u and w travel alike, given all agents' `changes`."""
        if 0 < dual < math.inf and 0 < primal < math.inf:
            self.r = math.sqrt(self.r * BALANCE * math.sqrt(dual / primal))
        elif dual == 0:  # a lone agent, whose proximal term only holds it back
            self.r = max(self.r / 2, LONE_WEIGHT)
        self.w_before, self.u_before = self.w, self.u

"""Regularised learning: F_i(w) = (m/N) Σ loss over agent i's rows + (λ/2)‖w‖² + λ₁‖w‖₁."""

import math

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, squared_norms
from dsmd_mpi.core.randomness import Purpose, refine, uniforms
from dsmd_mpi.objectives.base import Batch, Objective
from dsmd_mpi.objectives.rows.losses import Loss
from dsmd_mpi.objectives.rows.matrix import Rows

#: Row numbers drawn at once.
BLOCK = 2**13


class Learning(Objective):
    """The oracle samples `samples` of the agent's own rows, with replacement.

    `rows` holds this rank's agents one after another, `counts` rows each. `y` has the rows'
    targets, once for each model, and `row_weight` is m/N.
    """

    def __init__(
        self,
        rows: Rows,
        y: Array,
        counts: Indices,
        row_weight: float,
        loss: Loss,
        l2: float,
        samples: int,
        batch: Batch,
        l1: float = 0.0,
    ) -> None:
        self.rows, self.y, self.counts, self.row_weight = rows, np.atleast_2d(y), counts, row_weight
        self.loss, self.l2, self.l1, self.batch, self._samples = loss, l2, l1, batch, samples
        self.starts = counts.cumsum() - counts
        #: Each agent's first row and the end of its rows.
        self.spans = list(zip(self.starts.tolist(), counts.cumsum().tolist(), strict=True))
        #: The model of each repeat.
        self.models = np.arange(batch.shape[1]) % batch.models
        self._sample_weight = (row_weight * counts / samples)[:, None, None]
        self._keys = batch.keys(Purpose.BATCH)
        self._rounds = max(1, BLOCK // (len(counts) * batch.realizations * samples))
        self._first = -self._rounds

    def _chosen(self, t: int) -> tuple[Indices, Array]:
        """The rows of round t (agent, repeat, sample), and their targets."""
        if not 0 <= t - self._first < self._rounds:
            keys = refine(self._keys, np.arange(t, t + self._rounds)[:, None])
            u = uniforms(keys, self.batch.realizations * self._samples)
            rows = (u * self.counts[:, None]).astype(np.intp) + self.starts[:, None]
            rows = rows.reshape(*keys.shape, -1, self._samples)
            self._block, self._first = rows.repeat(self.batch.levels, axis=2), t
            self._targets = self.y[self.models[:, None], self._block]
        return self._block[t - self._first], self._targets[t - self._first]

    def gradient(self, w: Array, t: int) -> Array:
        chosen, y = self._chosen(t)
        g = self.rows.combine(chosen, w, lambda u: self.loss.slope(u, y) * self._sample_weight)
        return self._regularised(g, w)

    def whole_gradient(self, w: Array, t: int, noise: Array | None) -> Array:
        """From all of each agent's rows."""
        g = np.empty(w.shape)
        for agent, (start, stop) in enumerate(self.spans):
            chosen = np.tile(np.arange(start, stop), (w.shape[1], 1))
            u = self.rows.products(chosen, w[agent])
            slopes = self.loss.slope(u, self.y[self.models, start:stop])
            g[agent] = self.rows.sums(chosen, slopes * self.row_weight)
        return self._regularised(g if noise is None else g + noise, w)

    def _regularised(self, g: Array, w: Array) -> Array:
        g += self.l2 * w
        if self.l1:
            g += self.l1 * np.sign(w)
        return g

    def penalty(self, w: Array) -> Array:
        return self.l2 / 2 * squared_norms(w) + self.l1 * np.abs(w).sum(axis=-1)

    def value(self, points: Array) -> Array:
        losses = [self.losses_at(w, k % len(self.y)).sum() for k, w in enumerate(points)]
        return np.array(losses) + len(self.counts) * self.penalty(points)

    def losses_at(self, w: Array, model: int = 0) -> Array:
        """Each agent's F_i(w) without the penalty."""
        return self._by_agent(self.loss.value(self.rows.predict(w), self.y[model]))

    def smoothness(self) -> Array | None:
        """A Lipschitz constant of each agent's gradient, from the trace of its Hessian."""
        if self.loss.curvature is None or self.l1:
            return None
        return self.loss.curvature * self._by_agent(self.rows.squared_norms()) + self.l2

    def gradient_bounds(self, reach: float) -> Array:
        """A bound on each agent's √E‖g‖² wherever ‖w‖ ≤ reach."""
        squares = self.rows.squared_norms()
        if not self.loss.unit_slope:
            squares *= (np.sqrt(squares) * reach + np.abs(self.y[0])) ** 2
        penalty = self.l2 * reach + self.l1 * math.sqrt(self.rows.dim)
        return np.sqrt(self._by_agent(squares) * self.row_weight * self.counts) + penalty

    def _by_agent(self, per_row: Array) -> Array:
        return self.row_weight * np.add.reduceat(per_row, self.starts)

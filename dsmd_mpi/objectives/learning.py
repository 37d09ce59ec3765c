"""Regularised learning: F_i(w) = (m/N) Σ loss over agent i's rows + (λ/2)‖w‖²."""

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, squared_norms
from dsmd_mpi.core.randomness import Purpose, refine, uniforms
from dsmd_mpi.objectives.base import Batch, Objective
from dsmd_mpi.objectives.losses import Loss
from dsmd_mpi.objectives.rows import Rows

#: Row numbers drawn at once.
BLOCK = 2**13


class Learning(Objective):
    """The oracle samples `samples` of the agent's own rows, with replacement.

    `rows` holds this rank's agents one after another, `counts` rows each. `row_weight` is m/N.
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
    ) -> None:
        self._rows, self._y, self._counts, self._row_weight = rows, y, counts, row_weight
        self._loss, self._l2, self._samples, self._batch = loss, l2, samples, batch
        self._starts = counts.cumsum() - counts
        self._sample_weight = (row_weight * counts / samples)[:, None, None]
        self._keys = batch.keys(Purpose.BATCH)
        self._rounds = max(1, BLOCK // (len(counts) * batch.realizations * samples))
        self._first = -self._rounds

    def _chosen(self, t: int) -> Indices:
        if not 0 <= t - self._first < self._rounds:
            keys = refine(self._keys, np.arange(t, t + self._rounds)[:, None])
            u = uniforms(keys, self._batch.realizations * self._samples)
            rows = (u * self._counts[:, None]).astype(np.intp) + self._starts[:, None]
            rows = rows.reshape(*keys.shape, -1, self._samples)
            self._block, self._first = rows.repeat(self._batch.levels, axis=2), t
        return self._block[t - self._first]

    def gradient(self, w: Array, t: int) -> Array:
        chosen = self._chosen(t)
        y = self._y.take(chosen)
        g = self._rows.combine(chosen, w, lambda u: self._loss.slope(u, y) * self._sample_weight)
        g += self._l2 * w
        return g

    def value(self, points: Array) -> Array:
        losses = np.array([self.losses_at(w).sum() for w in points])
        return losses + len(self._counts) * self._l2 / 2 * squared_norms(points)

    def losses_at(self, w: Array) -> Array:
        """Each agent's F_i(w) without the regulariser."""
        return self._by_agent(self._loss.value(self._rows.predict(w), self._y))

    def smoothness(self) -> Array | None:
        """A Lipschitz constant of each agent's gradient, from the trace of its Hessian."""
        if self._loss.curvature is None:
            return None
        return self._loss.curvature * self._by_agent(self._rows.squared_norms()) + self._l2

    def gradient_bounds(self, reach: float) -> Array:
        """A bound on each agent's √E‖g‖² wherever ‖w‖ ≤ reach."""
        squares = self._rows.squared_norms()
        if not self._loss.unit_slope:
            squares *= (np.sqrt(squares) * reach + np.abs(self._y)) ** 2
        return np.sqrt(self._by_agent(squares) * self._row_weight * self._counts) + self._l2 * reach

    def _by_agent(self, per_row: Array) -> Array:
        return self._row_weight * np.add.reduceat(per_row, self._starts)

"""Lower bounds on the optimum of F/m for rows of data. Any duals α, one a row, give

    D(α) = −(1/N) Σ loss*(α_j) − R*(−(1/N) Σ α_j x_j),

where R is the penalty on the set. So (F/m − D) / (F/m) never understates a relative error. R* is
bounded from above, and each sum is given a margin for its rounding.
"""

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.geometry.sets import ROUNDING, ConvexSet, shrunk
from dsmd_mpi.objectives.rows.learning import Learning

#: Added to every gap, for the rounding of the objective.
LEAST_GAP = 1e-13


class Certificate:
    def __init__(self, learning: Learning, domain: ConvexSet, total_rows: int) -> None:
        self.learning, self._domain, self._total_rows = learning, domain, total_rows
        self._column_norms = np.sqrt(learning.rows.column_squares(0, learning.rows.count))

    def terms(self, alpha: Array, w: Array, model: int) -> Array:
        """This rank's part of Σ α_j x_j, followed by its part of Σ loss*(α_j) with a margin."""
        learning = self.learning
        assert learning.loss.conjugate is not None
        pull = learning.rows.sums(np.arange(len(alpha))[None], alpha[None])
        conjugates = learning.loss.conjugate(alpha, learning.y[model])
        size = np.abs(conjugates).sum() + np.linalg.norm(alpha) * (self._column_norms @ np.abs(w))
        return np.append(pull, conjugates.sum() + ROUNDING * size)

    def terms_at(self, w: Array, model: int) -> Array:
        """For the duals that would be right if w were the optimum."""
        learning = self.learning
        alpha = learning.loss.slope(learning.rows.predict(w), learning.y[model])
        return self.terms(alpha, w, model)

    def bound(self, terms: Array) -> float:
        """D, from all ranks' terms added up. It is never below D(0)."""
        slope, conjugates = -terms[:-1] / self._total_rows, terms[-1] / self._total_rows
        found = [-self._conjugate(np.zeros_like(slope)), -conjugates - self._conjugate(slope)]
        return max(filter(np.isfinite, found), default=0.0)

    def _maximiser(self, slope: Array) -> Array:
        """The w at which slope·w − R(w) is largest, or that expression's stand-in below."""
        l2, l1, domain = self.learning.l2, self.learning.l1, self._domain
        if domain.has_proximal:
            return domain.proximal(slope / l2, l1, np.full(len(slope), 1 / l2))
        return domain.project(shrunk(slope, np.array(l1)) / l2)

    def _conjugate(self, slope: Array) -> float:
        """R*(slope), or more than that."""
        value = self._domain.conjugate(slope, self.learning.l1, self.learning.l2)
        return value + ROUNDING * abs(value)

    def shortfalls(self, terms: Array, good: Array, w: Array) -> tuple[Array, Array]:
        """e and c for each row of `terms`: a blend's D is about a constant − ‖Σ θe‖² − Σ θc.

        That is exact with no set and no ℓ1 term. With them, it holds near w and the terms `good`.
        """
        l2, total = self.learning.l2, self._total_rows
        slopes, anchor = -terms[:, :-1] / total, -good[:-1] / total
        residuals = slopes - (anchor - l2 * self._maximiser(anchor)) - l2 * w
        return residuals / np.sqrt(2 * l2), terms[:, -1] / total + slopes @ w

    def gap(self, points: Array, values: Array, bounds: Array) -> float:
        """The largest gap of the models, whose points are (realization, model, coordinate).

        Points outside the set have none, as their objective may lie below the optimum. A bound
        above a feasible objective is false, and is put back to 0 in `bounds`.
        """
        outside = squared_norms(points - self._domain.project(points))
        if np.any(outside > 1e-20 * squared_norms(points)):
            return np.nan
        bounds[bounds > values * (1 + LEAST_GAP)] = 0.0
        return float(np.max(np.abs(values - bounds) / np.maximum(values, 1e-300))) + LEAST_GAP

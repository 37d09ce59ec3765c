"""A model in Clarabel's standard form, whose last solves differ only in their data.

The model has links y: the shared variable, and then each coupling constraint's left side less its
right side, or for an inequality any upper bound on that. With y = centre + δ, a solve finds

    min  f(x) + slope·δ + ½ Σ weight·δ²
"""

from itertools import product
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dsmd_mpi.core.arrays import Array, Indices

SOLVED, ALMOST = "Solved", "AlmostSolved"


class Way(NamedTuple):
    accuracy: float
    equilibrates: bool = True
    step_fraction: float = 0.99


#: Tried in turn. The first is finer than Clarabel's own, as its error limits the gap.
WAYS = Way(1e-10), Way(1e-8), Way(1e-8, False, 0.8)


class Data(NamedTuple):
    """min ½ xᵀPx + q·x + offset, where b − Ax lies in the cones."""

    P: Any
    q: Array
    offset: float
    A: Any
    b: Array
    cones: list
    #: The columns of the links.
    links: Indices


class Solution(NamedTuple):
    status: str
    delta: Array
    #: A lower bound on the least value, from the solver's dual.
    bound: float
    #: Clarabel's own, and the unit of its objective.
    raw: Any
    unit: float

    @property
    def usable(self) -> bool:
        return self.status in (SOLVED, ALMOST)


class Conic:
    def __init__(self, data: Data, scales: Array, size: float = 1.0) -> None:
        """Each link is measured in one of `scales` and all else in `size`, whatever their units."""
        self.scales, self.size = scales, size
        self._data = data._replace(P=data.P * size**2, q=data.q * size)
        a = sparse.csc_array(data.A)
        #: Each link appears in just one row.
        self._rows = a.indices[a.indptr[data.links]]
        self._signs = a.data[a.indptr[data.links]]
        self.row_scales, columns = np.full(len(data.b), 1 / size), np.full(len(data.q), size)
        self.row_scales[self._rows], columns[data.links] = 1 / scales, scales
        self._a = sparse.csc_matrix(sparse.diags(self.row_scales) @ a @ sparse.diags(columns))
        self._b = data.b * self.row_scales
        self._solver: Any = None
        self._weights = np.zeros(0)

    def _vectors(self, centre: Array, slope: Array, with_cost: bool) -> tuple[Array, Array]:
        q, b = self._data.q * with_cost, self._b.copy()
        q[self._data.links] = slope * self.scales
        b[self._rows] -= self._signs * centre / self.scales
        return q, b

    def _build(self, q: Array, b: Array, weights: Array, cost: float, way: Way) -> Any:
        """`cost` multiplies the model's own quadratic term."""
        diagonal, settings = np.zeros(len(q)), clarabel.DefaultSettings()
        diagonal[self._data.links] = weights * self.scales**2
        settings.verbose, settings.max_threads = False, 1
        settings.chordal_decomposition_enable = False  # it would forbid updates
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = way.accuracy
        settings.equilibrate_enable, settings.max_step_fraction = way[1:]
        p = sparse.csc_matrix(sparse.triu(cost * self._data.P + sparse.diags(diagonal)))
        return clarabel.DefaultSolver(p, q, self._a, b, self._data.cones, settings)

    def _read(self, raw: Any, unit: float, with_cost: bool) -> Solution:
        bound = unit * min(raw.obj_val, raw.obj_val_dual) + self._data.offset * with_cost
        delta = np.array(raw.x)[self._data.links] * self.scales
        return Solution(str(raw.status), delta, bound, raw, unit)

    def step(self, centre: Array, slope: Array, weights: Array, unit: float) -> Solution:
        """Only updates the solver's data. Its result depends on nothing but the arguments.

        `unit` is the size of the costs, and must not change while `weights` do not.
        """
        if not np.array_equal(weights, self._weights):
            self._weights, (q, b) = weights.copy(), self._vectors(0 * centre, 0 * slope, True)
            self._solver = self._build(q / unit, b, weights / unit, 1 / unit, WAYS[0])
        if self._solver.is_data_update_allowed():
            q, b = self._vectors(centre, slope, True)
            self._solver.update(q=q / unit, b=b)
            if (found := self._read(self._solver.solve(), unit, True)).status == SOLVED:
                return found
        return self.solve(centre, slope, weights, unit)

    def solve(
        self, centre: Array, slope: Array, weights: Array, unit: float, with_cost: bool = True
    ) -> Solution:
        """From scratch, and in more than one way if need be."""
        (q, b), tried = self._vectors(centre, slope, with_cost), []
        for size, way in product(dict.fromkeys((unit, 1.0)), WAYS):
            solver = self._build(q / size, b, weights / size, with_cost / size, way)
            tried.append(found := self._read(solver.solve(), size, with_cost))
            if found.status == SOLVED or found.status == tried[0].status == "DualInfeasible":
                return found
        return next((found for found in tried if found.usable), tried[-1])

"""The proximal steps of agents' own models. w holds the shared variable, and then the prices.

For a price the step is that of the dual cost. There u is the agent's share of the resource:

    x = argmin f(x) + w·δ + δ²/2r, where g(x) = u + δ, or at most that;    p = w + δ/r
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Mask
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.state import declared
from dsmd_mpi.objectives.base import Objective, Proximal
from dsmd_mpi.objectives.oracle.custom import Custom
from dsmd_mpi.objectives.rows.metric import DiagonalMetric

if TYPE_CHECKING:
    from dsmd_mpi.objectives.local.conic import Solution
    from dsmd_mpi.objectives.local.model import Model


class Links(NamedTuple):
    """For each coordinate of w."""

    is_price: Mask
    #: Whether it is the price of an inequality, and so never negative.
    is_signed: Mask
    #: The size of the shared coordinate, or of one agent's use of the resource.
    scales: Array
    #: The size of one agent's cost.
    unit: float


class Steps(Proximal):
    state = declared("asked")
    is_exact = True

    def __init__(self, shape: tuple[int, int, int]) -> None:
        #: (agent, one of w, u and H's diagonal, coordinate): the last step's arguments.
        self.asked = np.zeros((shape[0], 3, shape[2]))

    def take(self, w: Array, u: Array, r: float | Array, t: int) -> tuple[Array, Array]:
        weights = np.broadcast_to(r * self.metric.times(np.ones(w.shape[-1])), w.shape)
        self.asked = np.concatenate([w, u, weights], axis=1)
        p = self.answer(self.asked, t)[:, None]
        return p, p

    def answer(self, asked: Array, t: int) -> Array:
        """p (agent, coordinate)."""
        raise NotImplementedError


class ModelSteps(Steps):
    by_coordinate = True

    def __init__(self, models: Sequence["Model"], links: Links) -> None:
        super().__init__((len(models), 1, len(links.scales)))
        self.models, self.links = models, links
        stiffness = links.unit / links.scales**2
        self.metric = DiagonalMetric(np.where(links.is_price, 1 / stiffness, stiffness))
        self._solved: tuple[Array, list[Solution]] | None = None

    def solutions(self, asked: Array) -> "list[Solution]":
        if self._solved is None or self._solved[0] is not asked:
            (w, u, r), is_price = asked.swapaxes(0, 1), self.links.is_price
            parts = np.where(is_price, [u, w, 1 / r], [w, u, r]).swapaxes(0, 1)
            found = [
                model.conic.step(centre, slope, weights, self.links.unit)
                for model, (centre, slope, weights) in zip(self.models, parts, strict=True)
            ]
            for model, solution in zip(self.models, found, strict=True):
                model.require(solution)
            self._solved = asked, found
        return self._solved[1]

    def answer(self, asked: Array, t: int) -> Array:
        delta = np.array([solution.delta for solution in self.solutions(asked)])
        p = asked[:, 0] + np.where(self.links.is_price, delta / asked[:, 2], delta)
        return np.where(self.links.is_signed, np.maximum(p, 0.0), p)

    def least(self, slopes: Array, with_cost: bool = True) -> Array:
        """For each agent a lower bound on f(x) + slope·links; −∞ where the solver finds none."""
        none, unit = np.zeros(slopes.shape[1]), self.links.unit
        found = (
            model.conic.solve(none, slope, none, unit, with_cost)
            for model, slope in zip(self.models, slopes, strict=True)
        )
        return np.array([x.bound if x.status == "Solved" else -np.inf for x in found])


class FunctionSteps(Steps):
    """From a user's `proximal(v, r)`, which is called as an oracle is."""

    def __init__(self, function: Custom, weight: list[float]) -> None:
        """The function finds its r in `weight`."""
        super().__init__(function.batch.shape)
        self._function, self._weight = function, weight
        self.metric = DiagonalMetric(np.ones(function.batch.dim))

    def answer(self, asked: Array, t: int) -> Array:
        self._weight[0] = r = float(asked[0, 2, 0])
        return self._function.gradient(asked[:, :1] - asked[:, 1:2] / r, t)[:, 0]


class Unasked(Objective):
    """Stands for costs that only their own models can value."""

    has_value = False

    def gradient(self, w: Array, t: int) -> Array:
        raise InputError("a model of one's own has no subgradient")

    def value(self, points: Array) -> Array:
        return np.full(len(points), np.nan)

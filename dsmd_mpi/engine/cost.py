"""One round's cost, as a method that owns its round asks for it."""

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.costs.objective import Batch
from dsmd_mpi.engine.lanes import Lane


class Cost:
    """What a method's `round` gets. Calls in one round share its noise and its sample.

    Points are (agent, repeat, coordinate).

    Args:
        lane, batch: The engine's.

    Example:
        >>> class Proximal(Method):
        ...     needs = Needs(sigma=False)
        ...     def round(self, cost, t):
        ...         (self.w,) = yield Mix(cost.proximal(self.w, 1.0))
        >>> solve(data=(1.0, [2.0]), method=Proximal, quiet=True).w.round(3)
        array([2.])
    """

    def __init__(self, lane: Lane, batch: Batch) -> None:
        self._lane, self._shape, self._objective = lane, batch.shape, lane.problem.objective
        self._gradient = lane.watched_oracle()
        self._attendance = lane.conditions.attendance
        #: The round, and the calls of all this rank's agents.
        self.t, self.calls = 0, 0
        self.noise: Array | None = None

    def _points(self, w: ArrayLike, name: str) -> Array:
        self.calls += self._shape[0] - len(self._attendance.absent)
        points = np.asarray(w, float)
        if points.shape == self._shape:
            return points
        try:
            return np.array(np.broadcast_to(points, self._shape))
        except ValueError:
            raise InputError(
                f"cost.{name} got the shape {points.shape}, where w has {self._shape}"
            ) from None

    @property
    def rows(self) -> Indices:
        """Each agent's number of rows."""
        if (counts := self._lane.conditions.rows) is None:
            raise InputError("cost.rows needs rows of data and a loss")
        return counts.copy()

    def gradient(self, w: ArrayLike, rows: ArrayLike | None = None) -> Array:
        """A subgradient. With `rows`, an unbiased one from just those.

        `rows` counts from 0 at each agent. It is (agent), (agent, row) or (agent, repeat, row).
        """
        if self._gradient is None:
            raise InputError("cost.gradient needs an oracle, and a proximal function gives none")
        if rows is None:
            return self._gradient(self._points(w, "gradient"), self.t, self.noise)
        chosen, (agents, repeats, _) = np.asarray(rows), self._shape
        if chosen.dtype.kind not in "iu" or not 1 <= chosen.ndim <= 3 or len(chosen) != agents:
            raise InputError(
                "cost.gradient: rows must be whole numbers, with a first axis for the agents"
            )
        chosen = chosen if chosen.ndim == 3 else chosen.reshape(agents, 1, -1)
        chosen = np.broadcast_to(chosen, (agents, repeats, chosen.shape[-1])).astype(np.intp)
        g = self._objective.gradient_of_rows(self._points(w, "gradient"), chosen)
        return g if self.noise is None else g + self.noise

    def value(self, w: ArrayLike) -> Array:
        """Each agent's cost: (agent, repeat, 1)."""
        is_whole = self._lane.needs.oracle == "gradient"
        values = self._objective.whole_values if is_whole else self._objective.values
        found = values(self._points(w, "value"), self.t)[..., None]
        found[self._attendance.absent] = 0.0
        return found

    def proximal(self, v: ArrayLike, r: ArrayLike) -> Array:
        """argmin over the set of F_i(x) + (r/2)‖x − v‖². r is a number, or one for each agent."""
        weights = np.asarray(r, float)
        weights = weights.reshape(weights.shape + (1,) * (3 - weights.ndim))
        weights = np.broadcast_to(weights, (*self._shape[:2], 1))
        if not np.all(weights > 0):
            raise InputError("cost.proximal needs an r above 0")
        points, absent = self._points(v, "proximal"), self._attendance.absent
        shifted = points if self.noise is None else points - self.noise / weights
        found = self._objective.proximal(shifted, weights, self.t)
        found[absent] = points[absent]
        domain = self._lane.problem.own_set or self._lane.problem.domain
        return domain.project(found)

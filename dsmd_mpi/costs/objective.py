"""What the round loop needs from a cost."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.randomness import Purpose, Words, address, refine
from dsmd_mpi.core.state import declared

#: Maps (w, round, noise) to a subgradient.
Gradient = Callable[[Array, int, Array | None], Array]


@dataclass(frozen=True)
class Batch:
    """What one rank advances in each round: its agents, in every realization and noise level.

    Realizations and levels share the `repeat` axis, the level running fastest. A level is a noise
    level, or one of its models where each label has a model against the rest.
    """

    agents: Indices
    realizations: int
    levels: int
    dim: int
    seed: int
    #: The number of models at each noise level.
    models: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.agents), self.realizations * self.levels, self.dim

    def keys(self, purpose: Purpose) -> Words:
        """One random key for each agent."""
        return refine(address(self.seed, purpose), self.agents)

    def split(self, x: Array) -> Array:
        """x with its repeat axis split in two: (..., realization, level, coordinate)."""
        return np.reshape(x, (*x.shape[:-2], self.realizations, self.levels, self.dim))

    def by_noise(self, x: Array) -> Array:
        """(…, realization, noise level, coordinate), with the models' coordinates side by side."""
        split = self.realizations, self.levels // self.models, self.models * self.dim
        return np.reshape(x, (*x.shape[:-2], *split))


class Objective(ABC):
    """The costs of the agents on one rank."""

    #: Whether `value` can be computed.
    has_value = True
    #: The centres and curvatures, if the gradient is curvature·(w − centre).
    pull: tuple[Array, Array] | None = None
    #: (agent, 1, coordinate): a mask that is added to that gradient, or to the user's.
    tilt: Array | None = None

    #: For time-varying costs: the round that `value` evaluates.
    round = 1

    @abstractmethod
    def gradient(self, w: Array, t: int) -> Array:
        """A new array of subgradients at w (agent, repeat, coordinate), before added noise."""

    def noisy_gradient(self, w: Array, t: int, noise: Array | None) -> Array:
        g = self.gradient(w, t)
        if noise is not None:
            g += noise
        return g

    @abstractmethod
    def value(self, points: Array) -> Array:
        """The sum of these agents' F_i at each of `points` (repeat, coordinate)."""

    def values(self, w: Array, t: int) -> Array:
        """(agent, repeat): each agent's cost in round t, at its own w."""
        raise InputError("cost.value needs the cost itself: pass cost= to solve")

    def whole_values(self, w: Array, t: int) -> Array:
        """Like `values`, but from all of each agent's data and not from a sample."""
        return self.values(w, t)

    def proximal(self, v: Array, r: Array, t: int) -> Array:
        """argmin F_i(x) + (r/2)‖x − v‖², for an r of the shape (agent, repeat, 1)."""
        raise InputError(
            "cost.proximal needs proximal= or sensors. An oracle and rows offer no proximal step"
        )

    def gradient_of_rows(self, w: Array, rows: Indices) -> Array:
        """An unbiased subgradient from each agent's chosen rows (agent, repeat, row)."""
        raise InputError("cost.gradient takes rows only for rows of data and a loss")


class RoundCost(Protocol):
    """What a built-in method's own `round` asks of the `cost` that it gets."""

    def gradient(self, w: Array) -> Array: ...


class Norm(Protocol):
    """A positive definite matrix M, which acts along the last axis."""

    def times(self, x: Array) -> Array: ...

    def solve(self, x: Array) -> Array: ...


class Proximal(ABC):
    """The proximal steps of the agents on one rank, in a metric M that all agents share."""

    metric: Norm
    #: The initial proximal weight r.
    first_weight = 1.0
    #: Whether the steps are solved exactly.
    is_exact = False
    #: The spectral gap of each coordinate's mixing, where that is not the network's.
    gaps: Array | None = None
    state = declared()

    @abstractmethod
    def take(self, w: Array, u: Array, r: float, t: int) -> tuple[Array, Array]:
        """argmin F_i(x) + u·x + (r/2)‖x − w‖²_M, and a feasible point near it to report."""

    def travels(self, terms: Array) -> Array:
        """Sum (agent, term, repeat, coordinate) over all that shares one factor of the metric."""
        return terms.sum(axis=(2, 3))

    def retuned(self, r: float, change: Array) -> float:
        """The new proximal weight r, after the method scales r·M by `change`."""
        return r * float(change)

    def carried(self) -> dict[str, Array]:
        """The arrays that a later run needs for a warm start."""
        return {}

    def take_over(self, carried: Mapping[str, Array]) -> Mapping[str, Array] | None:
        """Load a warm start before round 1. Return any carried arrays that had to be adjusted."""
        return None

    def lone_weight(self, w: Array) -> float:
        """The smallest r at which inexact steps near w work for an agent with no neighbours."""
        return 0.0

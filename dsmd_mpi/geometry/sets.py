"""The constraint sets W. Every function acts along the last axis, on any number of points."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, clip, squared_norms
from dsmd_mpi.core.errors import InputError


class ConvexSet(ABC):
    """A closed convex set. A subclass needs only `project`; the rest serves the report."""

    name = "custom"

    @abstractmethod
    def project(self, x: Array) -> Array:
        """The nearest points of the set to x, whose shape is (..., coordinate)."""

    def diameter(self, dim: int) -> float:
        """R_W: the largest distance between two points of the set."""
        return math.inf

    def farthest(self, x: Array) -> Array:
        """The largest distance from each x to a point of the set, or a bound on it."""
        return np.sqrt(squared_norms(x - self.project(x))) + self.diameter(x.shape[-1])

    def bounded_by(self, radius: float) -> "ConvexSet":
        """A bounded stand-in that keeps every point of the set within `radius` of 0."""
        return self


class Box(ConvexSet):
    """lower ≤ w ≤ upper, with one bound for all coordinates or one for each."""

    name = "box"

    def __init__(self, lower: ArrayLike = -1.0, upper: ArrayLike = 1.0) -> None:
        self.lower = np.array(lower, dtype=float).squeeze()
        self.upper = np.array(upper, dtype=float).squeeze()
        if self.lower.ndim and self.upper.ndim and self.lower.shape != self.upper.shape:
            raise InputError(f"--lower has {self.lower.size} values and --upper {self.upper.size}")
        if not np.all((self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)):
            raise InputError("the box is empty: --lower must not exceed --upper")

    def project(self, x: Array) -> Array:
        return clip(x, self.lower, self.upper)

    def diameter(self, dim: int) -> float:
        return math.sqrt(squared_norms(np.broadcast_to(self.upper - self.lower, dim)))

    def farthest(self, x: Array) -> Array:
        return np.sqrt(squared_norms(np.maximum(x - self.lower, self.upper - x)))

    def bounded_by(self, radius: float) -> ConvexSet:
        return Box(
            np.where(np.isinf(self.lower), -radius, self.lower),
            np.where(np.isinf(self.upper), radius, self.upper),
        )


class Simplex(ConvexSet):
    """w ≥ 0 and Σ w = 1."""

    name = "simplex"

    def project(self, x: Array) -> Array:
        return _onto_simplex(x, 1.0)

    def diameter(self, dim: int) -> float:
        return math.sqrt(2) if dim > 1 else 0.0

    def farthest(self, x: Array) -> Array:
        return np.sqrt(squared_norms(x) + 1 - 2 * x.min(axis=-1))


class Ball(ConvexSet):
    """‖w‖₂ ≤ radius."""

    name = "ball"

    def __init__(self, radius: float = 1.0) -> None:
        if not 0 < radius < math.inf:
            raise InputError(f"a ball's radius must be positive and finite, not {radius}")
        self.radius = radius

    def project(self, x: Array) -> Array:
        norms = np.sqrt(squared_norms(x))
        largest = norms.max()
        if largest <= self.radius:
            return x
        if largest == math.inf:  # the squares overflowed
            norms = np.where(np.isinf(norms), np.hypot.reduce(x, axis=-1, initial=0), norms)
        return x * (self.radius / np.maximum(norms, self.radius))[..., None]

    def diameter(self, dim: int) -> float:
        return 2 * self.radius

    def farthest(self, x: Array) -> Array:
        return np.sqrt(squared_norms(x)) + self.radius


class L1Ball(Ball):
    """‖w‖₁ ≤ radius."""

    name = "l1-ball"

    def project(self, x: Array) -> Array:
        size = np.abs(x)
        outside = size.sum(axis=-1, keepdims=True) > self.radius
        return np.where(outside, np.copysign(_onto_simplex(size, self.radius), x), x)

    def farthest(self, x: Array) -> Array:
        return np.sqrt(squared_norms(x) + self.radius * (self.radius + 2 * np.abs(x).max(axis=-1)))


class Everywhere(ConvexSet):
    """No constraint."""

    name = "none"

    def project(self, x: Array) -> Array:
        return x

    def bounded_by(self, radius: float) -> ConvexSet:
        return Ball(radius)


SET_NAMES = ("simplex", "box", "ball", "l1-ball", "none")


def _onto_simplex(x: Array, total: float) -> Array:
    """max(x − θ, 0), where θ is the largest (sum of the top k entries − total)/k."""
    descending = np.sort(x, axis=-1)[..., ::-1]
    top = descending[..., :1]  # measuring from the top keeps `total` visible beside huge entries
    levels = (descending - top).cumsum(axis=-1)
    levels -= total
    levels /= np.arange(1.0, x.shape[-1] + 1)
    return np.maximum(x - top - levels.max(axis=-1, keepdims=True), 0.0)

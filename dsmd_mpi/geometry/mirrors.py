"""Mirror maps Φ, each with its step: ∇Φ(y) = ∇Φ(w) − ηg, then z = argmin over W of D_Φ(z‖y)."""

import math
from abc import ABC, abstractmethod

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.kernels.steps import entropic_step


class MirrorMap(ABC):
    """A subclass needs `step`, and `start` if Φ is not least at the point nearest to 0."""

    name = "custom"
    #: σ_Φ, the strong convexity of Φ in the Euclidean norm; None where it is not known.
    sigma: float | None = None

    @abstractmethod
    def step(self, domain: ConvexSet, w: Array, g: Array, eta: float | Array) -> Array:
        """z, as a new array. w and g have the shape (..., coordinate) and must not be changed."""

    def start(self, domain: ConvexSet, dim: int) -> Array:
        """argmin of Φ over W."""
        return domain.project(np.zeros(dim))

    def span(self, domain: ConvexSet, dim: int) -> float:
        """R_Φ² = max Φ − min Φ over W."""
        return math.inf


class Euclidean(MirrorMap):
    """Φ(w) = ‖w‖²/2, so z is the projection of w − ηg."""

    name = "euclidean"
    sigma = 1.0

    def step(self, domain: ConvexSet, w: Array, g: Array, eta: float | Array) -> Array:
        if isinstance(eta, float) and g.shape == w.shape:
            return domain.project_step(w, g, eta)
        return domain.project(w - eta * g)

    def span(self, domain: ConvexSet, dim: int) -> float:
        return (
            float(domain.farthest(np.zeros(dim)) ** 2 - squared_norms(self.start(domain, dim))) / 2
        )


class Entropic(MirrorMap):
    """Φ(w) = Σ w ln w on the simplex, so z ∝ w·exp(−ηg)."""

    name = "entropic"
    sigma = 1.0
    #: A coordinate at exactly 0 could never grow again, and a row of them would sum to 0.
    FLOOR = 1e-250

    def step(self, domain: ConvexSet, w: Array, g: Array, eta: float | Array) -> Array:
        if not isinstance(eta, float) or g.shape != np.shape(w):
            w, g = np.broadcast_arrays(w, (g - g.min(axis=-1, keepdims=True)) * eta)
            eta = 1.0
        return entropic_step(w, g, eta, self.FLOOR)

    def span(self, domain: ConvexSet, dim: int) -> float:
        return math.log(dim)


MIRRORS: dict[str, MirrorMap] = {"euclidean": Euclidean(), "entropic": Entropic()}

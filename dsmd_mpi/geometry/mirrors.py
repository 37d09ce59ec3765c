"""Mirror maps Φ, each with its step: ∇Φ(y) = ∇Φ(w) − ηg, then z = argmin over W of D_Φ(z‖y)."""

import math
from abc import ABC, abstractmethod

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.kernels.steps import entropic_step


class MirrorMap(ABC):
    """A geometry Φ, for `mirror=`. A subclass takes any arguments.

    It needs `step`, and `start` if Φ is not least at the point nearest to 0.

    Example:
        >>> class Stretched(MirrorMap):
        ...     def step(self, domain, w, g, eta):
        ...         return domain.project(w - eta * g / [1, 100])
        >>> gradient = lambda w: [1, 100] * (w - 1)
        >>> solve(gradient, dim=2, sigma_f=1, mirror=Stretched(), quiet=True).w.round(2)
        array([1., 1.])
    """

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
    """Φ(w) = ‖w‖²/2, so z is the projection of w − ηg. It takes no arguments.

    Example:
        >>> Euclidean().step(Box(), np.zeros(2), np.array([1.0, -4.0]), 0.5)
        array([-0.5,  1. ])
    """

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
    """Φ(w) = Σ w ln w on the simplex, so z ∝ w·exp(−ηg). It takes no arguments.

    Example:
        >>> Entropic().step(Simplex(), np.full(2, 0.5), np.array([0.0, np.log(3)]), 1.0)
        array([0.75, 0.25])
    """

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

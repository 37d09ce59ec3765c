"""The spectrahedron: what the simplex is for vectors, for symmetric and Hermitian matrices."""

import math
from collections.abc import Callable

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.geometry.sets import ROUNDING, ConvexSet, Simplex


def matrix_shape(dim: int) -> Shape:
    """n² coordinates are a real matrix, and 2n² a complex one. No number is both."""
    for parts in 1, 2:
        if parts * (order := math.isqrt(dim // parts)) ** 2 == dim:
            return Shape((order, order), parts == 2)
    raise InputError(f"the spectrahedron holds square matrices, but w has {dim} coordinates")


def _hermitian(x: Array) -> np.ndarray:
    matrix = matrix_shape(x.shape[-1]).shaped(x)
    return (matrix + matrix.conj().swapaxes(-1, -2)) / 2


def eigenvalues(x: Array) -> Array:
    finite = np.isfinite(x).all(axis=-1, keepdims=True)
    return np.where(finite, np.linalg.eigvalsh(_hermitian(np.where(finite, x, 0.0))), np.nan)


def spectral(x: Array, function: Callable[[Array], tuple[Array, ...]]) -> tuple[Array, ...]:
    """The matrices with the eigenvectors of x, and the eigenvalues that `function` gives."""
    finite = np.isfinite(x).all(axis=-1, keepdims=True)
    values, vectors = np.linalg.eigh(_hermitian(np.where(finite, x, 0.0)))
    back, shape = vectors.conj().swapaxes(-1, -2), matrix_shape(x.shape[-1])
    products = (shape.flat(vectors * new[..., None, :] @ back) for new in function(values))
    return tuple(np.where(finite, shape.flat(_hermitian(y)), np.nan) for y in products)


class Spectrahedron(ConvexSet):
    """Symmetric or Hermitian matrices that are positive semidefinite, with trace 1.

    It takes no arguments. A complex `start` makes the matrices Hermitian.

    Example:
        >>> cost = np.array([[1.0, 2.0], [2.0, 1.0]])
        >>> options = dict(dim=(2, 2), set=Spectrahedron(), iterations=252, quiet=True)
        >>> solve(lambda w: cost, **options).w.round(3)
        array([[ 0.5, -0.5],
               [-0.5,  0.5]])
    """

    name = "spectrahedron"

    def project(self, x: Array) -> Array:
        return spectral(np.asarray(x, float), lambda values: (Simplex().project(values),))[0]

    def conjugate(self, slope: Array, l1: float, l2: float) -> float:
        if not np.isfinite(slope).all():
            return math.inf
        blur = ROUNDING * math.sqrt(len(slope) * squared_norms(slope))
        return Simplex().conjugate(eigenvalues(slope) + blur, l1, l2)

    def require_shape(self, shape: Shape) -> None:
        wanted = matrix_shape(shape.size)
        if shape not in (wanted, Shape((shape.size,))) or shape.is_complex != wanted.is_complex:
            raise InputError(f"the spectrahedron holds square matrices, but w is {shape.axes}")

    def diameter(self, dim: int) -> float:
        return Simplex().diameter(matrix_shape(dim).axes[0])

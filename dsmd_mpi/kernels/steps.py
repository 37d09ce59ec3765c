"""Gradients and mirror steps, along the last axis. With g = None a step is a plain projection.

The η of a Euclidean step may be an array (…, 1), with one for each row.
"""

import math

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, clip, squared_norms
from dsmd_mpi.kernels.choice import kernel


@kernel
def pull(w: Array, centres: Array, curvatures: Array, noise: Array | None) -> Array:
    """curvature·(w − centre) + noise, with one curvature for each index of the first axis."""
    g = w - centres
    g *= curvatures.reshape(-1, *[1] * (w.ndim - 1))
    if noise is not None:
        g += noise
    return g


@kernel
def accumulate(total: Array, x: Array, weight: float) -> None:
    """total += weight·x."""
    total += x if weight == 1 else weight * x


@kernel
def put_rows(x: Array, rows: Indices, values: Array | None) -> Array:
    """x with x[rows] = values, or 0 for None. It is changed in place where that is possible."""
    x = np.require(x, float, ["C", "W"])
    x[rows] = 0.0 if values is None else values
    return x


@kernel
def lengths(w: Array, start: Array | None, theta: Array, dual_start: Array | None) -> Array:
    """√|⟨w − start, θ − dual_start⟩|, as (agent, repeat, 1). None stands for 0 in both."""
    if start is not None and dual_start is not None:
        w, theta = w - start, theta - dual_start
    return np.sqrt(np.abs(np.einsum("...i,...i->...", w, theta)))[..., None]


@kernel
def ratio(top: Array, bottom: Array) -> Array:
    """top/bottom for arrays of one shape, and 0 where the bottom is not positive."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


@kernel
def positive_or(x: Array, otherwise: Array | float) -> Array:
    return np.where(x > 0, x, otherwise)


def _moved(w: Array, g: Array | None, eta: float | Array) -> Array:
    return np.asarray(w, dtype=float) if g is None else w - eta * g


@kernel
def step_in_box(w: Array, g: Array | None, eta: float | Array, lower: Array, upper: Array) -> Array:
    """The point of the box that is nearest to w − ηg."""
    return clip(_moved(w, g, eta), lower, upper)


@kernel
def step_in_ball(w: Array, g: Array | None, eta: float | Array, radius: float) -> Array:
    x = _moved(w, g, eta)
    norms = np.sqrt(squared_norms(x))
    if norms.max(initial=0) <= radius:
        return x
    if np.any(norms == math.inf):  # the squares overflowed
        norms = np.where(np.isinf(norms), np.hypot.reduce(x, axis=-1, initial=0), norms)
    return x * (radius / np.maximum(norms[..., None], radius))


@kernel
def step_in_simplex(w: Array, g: Array | None, eta: float | Array) -> Array:
    return _onto_simplex(_moved(w, g, eta), 1.0)


@kernel
def step_in_l1_ball(w: Array, g: Array | None, eta: float | Array, radius: float) -> Array:
    x = _moved(w, g, eta)
    size = np.abs(x)
    outside = size.sum(axis=-1, keepdims=True) > radius
    return np.where(outside, np.copysign(_onto_simplex(size, radius), x), x)


@kernel
def entropic_step(w: Array, g: Array, eta: float, floor: float) -> Array:
    """z ∝ max(w, floor)·exp(−ηg), summing to 1."""
    z = (g.min(axis=-1, keepdims=True) - g) * eta  # no exponent is positive, so none overflows
    np.exp(z, out=z)
    z *= np.maximum(w, floor)
    z /= z.sum(axis=-1, keepdims=True)
    return np.maximum(z, floor, out=z)  # an oracle's logarithm must stay finite


@kernel
def log_step(theta: Array, y: Array, eta: Array, depth: float) -> tuple[Array, Array]:
    """ln z and z, where z ∝ exp(θ − ηy) sums to 1. No logarithm is over `depth` below the top.

    `eta` has one step for each row.
    """
    logs = theta - np.reshape(eta, (*np.shape(theta)[:-1], 1)) * y
    logs = np.maximum(logs - logs.max(axis=-1, keepdims=True), -depth)
    z = np.exp(logs)
    total = z.sum(axis=-1, keepdims=True)
    return logs - np.log(total), z / total


def _onto_simplex(x: Array, total: float) -> Array:
    """max(x − θ, 0), where θ is the largest (sum of the top k entries − total)/k."""
    descending = np.sort(x, axis=-1)[..., ::-1]
    top = descending[..., :1]  # measuring from the top keeps `total` visible beside huge entries
    levels = (descending - top).cumsum(axis=-1)
    levels -= total
    levels /= np.arange(1.0, x.shape[-1] + 1)
    return np.maximum(x - top - levels.max(axis=-1, keepdims=True), 0.0)

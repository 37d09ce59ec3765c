"""Losses of a prediction u = x·w against a target y."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.kernels import rows


class Loss(NamedTuple):
    value: Callable[[Array, Array], Array]
    #: A subgradient with respect to u.
    slope: Callable[[Array, Array], Array]
    #: The largest second derivative; None where the loss has a kink.
    curvature: float | None = None
    #: Whether y is a class, −1 or +1.
    classifies: bool = False
    #: Whether |slope| ≤ 1 everywhere. If not, |slope| ≤ |u| + |y|.
    unit_slope: bool = True
    #: loss*(α) = max over u of α·u − loss(u), for an α that `slope` or `dual_step` gave.
    conjugate: Callable[[Array, Array], Array] | None = None
    dual_step: rows.DualStep | None = None


def _logistic_conjugate(alpha: Array, y: Array) -> Array:
    share = np.clip(-y * alpha, 1e-300, 1.0)
    return share * np.log(share) + (1 - share) * np.log1p(-np.minimum(share, 1 - 2.0**-53))


LOSSES = {
    "squared": Loss(
        lambda u, y: (u - y) ** 2 / 2,
        lambda u, y: u - y,
        curvature=1.0,
        unit_slope=False,
        conjugate=lambda alpha, y: alpha * (y + alpha / 2),
        dual_step=rows.squared_step,
    ),
    "absolute": Loss(
        lambda u, y: np.abs(u - y),
        lambda u, y: np.sign(u - y),
        conjugate=np.multiply,
        dual_step=rows.absolute_step,
    ),
    "logistic": Loss(
        lambda u, y: np.logaddexp(0.0, -y * u),
        lambda u, y: (np.tanh(u / 2) - y) / 2,  # −y/(1 + e^(yu)), in a form that cannot overflow
        curvature=0.25,
        classifies=True,
        conjugate=_logistic_conjugate,
        dual_step=rows.logistic_step,
    ),
    "hinge": Loss(
        lambda u, y: np.maximum(0.0, 1 - y * u),
        lambda u, y: -y * (y * u < 1),
        classifies=True,
        conjugate=np.multiply,
        dual_step=rows.hinge_step,
    ),
}

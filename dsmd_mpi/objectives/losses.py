"""Losses of a prediction u = x·w against a target y."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array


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


LOSSES = {
    "squared": Loss(
        lambda u, y: (u - y) ** 2 / 2, lambda u, y: u - y, curvature=1.0, unit_slope=False
    ),
    "absolute": Loss(lambda u, y: np.abs(u - y), lambda u, y: np.sign(u - y)),
    "logistic": Loss(
        lambda u, y: np.logaddexp(0.0, -y * u),
        lambda u, y: (np.tanh(u / 2) - y) / 2,  # −y/(1 + e^(yu)), in a form that cannot overflow
        curvature=0.25,
        classifies=True,
    ),
    "hinge": Loss(
        lambda u, y: np.maximum(0.0, 1 - y * u), lambda u, y: -y * (y * u < 1), classifies=True
    ),
}

"""Upper bounds on (F(w) − F*)/m from exact subgradients, with no value of the cost.

Both come from a lower model of the agents' mean cost: for every v,

    (F(w) − F(v))/m ≤ offset + g·(w − v) − (σ/2)‖v − centre‖².

The subgradients at w give one with no offset, which is tight where the cost is smooth. At a kink
only the mean of many linear models is (Nemirovski, Onn and Rothblum, 2010).
"""

import math
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, squared_norms
from dsmd_mpi.geometry.sets import ROUNDING, ConvexSet, checked_projection
from dsmd_mpi.kinds.common.custom import PRECISIONS
from dsmd_mpi.kinds.oracle.window import Means

#: Half precision rounds anything below this to 0.
HALF_UNDERFLOW = 2.0**-25


class LowerModel(NamedTuple):
    """The lower model of one agent's cost, or the mean of all agents' models."""

    offset: Array
    g: Array
    centre: Array
    #: The magnitude of the terms that were summed into g, which bounds its rounding error.
    size: Array
    #: How far g may be off, if the oracle's type is coarser than a double.
    error: Array = np.zeros(())


def _rounding_of(size: Array, w: Array, precision: float, sigma: float) -> Array:
    """How far a subgradient of this size may be off. A rounded w shifts σ's parabola too."""
    underflow = math.sqrt(len(w)) * HALF_UNDERFLOW if precision == PRECISIONS["float16"] else 0.0
    return precision / 2 * size + underflow + sigma * precision * np.linalg.norm(w)


def model_at(
    w: Array, g: Array, change: Array, precision: float, sigma: float, masks: Array | float = 0.0
) -> LowerModel:
    """The model at w from g (agent, coordinate). A coarse oracle rounds g, w and its constants.

    `change` bounds what the last two do to g. Under σ the bound may be sharp, so that counts as
    an error of g. So does the rounding of the `masks`, which have at most these sizes.
    """
    size, shift = np.sqrt(squared_norms(g)) + masks, 2 * precision * np.linalg.norm(w)
    error = _rounding_of(size, w, precision, sigma) + (change if sigma else 0.0) + ROUNDING * masks
    return LowerModel(change * shift, g, np.broadcast_to(w, g.shape), size, error)


def mean_model(
    w: Array,
    at_w: LowerModel,
    precision: float,
    sigma: float,
    means: Means,
    masks: Array | float = 0.0,
) -> LowerModel:
    """F_i(w) ≤ F_i(w̄) + g·(w − w̄), and F_i(w̄) is at most the mean of the F_i(w_t)."""
    slope, centre, g_times_w, g_times_g, calls = (x[:, 0] for x in means)
    offset = at_w.offset + np.einsum("ak,ak->a", at_w.g, w - centre) + g_times_w - slope @ w
    # The w_t were rounded, and so were the oracle's own constants.
    offset += precision * (
        np.sqrt(g_times_g * squared_norms(centre)) + masks * np.sqrt(squared_norms(centre))
    )
    size = np.sqrt(g_times_g * calls) + at_w.size
    error = (
        _rounding_of(np.sqrt(g_times_g) + at_w.size + masks, w, precision, sigma) + ROUNDING * masks
    )
    return LowerModel(np.where(calls > 0, offset, np.inf), slope, centre, size, error)


def excess(domain: ConvexSet, w: Array, model: LowerModel, sigma: float) -> float:
    """The largest value of the model's bound over the set, which is bounded unless σ > 0."""
    offset, g, centre, size, error = model
    if sigma:
        v, doubt = checked_projection(domain, centre - g / sigma)
        found = g @ (w - v) - sigma / 2 * squared_norms(v - centre) + sigma * doubt
        reach = float(np.linalg.norm(g) + error) / sigma
    else:
        found, reach = g @ w + domain.conjugate(-g, 0.0, 0.0), domain.diameter(len(w))
        reach = min(reach, float(domain.farthest(w)))
    found += offset + error * reach
    found += ROUNDING * size * (reach + np.linalg.norm(w) + np.linalg.norm(centre))
    return abs(float(found)) if np.isfinite(found) else math.inf

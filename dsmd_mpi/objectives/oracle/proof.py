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
from dsmd_mpi.objectives.oracle.window import Means


class LowerModel(NamedTuple):
    """One agent's, or the mean of all."""

    offset: Array
    g: Array
    centre: Array
    #: Of the numbers that were added up into g, for the rounding.
    size: Array


def model_at(w: Array, g: Array) -> LowerModel:
    """g is (agent, coordinate)."""
    return LowerModel(np.zeros(len(g)), g, np.broadcast_to(w, g.shape), np.sqrt(squared_norms(g)))


def mean_model(w: Array, g: Array, means: Means) -> LowerModel:
    """F_i(w) ≤ F_i(w̄) + g·(w − w̄), and F_i(w̄) is at most the mean of the F_i(w_t)."""
    slope, centre = means.g[:, 0], means.second[:, 0]
    offset = np.einsum("ak,ak->a", g, w - centre) + means.g_times_w[:, 0] - slope @ w
    size = np.sqrt(means.g_times_g[:, 0] * means.rounds) + np.sqrt(squared_norms(g))
    return LowerModel(offset, slope, centre, size)


def excess(domain: ConvexSet, w: Array, model: LowerModel, sigma: float) -> float:
    """The largest value of the model's bound over the set, which is bounded unless σ > 0."""
    offset, g, centre, size = model
    if sigma:
        v, doubt = checked_projection(domain, centre - g / sigma)
        found = g @ (w - v) - sigma / 2 * squared_norms(v - centre) + sigma * doubt
        reach = np.linalg.norm(g) / sigma
    else:
        found, reach = g @ w + domain.conjugate(-g, 0.0, 0.0), domain.diameter(len(w))
    found += offset + ROUNDING * size * (reach + np.linalg.norm(w) + np.linalg.norm(centre))
    return abs(float(found)) if np.isfinite(found) else math.inf


#: Its released name.
Model = LowerModel

"""The learning problems as CVXPY states them."""

import cvxpy as cp
import numpy as np

LOSSES = {
    "hinge": lambda u, y: cp.pos(1 - cp.multiply(y, u)),
    "logistic": lambda u, y: cp.logistic(-cp.multiply(y, u)),
    "absolute": lambda u, y: cp.abs(u - y),
    "squared": lambda u, y: cp.square(u - y) / 2,
}
#: The options of a set in 10 dimensions, and its constraints.
SETS = {
    "none": ({}, lambda w: []),
    "box": ({"lower": 0, "upper": [0.1] * 9 + [np.inf]}, lambda w: [w >= 0, w[:9] <= 0.1]),
    "ball": ({"set_radius": 0.3}, lambda w: [cp.norm(w) <= 0.3]),
    "l1-ball": ({}, lambda w: [cp.norm1(w) <= 1]),
    "simplex": ({}, lambda w: [w >= 0, cp.sum(w) == 1]),
}


def optimum(x, y, loss, l2, l1=0.0, constraints=lambda w: []):
    """The least F/m, and where it is."""
    w = cp.Variable(x.shape[1])
    cost = cp.sum(LOSSES[loss](x @ w, y)) / len(y) + l2 / 2 * cp.sum_squares(w) + l1 * cp.norm1(w)
    return cp.Problem(cp.Minimize(cost), constraints(w)).solve(cp.CLARABEL), w.value

"""Drawn fits, oracles and models, plain and restated far from 0 or beside a kink.

The reference is always the plain problem's answer. `python -m generated.far_from_zero FIRST LAST`,
in the folder `tests`, judges the problems of these seeds and counts the outcomes.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np

import dsmd_mpi
from generated.programmes import Programme, judged

LOSSES = {
    "squared": lambda u, y: cp.square(u - y) / 2,
    "absolute": lambda u, y: cp.abs(u - y),
    "logistic": lambda u, y: cp.logistic(-cp.multiply(2 * y - 1, u)),
    "hinge": lambda u, y: cp.pos(1 - cp.multiply(2 * y - 1, u)),
    "poisson": lambda u, y: cp.exp(u) - y - cp.multiply(y, u - np.log(np.maximum(y, 1))),
}


def shift_of(seed):
    return 10.0 ** [3, 5, 7, 9][seed // 5 % 4]


def fit(seed, shift):
    """The result of a fit whose columns, target and offset are shifted. No claim may be false."""
    rng, loss = np.random.default_rng(seed), list(LOSSES)[seed % 5]
    moves = shift * rng.choice([0, 0.7, 1], 4)
    # Rounded as the shifted numbers are, so that both statements have the same rows.
    x = rng.normal(size=(60, 3)) + moves[:3] - moves[:3]
    noise = 10 ** rng.uniform(-3, 0) * rng.normal(size=60)
    signal, up = x @ [1, -0.5, 0.3], 0.0
    if loss in ("squared", "absolute"):
        up = moves[3]
        y = signal + noise + up - up
    elif loss == "poisson":
        y = rng.poisson(np.exp(signal / 2)).astype(float)
    else:
        y = 1.0 * (signal + 2 * rng.logistic(size=60) > 0)
    l2, domain = rng.choice([0, 0.01]), rng.choice(["none", "orthant", "box"])
    options = {"loss": loss, "l2": l2, "set": str(domain), "standardize": False, "agents": 2}
    result = dsmd_mpi.solve(
        data=lambda agent: ((x + moves[:3])[agent::2], (y + up)[agent::2]),
        defaults="fit",
        iterations=2044,
        quiet=True,
        **options,
    )
    w, constant = cp.Variable(3), cp.Variable()
    cost = cp.mean(LOSSES[loss](x @ w + constant, y)) + l2 / 2 * cp.sum_squares(w)
    rules = {"none": [], "orthant": [w >= 0], "box": [cp.abs(w) <= 1]}[domain]
    best = cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL, tol_gap_abs=1e-12)
    slopes = result.w[:3].astype(np.longdouble)
    w.value, constant.value = result.w[:3], float(result.w[3] + slopes @ moves[:3] - up)
    if result.certified:
        rounding = 4e-16 * shift * (loss == "absolute") + (4e-16 * shift) ** 2
        assert cost.value - best <= 1.01e-4 * best + 1e-9 + rounding, (seed, shift, options)
    return result


def oracle(seed, shift):
    """The same for an exact oracle in a box, with a kink that may be steep."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(1, 2, (3, 2)), rng.normal(size=(3, 2)), rng.normal(size=2)
    kink, origin = rng.choice([0, 1, 1e2, 1e5]), shift * rng.uniform(0.5, 1, 2)
    c = (a * b).sum(axis=0) / a.sum(axis=0) + 1e-3 * c

    def cost(w):
        return np.sum(a * (w - b) ** 2) / 6 + kink * np.maximum(w - c, 0).sum()

    def slope(w, agent):
        return a[agent] * (w - origin - b[agent]) + kink * (w - origin > c)

    box = dsmd_mpi.Box(origin - 5, origin + 5)
    options = {"dim": 2, "agents": 3, "tolerance": 1e-3, "iterations": 1020, "quiet": True}
    result = dsmd_mpi.solve(slope, set=box, **options)
    w = cp.Variable(2)
    pooled = cp.sum(cp.multiply(a, cp.square(cp.vstack([w] * 3) - b))) / 6
    best = cp.Problem(cp.Minimize(pooled + kink * cp.sum(cp.pos(w - c)))).solve(cp.CLARABEL)
    if result.excess is not None:
        assert cost(result.w - origin) - best <= result.excess + 1e-7, (seed, shift)
    return result


def programme(seed):
    spread, idle = 6.0 * (seed % 7 < 3), [None, 1e9][seed % 4 == 0]
    return Programme(seed, 2 + seed % 3, seed % 5 < 2, spread, idle, seed % 11 < 3)


def model(seed, shift):
    """None if the problem has no optimum."""
    result, status = judged(programme(seed)._replace(shift=shift))
    return result if status == cp.OPTIMAL else None


def kinked_model(seed):
    result, status = judged(programme(seed)._replace(kink=10.0 ** (2 + seed % 4)))
    return result if status == cp.OPTIMAL else None


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        for kind, every in (fit, 1), (oracle, 2), (model, 3):
            if seed % every:
                continue
            try:
                number = seed // every
                plain, far = kind(number, 0.0), kind(number, shift_of(number))
                tally["problems"] += 2
                if kind is model and (kinked := kinked_model(number)):
                    tally.update({"problems": 1, f"kinked, certified: {kinked.certified}": 1})
            except (AssertionError, dsmd_mpi.RunError, cp.SolverError) as error:
                tally[f"{kind.__name__}: {type(error).__name__}"] += 1
                print(kind.__name__, number, repr(error)[:200], flush=True)
                continue
            if plain and far:
                is_quick = far.certified and far.results.rounds <= 2 * plain.results.rounds
                tally[f"{kind.__name__}, plain: {plain.certified}, far: {bool(is_quick)}"] += 1
        if seed % 50 == 49:
            print(seed, sorted(tally.items()), flush=True)
    print(sorted(tally.items()))

"""How often an oracle's run ends far off with no warning, and how often it warns in vain."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import dsmd_mpi

AGENTS, ROWS = 3, 30
FAMILIES = "columns", "rotated", "plain", "penalty", "absolute", "logistic"
#: Errors, as shares of the way from the start to the optimum. In between either verdict is fair.
FAR, NEAR = 0.1, 0.01


class Case(NamedTuple):
    oracle: Callable[..., np.ndarray]
    optimum: np.ndarray
    options: dict
    called: str


def draw(seed: int) -> Case:
    """Least squares with ill-scaled or correlated columns, kinks, and noise, in a box or not."""
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    d, boxed, noisy = int(rng.choice([2, 3, 6, 15])), rng.random() < 0.5, rng.random() < 0.25
    x, truth = rng.normal(size=(AGENTS, ROWS, d)), rng.normal(size=d) * 10 ** rng.uniform(-1, 0.7)
    scales = 10 ** rng.uniform(0, rng.uniform(0.5, 3), d)
    if family in ("columns", "logistic"):
        x, truth = (x + rng.choice([0, 3])) * scales, truth / scales ** rng.choice([0, 1])
    if family == "rotated":
        x = x * scales @ np.linalg.qr(rng.normal(size=(d, d)))[0]
    y = x @ truth + 0.3 * rng.normal(size=(AGENTS, ROWS))
    steep, unit = 10 ** rng.uniform(1, 7) * (family == "penalty"), 10 ** rng.uniform(-6, 6)
    w, flat = cp.Variable(d), x.reshape(-1, d)
    limits = [cp.abs(w) <= 10] if boxed else []
    if family == "logistic":
        y = np.sign((y - y.mean()) / y.std() + rng.logistic(size=y.shape))
        cost = cp.sum(cp.logistic(-cp.multiply(y.ravel(), flat @ w)))
    elif family == "absolute":
        cost = cp.norm1(flat @ w - y.ravel())
    else:
        cost = cp.sum_squares(flat @ w - y.ravel()) / 2 + AGENTS * steep * cp.abs(cp.sum(w) - 1)
    cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL)

    def oracle(w: np.ndarray, agent: int, rng: np.random.Generator) -> np.ndarray:
        rows = rng.integers(ROWS, size=ROWS) if noisy else slice(None)
        own, target = x[agent, rows], y[agent, rows]
        slopes = own @ w - target
        if family == "logistic":
            slopes = -target * (1 - np.tanh(target * (own @ w) / 2)) / 2
        if family == "absolute":
            slopes = np.sign(slopes)
        return unit * (slopes @ own + steep * np.sign(w.sum() - 1))

    options = {"dim": d, "agents": AGENTS, "set": dsmd_mpi.Box(-10, 10) if boxed else "none"}
    called = f"{family}, {'noisy' if noisy else 'exact'}, {'box' if boxed else 'no set'}"
    return Case(oracle, np.asarray(w.value), options, called)


def judged(seed: int, shifted: bool = False) -> tuple[float, bool]:
    """The relative error, and whether the run warned. A shift is left out of the way."""
    case, rng = draw(seed), np.random.default_rng([seed, 1])
    shift = shifted * 10 ** rng.uniform(2, 9) * rng.uniform(0.1, 1, len(case.optimum))
    options = dict(case.options)
    if options["set"] != "none":
        options["set"] = dsmd_mpi.Box(shift - 10, shift + 10)

    def oracle(w: np.ndarray, agent: int, rng: np.random.Generator) -> np.ndarray:
        return case.oracle(w - shift, agent, rng)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = dsmd_mpi.solve(oracle, **options, quiet=True)
    error = np.linalg.norm(result.w - shift - case.optimum) / np.linalg.norm(case.optimum)
    return float(error), bool(result.warnings)

"""The oracle calls of lbfgs against SciPy's L-BFGS-B on the pooled cost."""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import dsmd_mpi
from benchmarks.measure import show

AGENTS, ACCURACY = 4, 1e-6


class Regression(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    loss: str
    bound: float

    @classmethod
    def drawn(cls, seed: int, loss: str, dim: int, decades: float, boxed: bool) -> "Regression":
        """Correlated columns whose scales span these powers of ten. The box binds some of them."""
        rng = np.random.default_rng(seed)
        plain = rng.normal(size=(20 * dim, dim)) + rng.normal(size=(20 * dim, 1))
        u = plain @ rng.normal(size=dim) / np.sqrt(dim) * 2
        y = (
            u + rng.normal(size=len(u))
            if loss == "squared"
            else 1.0 * (rng.random(len(u)) < expit(u))
        )
        scales = 10 ** rng.permutation(np.linspace(-decades / 2, decades / 2, dim))
        return cls(plain * scales, y, loss, 1.0 if boxed else np.inf)

    def value(self, w: np.ndarray) -> float:
        u = self.x @ w
        losses = (
            (u - self.y) ** 2 / 2 if self.loss == "squared" else np.logaddexp(0, u) - u * self.y
        )
        return float(losses.sum())

    def gradient(self, w: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        u = self.x[rows] @ w
        return ((u if self.loss == "squared" else expit(u)) - self.y[rows]) @ self.x[rows]


def by_scipy(problem: Regression, scales: np.ndarray | float = 1.0) -> list[float]:
    """The cost at each call."""
    values = []

    def both(v: np.ndarray) -> tuple[float, np.ndarray]:
        values.append(problem.value(v / scales))
        return values[-1], problem.gradient(v / scales) / scales

    ends = problem.bound * scales * np.ones(problem.x.shape[1])
    options = {"ftol": 0, "gtol": 0, "maxfun": 20_000, "maxiter": 20_000}
    bounds = list(zip(-ends, ends, strict=True))
    minimize(both, np.zeros(len(ends)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return values


def by_ours(problem: Regression) -> tuple[list[float], dsmd_mpi.Result]:
    values = []

    def oracle(w: np.ndarray, agent: int) -> np.ndarray:
        if agent == 0:
            values.append(problem.value(w))
        return problem.gradient(w, slice(agent, None, AGENTS))

    domain = dsmd_mpi.Box() if problem.bound == 1 else "none"
    dim = problem.x.shape[1]
    return values, dsmd_mpi.solve(
        oracle, dim=dim, agents=AGENTS, set=domain, method="lbfgs", quiet=True
    )


def optimum(problem: Regression) -> float:
    """With the columns' scales known."""
    return min(by_scipy(problem, np.linalg.norm(problem.x, axis=0)))


def calls_until(values: list[float], best: float) -> float:
    near = np.flatnonzero(np.array(values) <= best * (1 + ACCURACY))
    return float(near[0] + 1) if len(near) else np.inf


def lbfgs_calls(repeats: int) -> None:
    """Calls until the cost is within 1e-6 of the optimum, relatively, with d = 5, 20 and 100."""
    warnings.simplefilter("ignore", dsmd_mpi.ConvergenceWarning)
    for loss, boxed, decades in product(("squared", "logistic"), (False, True), (0, 2, 4)):
        found = []
        for seed, dim in product(range(repeats), (5, 20, 100)):
            problem = Regression.drawn(seed, loss, dim, decades, boxed)
            best, (values, result) = optimum(problem), by_ours(problem)
            theirs = min(20_000, calls_until(by_scipy(problem), best))
            found.append((calls_until(values, best), len(values), theirs, len(result.warnings)))
        ours, total, scipy_calls, warned = np.transpose(found)
        title = f"{loss}{', box' if boxed else ''}, scales 1e{decades}"
        show(f"{title}: ours / SciPy's {np.median(scipy_calls):.0f}", ours / scipy_calls, 2)
        show(f"{title}: all calls, {warned.sum():.0f} warnings", total)

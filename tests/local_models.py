"""Lists of agents' models, and their pooled solution by CVXPY."""

import cvxpy as cp
import numpy as np

from dsmd_mpi import LocalProblem


def pooled(models):
    """The optimum, the shared variable and the prices. None if there is no feasible point."""
    sense = type(models[0].problem.objective)
    constraints = [x for model in models for x in model.problem.constraints]
    if (shared := models[0].shared) is not None:
        constraints += [model.shared == shared for model in models[1:]]
    coupling = [
        type(same[0])(sum(x.args[0] for x in same), sum(x.args[1] for x in same))
        for same in zip(*(model.coupling for model in models), strict=True)
    ]
    objective = sense(sum(model.problem.objective.expr for model in models))
    value = cp.Problem(objective, constraints + coupling).solve(cp.CLARABEL)
    if np.isinf(value):
        return None
    return value, None if shared is None else shared.value, [x.dual_value for x in coupling]


def dispatch(costs, limits, demand, unit=1.0):
    """Costs are (quadratic, linear, constant) for each generator; `unit` is 1000 for kW."""
    models = []
    for (a, b, c), (least, most) in zip(costs, np.multiply(limits, unit), strict=True):
        p = cp.Variable()
        cost = cp.Minimize(a / unit**2 * p**2 + b / unit * p + c)
        share = demand * unit / len(costs)
        models.append(
            LocalProblem(cp.Problem(cost, [p >= least, p <= most]), coupling=[p == share])
        )
    return models


def grid(seed, count=12, load=0.6, unit=1.0):
    rng = np.random.default_rng(seed)
    costs = rng.random((count, 3)) * [0.02, 60, 300]
    costs[::2, 0] = 0
    most = rng.uniform(20, 400, count)
    return dispatch(costs, np.column_stack([most / 10, most]), load * most.sum(), unit)


def vehicles(seed, count, slots=24):
    rng, models = np.random.default_rng(seed), []
    tariff = 0.2 + 0.1 * np.sin(np.arange(slots) / 4) + 0.02 * rng.random(slots)
    for _ in range(count):
        power, most, need = cp.Variable(slots), rng.uniform(3, 7), rng.uniform(8, 24)
        away = np.arange(slots) < rng.integers(0, 8)
        limits = [power >= 0, power <= most * ~away, cp.sum(power) >= need]
        problem = cp.Problem(cp.Minimize(tariff * rng.uniform(0.9, 1.1, slots) @ power), limits)
        models.append(LocalProblem(problem, coupling=[power <= 1.0]))
    return models


def hard_margin(seed, count=4, dim=3):
    rng, models = np.random.default_rng(seed), []
    for _ in range(count):
        y, w = np.tile([1.0, -1.0], 10), cp.Variable(dim + 1)
        x = rng.normal(size=(20, dim)) * 0.7 + 2 * y[:, None]
        margins = [cp.multiply(y, x @ w[:-1] + w[-1]) >= 1]
        models.append(LocalProblem(cp.Problem(cp.Minimize(cp.sum_squares(w[:-1])), margins), w))
    return models


def robust_fit(seed, count=8, dim=5):
    """ℓ1 regression with private half-spaces and balls."""
    rng, models = np.random.default_rng(seed), []
    truth, inside = rng.normal(size=dim), 0.3 * rng.normal(size=dim)
    for _ in range(count):
        w, a, normals = cp.Variable(dim), rng.normal(size=(10, dim)), rng.normal(size=(2, dim))
        centre = inside + 0.5 * rng.normal(size=dim)
        limits = [
            normals @ (w - inside) <= 0.5,
            cp.norm(w - centre) <= np.linalg.norm(centre - inside) + 1,
        ]
        cost = cp.Minimize(cp.norm1(a @ w - a @ truth - rng.laplace(size=10)))
        models.append(LocalProblem(cp.Problem(cost, limits), w))
    return models


def random_models(seed, units=(1.0, 1.0), count=4):
    """Linear, quadratic or conic; coupled, shared, or both; minimised or maximised."""
    rng, models, size = (
        np.random.default_rng(seed),
        [],
        10 ** np.random.default_rng(seed).uniform(-3, 3),
    )
    form, tie = seed % 3, seed // 3 % 3
    for _ in range(count):
        x, z, inside = cp.Variable(4), cp.Variable((2, 1)), rng.uniform(-0.4, 0.4, 4)
        both = cp.hstack([x, z[:, 0]])
        cost, limits = rng.normal(size=6) @ both, [cp.abs(both) <= 1, x[0] + z[0, 0] <= 0.5]
        if form == 1:
            cost += cp.sum_squares(rng.normal(size=(3, 6)) @ both - 1)
        if form == 2:
            cost += cp.norm(both - rng.normal(size=6)) + cp.exp(x[1])
            limits.append(cp.norm(x) <= 1.2)
        a, b = rng.normal(size=(2, 2, 4))
        a, b = a * units[0], b * np.array(units[::-1])[:, None]
        coupling = [
            a @ x == a @ inside,
            b @ x <= b @ inside,
            *[cp.sum_squares(x) <= 0.7] * (form == 2),
        ]
        objective = cp.Maximize(-size * cost) if seed % 2 else cp.Minimize(size * cost)
        problem = cp.Problem(objective, limits)
        models.append(LocalProblem(problem, z if tie else None, coupling if tie != 1 else ()))
    return models

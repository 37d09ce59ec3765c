"""Published problems, split among agents. Each function gives a list of `LocalProblem`s."""

import cvxpy as cp
import networkx as nx
import numpy as np
from scipy import sparse

from dsmd_mpi import LocalProblem


def least(cost, rules=(), **ties):
    return LocalProblem(cp.Problem(cp.Minimize(cost), list(rules)), **ties)


def farmer(count):
    """Birge and Louveaux's, with more scenarios."""
    models = []
    for s in range(count):
        y = np.array([2.5, 3, 20]) * [0.8, 1, 1.2][s % 3]
        y += np.random.default_rng(s).random(3) if s > 2 else 0
        x, buy, sell = (cp.Variable(n, nonneg=True) for n in (3, 2, 4))
        rules = [
            cp.sum(x) <= 500,
            cp.multiply(y[:2], x[:2]) + buy - sell[:2] >= [200, 240],
            sell[2] + sell[3] <= y[2] * x[2],
            sell[2] <= 6000,
        ]
        cost = np.array([150, 230, 260]) @ x + np.array([238, 210]) @ buy
        models.append(least((cost - np.array([170, 150, 36, 10]) @ sell) / count, rules, shared=x))
    return models


def three_buses():
    models = []
    for i in range(7):
        p, net, cost, rules = cp.Variable(), [cp.Constant(0.0)] * 3, 0, []
        if i < 2:
            net[i] = cp.Constant([50.0, 100.0][i])
        elif i < 4:
            bus, top, a, b = [(0, 1000, 0.01, 100), (2, 100, 0.1, 0.1)][i - 2]
            cost, rules, net[bus] = a * p**2 + b * p, [p >= 0, p <= top], -p
        else:
            j, k, top = [(0, 1, 50), (0, 2, 10), (1, 2, 55)][i - 4]
            rules, net[j], net[k] = [cp.abs(p) <= top], p, -p
        models.append(least(cost, rules, coupling=[cp.hstack(net) == 0]))
    return models


def batteries(unit):
    return [
        least(
            cp.square(charge + x * unit * 0.25 / 20000 - 0.5),
            [x >= 0, x <= 1e4 / unit],
            coupling=[x == 7500 / unit],
        )
        for charge in (0.4, 0.6, 0.9, 0.1)
        for x in [cp.Variable()]
    ]


def idle_limit(idle):
    return [
        least(
            cp.sum_squares(x) - np.random.default_rng(i).uniform(0.1, 3, 3) @ x,
            [x >= 0],
            coupling=[x <= np.array([0.3, idle, 0.2])],
        )
        for i, x in enumerate(cp.Variable(3) for _ in range(4))
    ]


def steep_penalty():
    rng, models = np.random.default_rng(2), []
    for _ in range(6):
        x = cp.Variable(3, nonneg=True)
        short = cp.pos(rng.uniform(50, 150, 2) - rng.uniform(0.2, 1, (2, 3)) @ x)
        models.append(least((np.arange(1, 4) @ x + 1e4 * cp.sum(short)) / 6, [x <= 1000], shared=x))
    return models


def network_lasso(count, named=False):
    graph, models = nx.random_regular_graph(3, count, seed=0), []
    edges = {edge: k for k, edge in enumerate(graph.edges)}
    for i in range(count):
        x, ends = cp.Variable(3), {}
        cost = cp.sum_squares(x - np.random.default_rng(i).normal(size=3) - 3 * (i % 2))
        for j in graph[i]:
            if (i, j) in edges:
                ends[i, j] = cp.Variable(3)
                cost += 0.5 * cp.norm(x - ends[i, j])
            else:
                ends[j, i] = x
        if named:
            models.append(least(cost, shared=ends))
            continue
        rows = sum(
            sparse.eye(3 * len(edges), 3, -3 * edges[edge]).tocsr()
            @ (end if edge[0] == i else -end)
            for edge, end in ends.items()
        )
        models.append(least(cost, coupling=[rows == 0]))
    return models


def least_deviations(count=8, dim=20):
    rng = np.random.default_rng(0)
    truth, models = rng.normal(size=dim), []
    for _ in range(count):
        a, w = rng.normal(size=(40, dim)), cp.Variable(dim)
        models.append(least(cp.norm1(a @ w - a @ truth - rng.laplace(size=40)), shared=w))
    return models


def optimal_control(steps=20, states=6, inputs=3):
    rng = np.random.default_rng(0)
    a, b = (
        np.eye(states) + 0.1 * rng.normal(size=(states, states)),
        rng.normal(size=(states, inputs)),
    )
    a /= np.abs(np.linalg.eigvals(a)).max()
    x, u = cp.Variable((states, steps + 1)), cp.Variable((inputs, steps))
    start = [x[:, 0] == 5 * rng.normal(size=states)]
    return [
        least(cp.sum_squares(x), start, coupling=[x[:, 1:] - a @ x[:, :-1] == 0]),
        least(cp.sum_squares(u), [cp.abs(u) <= 1], coupling=[-b @ u == 0]),
    ]


def network_flow(nodes=300, arcs=800):
    rng = np.random.default_rng(0)
    graph = nx.compose(nx.cycle_graph(nodes), nx.gnm_random_graph(nodes, arcs - nodes, seed=0))
    incidence = nx.incidence_matrix(graph, oriented=True)
    flow, supply = cp.Variable(incidence.shape[1]), cp.Variable(nodes)
    usual = incidence @ rng.normal(size=flow.size)
    cost = rng.uniform(0.1, 1, flow.size) @ cp.square(flow)
    return [
        least(cost, [cp.abs(flow) <= 3], coupling=[incidence @ flow == 0]),
        least(cp.sum_squares(supply - usual), [supply[:50] == usual[:50]], coupling=[supply == 0]),
    ]


def trend_filter(points=1000, weight=None):
    rng = np.random.default_rng(0)
    y = np.sin(np.linspace(0, 4 * np.pi, points)) + rng.normal(size=points)
    x, bends = cp.Variable(points), cp.Variable(points - 2)
    weight = 0.01 * np.abs(y).max() if weight is None else weight
    return [
        least(cp.sum_squares(y - x) / 2, coupling=[cp.diff(x, 2) == 0]),
        least(weight * cp.norm1(bends), coupling=[-bends == 0]),
    ]


def power_flow(buses, generators, lines, loads):
    """`buses` has area and reference; `lines` from, to, susceptance and limit; `generators` bus,
    quadratic, linear, least and most. `loads` may be a parameter."""
    area, ends, models = buses[:, 0].astype(int), lines[:, :2].astype(int), []
    tied = ends[area[ends[:, 0]] != area[ends[:, 1]]]
    for own in range(area.max() + 1):
        touching = (area[ends] == own).any(axis=1)
        seen, inside = np.unique(ends[touching]), np.flatnonzero(area == own)
        plants = generators[area[generators[:, 0].astype(int)] == own]
        angle, power = cp.Variable(len(seen)), cp.Variable(len(plants))
        across = (ends[touching, :1] == seen) * 1.0 - (ends[touching, 1:] == seen)
        flow = (lines[touching, 2:3] * across) @ angle
        made = (inside[:, None] == plants[:, 0]) @ power
        rules = [
            made - loads[inside] == across.T[seen.searchsorted(inside)] @ flow,
            cp.abs(flow) <= lines[touching, 3],
            cp.abs(angle) <= np.pi,
            power >= plants[:, 3],
            power <= plants[:, 4],
            *(angle[k] == 0 for k in np.flatnonzero(buses[seen, 1] * (area[seen] == own))),
        ]
        names = np.unique(tied[(area[tied] == own).any(axis=1)])
        shared = {int(bus): angle[seen.searchsorted(bus)] for bus in names}
        models.append(least(plants[:, 1] @ power**2 + plants[:, 2] @ power, rules, shared=shared))
    return models

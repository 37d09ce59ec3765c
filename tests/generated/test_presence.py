"""Drawn presence, against whole matrices."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
from hypothesis import strategies as st

import dense
import dsmd_mpi
from generated.drawing import for_drawn

ROUNDS, STEP = 40, 0.05


class Tabled(dsmd_mpi.LinkSchedule):
    def __init__(self, table):
        self.table = table

    def active(self, links, rounds):
        return self.table[(rounds[:, None] - 1) % len(self.table), links.number][..., None]


def drawn_presence(rng, m):
    """Spells of one round or many, in which anybody or nobody may be present."""
    rows = rng.random((ROUNDS, m)) < rng.choice([0.3, 0.75])
    rows[rng.integers(ROUNDS)] = False
    table = rows[np.cumsum(rng.random(ROUNDS) < rng.choice([0.15, 1.0])) % ROUNDS]
    table[rng.integers(ROUNDS), 0] = True
    return table


def in_some_form(rng, table):
    rounds, agents = np.nonzero(table)
    stays = pd.DataFrame({"leave": rounds + 2, "agent": agents, "join": rounds + 1})
    return [table, lambda agent, t: table[t - 1, agent], stays][rng.integers(3)]


def drawn_network(rng, m):
    """Its options, and its matrix in each round."""
    graph = nx.compose(nx.path_graph(m), nx.gnp_random_graph(m, 0.4, int(rng.integers(99))))
    links = sorted(tuple(sorted(x)) for x in graph.edges)
    active = rng.random((rng.choice([1, 7, 70]), len(links))) < 0.6
    active[0] = True
    if rng.random() < 0.5:
        options = {"graph": graph, "links": Tabled(active)}
    else:
        slot, link = np.nonzero(active)
        source, target = np.array(links)[link].T
        trace = pd.DataFrame({"source": source, "target": target, "time": 10 * slot})
        options = {"graph": trace, "slot": 10, "mixing": "base", "empty_slots": "keep"}
        active = active[: slot.max() + 1]
    return options, [dense.metropolis(m, links, active[t % len(active)]) for t in range(ROUNDS)]


@for_drawn(60, st.integers(0, 2**32))
def test_both_methods_equal_their_dense_twins(seed):
    rng = np.random.default_rng(seed)
    m, dim, kind = (
        rng.integers(2, 8),
        rng.integers(1, 4),
        rng.choice(["a, b", "readings", "oracle"]),
    )
    a, b = rng.integers(1, 4, m).astype(float), rng.normal(size=(m, dim)) * 2
    table, (options, matrices) = drawn_presence(rng, m), drawn_network(rng, m)
    drift = rng.choice([0, 0.02]) if kind == "oracle" else 0
    project = dense.box if rng.random() < 0.5 else np.asarray
    optima = np.array(
        [
            project(a[here] @ b[here] / a[here].sum() + drift * t) if here.any() else b[0] * np.nan
            for t, here in enumerate(table, 1)
        ]
    )

    def oracle(w, agent, t):
        assert table[t - 1, agent]
        return 2 * a[agent] * (w - b[agent] - drift * t)

    def cost(w, agent, t):
        assert table[t - 1, agent]
        return a[agent] * np.sum((w - b[agent] - drift * t) ** 2)

    options |= {
        "a, b": {"data": lambda i: (a[i], b[i])},
        "readings": {"data": lambda i: np.tile(b[i], (int(a[i]), 1)), "readings": True},
        "oracle": {"oracle": oracle, "cost": cost, "optimum": lambda t: optima[t - 1]},
    }[kind]
    start = rng.uniform(-1, 1, (m, dim))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = dsmd_mpi.solve(
            method=["dsmd", dsmd_mpi.methods.OpenTracking.using("open-tracking", step=STEP)],
            set="box" if project is dense.box else "none",
            present=in_some_form(rng, table),
            start=lambda agent: start[agent],
            **options | {"agents": m, "iterations": ROUNDS, "sigma_f": 6.0},
            record_every=1,
            quiet=True,
        )
    counts, last = table.sum(axis=1), np.flatnonzero(table.any(axis=1))[-1]
    assert np.array_equal(result.present, table[-1])
    for method, eta in ("dsmd", lambda t: 1 / (6 * t)), ("open-tracking", lambda t: STEP):
        w = dense.come_and_go(
            method,
            lambda w, t: 2 * a[:, None] * (w - b - drift * t),
            project,
            start,
            matrices,
            table,
            eta,
        )
        trace, here = result.results.trace(method), np.where(table, 1.0, np.nan)
        means = np.ma.masked_invalid(w * here[..., None]).mean(axis=1).filled(np.nan)

        def over_those_present(values):
            return np.ma.masked_invalid(values * here).mean(axis=1).filled(np.nan)  # noqa: B023

        def costs_at(points):
            moved = b + drift * np.arange(1, ROUNDS + 1)[:, None, None]
            return over_those_present(a * np.sum((points[:, None] - moved) ** 2, axis=2))

        errors = np.sum((w - optima[:, None]) ** 2, axis=2)
        expected = {
            "present": counts,
            "error": over_those_present(errors),
            "disagreement": over_those_present(np.sum((w - means[:, None]) ** 2, axis=2)),
            "objective": costs_at(means),
            "method_calls": np.round(counts.cumsum() / m),
        }
        if kind == "oracle":
            before = np.ma.masked_invalid(np.array([start, *w[:-1]]) * here[..., None])
            terms = costs_at(before.mean(axis=1).filled(np.nan)) - costs_at(optima)
            expected["regret"] = np.nancumsum(terms)
        close = {"rtol": 0, "atol": 1e-10}
        for name, values in expected.items():
            np.testing.assert_allclose(trace.series()[name], values, err_msg=name, **close)
        np.testing.assert_allclose(trace.error, errors * here, **close)
        np.testing.assert_allclose(trace.estimate[:, 0], w[-1], **close)
        np.testing.assert_allclose(result.results.solution(method), means[last], **close)

"""The rates and limits that the methods are there to reach."""

import networkx as nx
import numpy as np
import pytest

import dense
from dsmd_mpi import InputError, RunError
from dsmd_mpi.analysis.summary import summarize
from dsmd_mpi.methods import METHODS
from helpers import ORACLE_METHODS, sensors, solve, traces

PAPER_BOX = {"agents": 40, "set": "box", "noise": 0.25}


def test_epoch_dsmd_falls_as_one_over_t_when_noise_dominates():
    results = solve(agents=8, set="ball", set_radius=9, noise=0.25, spread=0, method="epoch-dsmd")
    assert summarize(results)["ball_noise0.25"]["epoch-dsmd"]["slope"] == pytest.approx(-1, abs=0.2)


@pytest.mark.slow
def test_tracking_is_near_the_statistical_limit_and_pooling_is_on_it():
    results = solve(**PAPER_BOX, method=["tracking", "centralized"], iterations=16380)
    summary = summarize(results)["box_noise0.25"]
    assert summary["tracking"]["times_limit"] <= 3
    assert summary["centralized"]["times_limit"] == pytest.approx(1, abs=0.2)


def test_gossip_reaches_the_limit_sooner_and_pays_in_bytes():
    summary = summarize(solve(**PAPER_BOX, method="tracking", gossip=4))["box_noise0.25"]
    assert summary["tracking"]["times_limit"] <= 1.5
    # Exchanges × vectors × coordinates × bytes; half of two links is one link.
    assert summary["tracking"]["bytes_sent"] == 4 * 4092 * 2 * 10 * 8
    assert summary["tracking"]["oracle_calls"] == 4092


def test_chebyshev_matches_its_polynomial_helps_and_refuses_negative_weights():
    m, (a, b, data) = 20, sensors(20, 3)
    options = {"data": data, "agents": m, "graph": "ring", "set": ["box", "simplex"], "gossip": 4}
    options |= {"method": "dsmd", "iterations": 252}
    fast, plain = solve(**options, chebyshev=True), solve(**options)
    values, vectors = np.linalg.eigh(dense.metropolis(m, list(nx.cycle_graph(m).edges), [1] * m))
    polynomial = np.polynomial.Chebyshev.basis(4, domain=values[[0, -2]])
    matrix = vectors * polynomial(values) / polynomial(1) @ vectors.T
    for name, scenario in fast.scenarios.items():
        expected = dense.simulate("dsmd", a, b, "simplex" in name, [matrix] * 252, [0] * 252)
        np.testing.assert_allclose(scenario.methods["dsmd"].estimate[:, 0], expected, atol=1e-10)
    assert fast.trace().error[-1].mean() < plain.trace().error[-1].mean() / 2
    with pytest.raises(InputError, match="could leave the set"):
        solve(agents=40, graph="grid", gossip=4, chebyshev=True)


@pytest.mark.parametrize("links", ["all", "half"])
def test_push_sum_removes_the_bias_of_an_unbalanced_graph(links):
    m = 6
    graph = nx.DiGraph([(i, (i + 1) % m) for i in range(m)] + [(i, 0) for i in range(1, m - 1)])
    a, b, data = sensors(m, 4)
    b[:, 0] += 1  # makes a constraint active
    averaging = nx.to_numpy_array(graph, range(m)).T + np.eye(m)
    influence = np.linalg.matrix_power(averaging / averaging.sum(axis=1, keepdims=True), 999)[0]
    optimum = dense.box(a @ b / a.sum())
    assert optimum[0] == 1
    assert np.sum((dense.box((influence * a) @ b / (influence @ a)) - optimum) ** 2) > 0.02

    methods = ["dsmd", "epoch-dsmd", "tracking"]
    results = solve(data=data, agents=m, graph=graph, links=links, set="box", method=methods,
                    iterations=16380)  # fmt: skip
    for trace in traces(results).values():
        assert np.sum((trace.estimate - optimum) ** 2, axis=-1).max() < 1e-3


@pytest.mark.parametrize("name", ["box", "simplex", "ball", "l1-ball", "none"])
def test_tracking_and_the_exact_methods_converge_on_every_set(name):
    methods = ["tracking", "pg-extra", "nids"]
    results = solve(data=sensors(5, 4)[2], agents=5, links="all", set=name, method=methods)
    errors = [trace.error[-1].max() for trace in traces(results).values()]
    assert errors[0] < 2e-3 and max(errors[1:]) < 1e-20


@pytest.mark.parametrize("name", ORACLE_METHODS)
@pytest.mark.parametrize("graph", ["ring", "one-peer-exponential"])
def test_iterates_are_feasible_in_every_round(name, graph):
    if (METHODS[name].needs_fixed_graph or METHODS[name].needs_two_way_links) and graph != "ring":
        return pytest.skip("needs two-way links")
    seen = []

    class Watched(METHODS[name]):
        def send(self, g, t):
            seen.append((self.setting.domain, self.w.copy()))
            return super().send(g, t)

        if METHODS[name].owns_round():

            def round(self, cost, t):
                seen.append((self.setting.domain, self.w.copy()))
                yield from super().round(cost, t)

    options = {"set": ["box", "simplex", "ball", "l1-ball"], "noise": 100, "iterations": 30}
    solve(agents=5, graph=graph, method=Watched, gossip=1 if Watched.owns_round() else 2, **options)
    assert len(seen) == 4 * 30
    for domain, w in seen:
        np.testing.assert_allclose(domain.project(w), w, atol=1e-12)


@pytest.mark.parametrize("name", ["pg-extra", "nids"])
def test_exact_methods_refuse_changing_graphs(name):
    with pytest.raises(InputError, match="refuses a changing graph"):
        solve(agents=4, method=name)


def test_a_run_that_blows_up_says_where_and_what_to_try():
    with pytest.raises(RunError, match=r"dsmd on the set none .* agent 0 by round.* try"):
        solve(lambda w: w - 1, dim=1, sigma_f=1, step=3, method="dsmd", iterations=600)

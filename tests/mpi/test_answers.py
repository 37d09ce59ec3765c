"""The same answers on any rank count: the stored ones, and those of a dense calculation."""

import json
from functools import partial

import networkx as nx
import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

import dense
from dsmd_mpi.costs.objective import Batch
from dsmd_mpi.engine.noise import Noise
from dsmd_mpi.methods import METHODS
from dsmd_mpi.network.schedules import HalfLinks, LinkQuery
from dsmd_mpi.runtime import team
from helpers import DATA, ORACLE_METHODS, assert_same, sensors, solve, traces

pytestmark = pytest.mark.mpi


def test_the_reference_answers(comm):
    folder = DATA / "reference"
    results = solve(data=folder / "agents.csv", graph=folder / "links.csv", agents=6,
                    set=["box", "simplex"], method=["dsmd", "epoch-dsmd", "dsps", "mamd"],
                    noise=0, sigma_f=1, iterations=70)  # fmt: skip
    if comm.rank == 0:
        for name, expected in json.loads((folder / "expected.json").read_text()).items():
            assert np.abs(results[name].optimum - expected.pop("optimum")).max() < 1e-10
            for method, estimate in expected.items():
                assert np.abs(results.trace(method, name).estimate[:, 0] - estimate).max() < 1e-10


@pytest.mark.parametrize(
    ("directed", "links", "gossip"),
    [
        (False, "all", 1),
        (False, "half", 1),
        (False, "half", 3),
        (True, "all", 1),
        (True, "half", 2),
    ],
)
def test_every_method_against_its_dense_calculation(comm, directed, links, gossip):
    m, d, rounds, realizations = 7, 3, 30, 2
    pairs = sorted(
        [(i, i + 1) for i in range(6)] + [(0, 3), (2, 5), (6, 0) if directed else (0, 6)]
    )
    a, b, data = sensors(m, d)
    fixed = links == "all" and not directed
    names = [name for name in ORACLE_METHODS if fixed or not METHODS[name].needs_fixed_graph]
    names = [name for name in names if not (directed and METHODS[name].needs_two_way_links)]
    if gossip > 1:  # the one's twin has one P, and the other makes one exchange
        names = [name for name in names if name not in ("adaptive", "open-tracking")]
    names.append("ratio-consensus")
    results = solve(data=data, agents=m, graph=(nx.DiGraph if directed else nx.Graph)(pairs),
                    links=links, gossip=gossip, method=names, set=["box", "simplex"],
                    noise=[0, 0.25], realizations=realizations, iterations=rounds)  # fmt: skip
    if comm.rank:
        return
    numbers = np.arange(len(pairs))
    query = LinkQuery(numbers, numbers, numbers, len(pairs), realizations, 0)
    active = HalfLinks().active(query, np.arange(1, rounds * gossip + 1)) | (links == "all")
    draws = Noise(Batch(np.arange(m), realizations, 1, d, 0), [1])
    noise = np.array([draws.at(t).copy() for t in range(1, rounds + 1)])

    def share(method, t):
        chance = 1 if links == "all" else 5 / 9
        rate = np.abs(np.linalg.eigvalsh(dense.metropolis(m, pairs, [chance] * 9) - 1 / m)).max()
        least = np.linalg.eigvalsh(dense.metropolis(m, pairs, [1] * 9))[0]
        if method == "open-tracking":
            return min(np.clip(2 * (1 - rate), 0.02, 0.5), 1 + least)
        limits = (
            15 * (1 - rate**gossip) ** 2,
            (1 + least) ** 2 / 4,
            min(1, chance * gossip) ** 2 / 2,
        )
        return min(*limits, 16 / t**2 * a.max() / a.mean())

    for r in range(realizations):
        each = [
            (dense.push if directed else dense.metropolis)(m, pairs, on) for on in active[..., r]
        ]
        steps = [np.linalg.multi_dot([np.eye(m), *group[::-1]])
                 for group in np.reshape(each, (rounds, gossip, m, m))]  # fmt: skip
        for (name, method), trace in traces(results).items():
            facts = results[name].facts
            kicks = noise[:, :, r] * facts["noise"] ** 0.5
            on_simplex, own_share = facts["set"] == "simplex", partial(share, method)
            expected = dense.simulate(method, a, b, on_simplex, steps, kicks, own_share)
            np.testing.assert_allclose(trace.estimate[:, r], expected, atol=1e-10, err_msg=method)


@pytest.mark.parametrize("graph", ["ring", "star", "erdos-renyi", "one-peer-exponential"])
@pytest.mark.parametrize("extra", [0, 9])
def test_the_rank_count_does_not_matter_and_the_seed_fixes_the_bits(comm, graph, extra):
    options = {"agents": comm.size + extra, "graph": graph, "links": "half", "iterations": 40}
    options |= {"realizations": 3, "method": ["epoch-dsmd", "tracking", "centralized"]}
    first, again, other = solve(**options), solve(**options), solve(**options, seed=1)
    if comm.rank == 0:
        assert_same(first, again)
        assert_same(first, solve(**options, comm=MPI.COMM_SELF), 1e-12)
        assert not np.allclose(first.trace().estimate, other.trace().estimate)


@pytest.mark.parametrize("gather_bytes", [0, team.GATHER_BYTES])
def test_learning_resumes_on_another_rank_count(comm, shared_folder, monkeypatch, gather_bytes):
    monkeypatch.setattr(team, "GATHER_BYTES", gather_bytes)
    path = shared_folder / "rows.npy"
    if comm.rank == 0:
        np.save(path, np.random.default_rng(0).normal(size=(100, 5)))
    options = {"data": path, "loss": "absolute", "standardize": True, "agents": 12}
    options |= {"graph": "torus", "links": "half"}
    solve(**options, iterations=20, output=shared_folder / "out")
    if comm.rank == 0:
        options |= {"comm": MPI.COMM_SELF, "iterations": 40}
        resumed = solve(**options, output=shared_folder / "out", resume=True)
        assert_same(resumed, solve(**options), 1e-12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_primal_dual_has_the_same_bits_on_any_rank_count(comm, shared_folder, form):
    rng = np.random.default_rng(0)
    sites = [
        rng.normal(size=(9 + 7 * i, 40)) * (rng.random((9 + 7 * i, 40)) < 0.3) for i in range(7)
    ]
    options = {"data": lambda i: (form(sites[i]), sites[i][:, :3].argmax(axis=1)), "agents": 7}
    options |= {"loss": "hinge", "l2": 1e-3, "l1": 0.01, "intercept": True, "method": "primal-dual"}
    solve(**options, iterations=21, output=shared_folder / "out")
    spread = solve(**options, iterations=70)
    if comm.rank == 0:
        options |= {"comm": MPI.COMM_SELF, "iterations": 70}
        resumed = solve(**options, output=shared_folder / "out", resume=True)
        assert_same(resumed, spread, 1e-9)
        assert np.array_equal(resumed.trace().estimate, spread.trace().estimate)


@pytest.mark.parametrize("faults", [{"delay": 3, "lose": 0.3, "bits": 5}, {"lose": 0.5}])
@pytest.mark.parametrize("graph", ["star", "erdos-renyi"])
def test_poor_links_have_the_same_bits_on_any_rank_count(comm, shared_folder, graph, faults):
    options = {"agents": 11, "graph": graph, "links": "half", "realizations": 3, "dim": 3, **faults}
    options["method"] = ["tracking", "epoch-dsmd"]
    solve(**options, iterations=21, output=shared_folder / "out")
    spread = solve(**options, iterations=50)
    if comm.rank == 0:
        options |= {"comm": MPI.COMM_SELF, "iterations": 50}
        resumed = solve(**options, output=shared_folder / "out", resume=True)
        assert_same(resumed, spread, 1e-12)
        assert np.array_equal(resumed.trace().estimate, spread.trace().estimate)

"""Traces, own rounds, sweeps and readings on several ranks, and faults on one of them."""

import itertools
import time

import contacts
import numpy as np
import own_rounds
import pytest

import dsmd_mpi
from dsmd_mpi import InputError, Mix, Neighbours, RunError, Sum
from helpers import assert_same, sensors, solve

pytestmark = [
    pytest.mark.mpi(min_size=3),
    pytest.mark.timeout(120),
    pytest.mark.filterwarnings("ignore::dsmd_mpi.ConvergenceWarning"),
]


@pytest.fixture
def three(comm):
    """The first three ranks form one team, and any others another."""
    own = comm.Split(comm.rank // 3)
    yield own
    own.Free()


@pytest.mark.parametrize("form", ["t i j", "events", "plan", "graphs", "frame of windows"])
def test_a_trace_equals_the_dense_calculation(three, tmp_path, form):
    rows, (a, b, data) = contacts.drawn(2), sensors(contacts.AGENTS, 2)
    options = three.bcast(contacts.options(rows, form, tmp_path))
    options |= {"agents": 6, "data": data, "set": "box", "method": ["dsmd", "tracking"]}
    options |= {"output": three.bcast(tmp_path / "out"), "resume": True, "comm": three}
    for rounds in 45, 150:
        results = solve(**options, iterations=rounds)
        for method in options["method"] if results else ():
            wanted = contacts.expected(method, a, b, contacts.matrices(rows, form), rounds)
            np.testing.assert_allclose(results.trace(method).estimate[:, 0], wanted, 0, 1e-9)


@pytest.mark.parametrize("twin", own_rounds.TWINS)
def test_an_own_round_equals_its_dense_twin(twin):
    wanted, (agents, w, _) = twin()
    np.testing.assert_allclose(w, wanted[agents], 0, 1e-9)


@pytest.mark.parametrize(
    "instead",
    [
        lambda w: [Sum(w)],
        lambda w: [Neighbours(w)],
        lambda w: [Mix(w, w)],
        lambda w: [],
        lambda w: [Mix(w)] * 2,
        lambda w: 1 / 0,
    ],
)
def test_ranks_that_ask_for_different_things_get_an_error(comm, instead):
    class Odd(dsmd_mpi.Method):
        name, needs = "odd", dsmd_mpi.Needs(sigma=False)

        def round(self, cost, t):
            for request in instead(self.w) if (t, comm.rank) == (9, 1) else [Mix(self.w)]:  # noqa: UP028
                yield request

    with pytest.raises(RunError, match=r"(?s)odd.*round 9|round 9.*odd"):
        solve(lambda w: w, dim=2, method=Odd, iterations=30)


FAULTS = {
    "raises": lambda x: {}["key"],
    "stops": lambda x: next(iter(())),
    "nan": lambda x: np.asarray(x) * np.nan,
    "shape": lambda x: np.zeros((7, 5, 3, 2)),
}


def calls_with(spoiled):
    """For each callback: options with which its answers pass through `spoiled`."""
    oracle = {"oracle": lambda w, agent: w - agent, "dim": 2, "sigma_f": 1, "method": "dsmd"}
    rows = np.random.default_rng(0).normal(size=(9, 2)), np.arange(9.0)

    class Set(dsmd_mpi.Box):
        def project(self, x):
            return spoiled(np.clip(x, -1, 1))

    class Mirror(dsmd_mpi.Euclidean):
        def step(self, domain, w, g, eta):
            return spoiled(w - eta * g)

    class Links(dsmd_mpi.LinkSchedule):
        def active(self, links, rounds):
            return spoiled(np.ones((1, 1, 1)))

    class Sending(dsmd_mpi.Method):
        def send(self, g, t):
            return (spoiled(self.w - g / t),)

    class Estimating(dsmd_mpi.Method):
        def estimate(self, t):
            return spoiled(self.w)

    class Squares(dsmd_mpi.Loss):
        name, curvature = "squares", 1.0

        def value(self, u, y):
            return (u - y) ** 2 / 2

        def conjugate(self, a, y):
            return a * a / 2 + a * y

        def slope(self, u, y):
            return spoiled(u - y)

    return {
        "oracle": oracle | {"oracle": lambda w: spoiled(w - 1)},
        "cost": oracle | {"cost": lambda w: spoiled(w @ w)},
        "proximal": {"proximal": lambda v, r, agent: spoiled((agent + r * v) / (1 + r)), "dim": 2},
        "data": {"data": lambda agent: (1.0, spoiled(np.ones(2))), "method": "dsmd"},
        "project": oracle | {"set": Set()},
        "mirror": oracle | {"mirror": Mirror()},
        "step": oracle | {"step": lambda t: spoiled(1 / t)},
        "active": oracle | {"links": Links()},
        "send": oracle | {"method": Sending},
        "estimate": oracle | {"method": Estimating},
        "slope": {"data": lambda agent: rows, "loss": Squares(), "method": "dsmd"},
    }


@pytest.mark.parametrize("after", [0, 7])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", calls_with(None))
def test_a_callback_that_fails_on_one_rank_ends_all(comm, name, fault, after):
    count, has_failed = itertools.count(), []

    def spoiled(x):
        if comm.rank == 1 and next(count) >= after:
            has_failed.append(True)
            return FAULTS[fault](x)
        return x

    message = None
    try:
        solve(**calls_with(spoiled)[name], iterations=60, stall_timeout=30)
    except (InputError, RunError) as error:
        message = str(error)
    assert len(set(comm.allgather(message))) == 1
    assert (message is not None) == comm.bcast(bool(has_failed), 1)
    if message and fault == "nan" and name != "data":
        assert name in message.lower(), message


def test_ranks_that_differ_in_the_optimum_are_refused(comm):
    with pytest.raises(InputError, match="optimum"):
        solve(lambda w: w, dim=1, optimum=[comm.rank])


def test_a_sweep_uses_fewer_ranks_and_gives_the_bits_of_lone_runs(comm):
    from mpi4py import MPI

    options = {"set": "box", "realizations": 2, "iterations": 20, "quiet": True}
    found = dsmd_mpi.sweep(vary={"agents": [2, 9], "seed": [0, 1]}, **options)
    assert (found is None) == (comm.rank > 0)
    for run, own in zip(found.runs, found.options(), strict=True) if found else ():
        assert run.ranks == min(comm.size, own["agents"])
        alone = dsmd_mpi.solve(comm=MPI.COMM_SELF, **options, **own).results
        assert np.array_equal(run.trace().estimate, alone.trace().estimate)
        assert_same(run, alone, 1e-12)


def test_a_slow_ranks_time_is_kept_through_a_resume(comm, shared_folder):

    def oracle(w):
        time.sleep(0.02 * (comm.rank == 2))
        return w - 1

    for rounds in 60, 70:
        results = solve(
            oracle, dim=1, sigma_f=1, iterations=rounds, output=shared_folder, resume=True
        )
    if results:
        assert results.timing().computing[2] >= 70 * 0.02  # a sleep is never shorter

"""Runs in which no rank waits. What is asserted must hold whatever their timing."""

import time
from collections import Counter
from itertools import chain
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

import dsmd_mpi
from dsmd_mpi.engine.recorder import Recorder
from dsmd_mpi.network.asynchronous import Partner
from dsmd_mpi.store.checkpoint import Checkpoint
from helpers import solve

pytestmark = pytest.mark.mpi(min_size=3)


def uneven(gradient, nap=1e-3):
    def oracle(w, agent):
        time.sleep(nap * (agent == 0))
        return gradient(w, agent)

    return oracle


@pytest.mark.parametrize("name", ["box", pytest.param("simplex", marks=pytest.mark.slow)])
def test_a_slow_agent_keeps_its_full_say(comm, name):
    b = np.array([[0.9, 0.05, 0.05]] + [[0.1, 0.6, 0.3]] * (comm.size - 1))
    optimum, methods = b.mean(axis=0), ["dsmd", "epoch-dsmd", "tracking"]
    results = solve(uneven(lambda w, agent: w - b[agent]), dim=3, set=name, optimum=optimum,
                    sigma_f=1 if name == "box" else 0.15, method=methods, asynchronous=True,
                    iterations=2044)  # fmt: skip
    for trace in map(results.trace, methods) if results else ():
        error, without_it = trace.error.mean(axis=1), np.sum((b[1] - optimum) ** 2)
        assert error[-1] < without_it / 30 and error[-1] < error[trace.iteration <= 60][-1] / 3
        assert trace.steps[-1].min() >= 2044 and trace.steps[-1, 1] > trace.steps[-1, 0]
        assert np.all(np.diff(trace.seconds) > 0) and np.all(np.diff(trace.iteration) > 0)


def assert_agreement(comm, each_step, **options):
    """Agent 0's own minimiser is 1, and that of the others 0."""

    def oracle(w, agent):
        each_step()
        return w - (agent == 0)

    results = solve(oracle, dim=1, sigma_f=1, method="dsmd", asynchronous=True, **options)
    if results:
        np.testing.assert_allclose(results.trace().estimate, 1 / comm.size, atol=0.3)


@pytest.mark.parametrize(
    ("last", "options"),
    [("flushing", {"iterations": 1}), ("reviewing", {"callback": lambda progress: True})],
)
def test_the_last_rank_to_hear_of_the_end_does_not_step_alone(comm, monkeypatch, last, options):
    steps, prompt = [], getattr(Recorder, last)
    late = SimpleNamespace(Test=lambda: comm.rank > 0 or len(steps) > 1000)
    monkeypatch.setattr(Recorder, last, lambda *args: chain(prompt(*args), [late]))
    # The sleep makes ranks on one core take turns.
    assert_agreement(comm, lambda: steps.append(time.sleep(1e-5)), **options)


def test_a_swap_that_is_queued_behind_other_messages_still_arrives(comm, monkeypatch):
    """As one from another host is under MPICH. Here it takes six tests within one step."""
    tests, start = Counter(), Partner.start

    def queued(partner, *args):
        def test():
            tests[partner] += 1
            return tests[partner] >= 6 and arrival.Test()

        start(partner, *args)
        arrival, partner._arrival = partner._arrival, SimpleNamespace(Test=test)

    monkeypatch.setattr(Partner, "start", queued)
    assert_agreement(comm, tests.clear, iterations=1020)


class Gossip(dsmd_mpi.Method):
    """Adds the first gradient, and then only mixes."""

    name = "gossip"

    def send(self, g, t):
        return (self.w + g * (t == 1),)


@pytest.mark.parametrize("bits", [None, pytest.param(3, marks=pytest.mark.slow)])
def test_no_swap_is_lost_or_doubled_at_a_checkpoint(comm, shared_folder, bits):
    m, out = 2 * comm.size, shared_folder / "out"
    options = {"dim": 2, "sigma_f": 1, "agents": m, "method": Gossip, "realizations": 3}
    options |= {"asynchronous": True, "bits": bits, "output": out, "checkpoint_every": 0}
    for rounds in 1, 3, 8, 2000:
        oracle = uneven(lambda w, agent: np.full(2, agent**2), 1e-4)
        results = solve(oracle, **options, iterations=rounds, resume=True)
        if results:
            saved = Checkpoint(out / "checkpoint.h5")
            w, owed = (
                saved.read(key, [slice(None)])[0] for key in ("0/agent/w", "swaps/agent/owed")
            )
            np.testing.assert_allclose((w + owed).sum(axis=0), np.sum(np.arange(m) ** 2), 1e-12)
    if results:
        np.testing.assert_allclose(results.trace().estimate, np.mean(np.arange(m) ** 2), 1e-6)
        assert len(set(results.trace().steps[-1].tolist())) > 1
        with pytest.raises(dsmd_mpi.InputError, match=f"resume on the {comm.size} ranks"):
            solve(oracle, **options, iterations=3000, resume=True, comm=MPI.COMM_SELF)


def test_an_exception_is_raised_on_all_and_leaves_no_message_behind():
    with pytest.raises(dsmd_mpi.RunError, match="rank 1 failed with KeyError"):
        solve(lambda w, agent: {}[0] if agent == 1 else w, dim=1, sigma_f=1, asynchronous=True)
    result = dsmd_mpi.solve(lambda w: w - 1, dim=1, sigma_f=1, asynchronous=True, quiet=True)
    assert result.w[0] == pytest.approx(1, abs=0.01)

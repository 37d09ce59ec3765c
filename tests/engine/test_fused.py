"""Planned rounds give the bits of the methods' own rounds."""

import numpy as np
import pytest

from dsmd_mpi.core.forks import forked
from dsmd_mpi.engine import fused, loop
from dsmd_mpi.kernels import steps
from dsmd_mpi.kernels.choice import TWINS, compiled
from dsmd_mpi.methods.dsmd import Dsmd
from dsmd_mpi.methods.dsps import Dsps
from helpers import assert_same, solve


@pytest.fixture
def planned(monkeypatch):
    calls, kernel = [], steps.planned_steps
    monkeypatch.setattr(steps, "planned_steps", lambda *x: calls.append(x[-1]) or kernel(*x))
    return calls


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"set": ["ball", "l1-ball"], "set_radius": 0.3, "noise": 0, "dim": 70},
        {"set": "box", "lower": [-1, 0, 0], "upper": [0, 0.1, 2], "dim": 3, "agents": 300},
        {"set": "box", "gossip": 3, "links": "all", "step": lambda t: 1 / (t + 3)},
        {"set": "box", "delay": 2, "bits": 8},
    ],
)
def test_same_bits(monkeypatch, planned, options):
    options = {"agents": 5, "iterations": 130, "realizations": 9} | options
    monkeypatch.setattr(fused, "SPAN", 7)
    fast = solve(**options)
    assert len(planned) > 60 or "delay" in options
    monkeypatch.setattr(loop, "can_fuse", lambda lane: False)
    assert_same(fast, solve(**options))


def test_a_subclass_is_planned_only_if_it_says_so(planned):
    class Curious(Dsmd):
        def own_step(self, t):
            return 1 / (t + float(np.abs(self.w).max()))

    class Steady(Dsmd):
        scheduled = True

    options = {"agents": 3, "iterations": 60, "set": "box"}
    solve(method=Curious, **options)
    assert not planned
    solve(method=Steady, **options)
    assert planned


def test_a_subclass_keeps_a_total_of_its_own():
    class Counting(Dsps):
        def start(self):
            self.total, self.weight = np.zeros_like(self.w), 2.0

        def estimate(self, t):
            return self.total

    assert not solve(method=Counting, agents=3, iterations=12, set="box").solution().any()


@pytest.mark.skipif(compiled is None, reason="the twins are running")
@pytest.mark.parametrize("rule", range(5))
def test_the_kernel_and_its_twin(rule):
    rng = np.random.default_rng(rule)
    centres, w, noise, table = (rng.random(x) for x in [(40, 7, 5)] * 3 + [(3, 1, 2)])
    first = {steps.BOX: rng.random(5), steps.SIMPLEX: 1.0}.get(rule, 0.2)
    totals = np.ones((2, *w.shape))
    lanes = [[(centres, np.arange(40.0), total, rule, first, 1.5)] for total in totals]
    plan = compiled.plan_steps(lanes[0], table)
    twin = TWINS["planned_steps"]((lanes[1], table), [w], noise, 2)
    np.testing.assert_array_equal(compiled.planned_steps(plan, [w], noise, 2), twin)
    np.testing.assert_array_equal(totals, [1 + table[2, 0, 1] * w] * 2)
    for bad in ([w[1:]], noise, 0), ([w], noise[1:], 0), ([w], None, 3), ([], None, 0):
        with pytest.raises(ValueError, match=r"differ|range|one w"):
            compiled.planned_steps(plan, *bad)


def test_forks_keep_the_order():
    assert forked(abs, range(-5, 0), 2) == [5, 4, 3, 2, 1]

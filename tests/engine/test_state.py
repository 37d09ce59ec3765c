"""What a user's method keeps comes back whole, or the resume is refused by name."""

from collections import deque, namedtuple

import numpy as np
import pytest

import dsmd_mpi
from dsmd_mpi import Axis, InputError, declared
from helpers import assert_same, solve

Pair = namedtuple("Pair", "first second")
WRAPPERS = {
    "tuple": (lambda x: (x, 1), lambda held: held[0]),
    "record": (lambda x: Pair("a", x), lambda held: held.second),
    "nested": (lambda x: {1: [{"x": x}, {2.5}], "no": None}, lambda held: held[1][0]["x"]),
    "deque": (lambda x: deque([0 * x, x], 2), lambda held: held[held.maxlen - 1]),
}


def momentum(wrap, unwrap, **attributes):
    def start(self):
        self.held, self.rule = wrap(np.zeros_like(self.w)), (abs, lambda t: 1 / t)

    def send(self, g, t):
        self.held = wrap(0.9 * unwrap(self.held) + 0.1 * g)
        return (self.descend(unwrap(self.held), self.rule[1](t)),)

    return type("Momentum", (dsmd_mpi.Method,), {"start": start, "send": send, **attributes})


@pytest.mark.parametrize("name", WRAPPERS)
def test_containers_resume_to_the_same_bits(here, name):
    options = {"agents": 3, "realizations": 2, "method": momentum(*WRAPPERS[name])}
    solve(**options, iterations=9, output="out")
    resumed = solve(**options, iterations=30, output="out", resume=True)
    assert_same(resumed, solve(**options, iterations=30))


class Holder:
    def __init__(self, x):
        self.x = x


def test_what_cannot_be_saved_refuses_the_resume_by_name(here, capsys):
    options = {"agents": 3, "realizations": 2, "output": "out", "resume": True}
    method = momentum(Holder, lambda held: held.x)
    assert solve(**options, method=method, iterations=9).complete
    assert "cannot be resumed" in capsys.readouterr().err
    with pytest.raises(InputError, match="attribute 'held' of custom"):
        solve(**options, method=method, iterations=30)
    cache = momentum(Holder, lambda held: held.x, state=declared(held=Axis.UNSAVED))
    for rounds in 9, 30:
        assert solve(**options | {"output": "cache"}, method=cache, iterations=rounds).complete


@pytest.mark.parametrize("hidden", [True, False])
@pytest.mark.parametrize("moved", [45, 55])
def test_a_median_whose_data_have_moved_is_not_resumed(here, hidden, moved):
    def run(centre, rounds):
        options = {"dim": 1, "agents": 3, "iterations": rounds, "output": "out", "resume": True}
        if hidden:
            return solve(lambda w: np.sign(w - centre), **options)
        return solve(lambda w, data: np.sign(w - data), data=lambda agent: centre, **options)

    run(50, 1020)
    with pytest.raises(InputError, match="data of agent 0, 1, 2 have changed"):
        run(moved, 2044)
    assert run(50, 2044).solution() == pytest.approx([50], abs=0.1)


def test_an_oracle_with_its_own_generator_and_a_counter_still_resumes(here):
    rng, samples = np.random.default_rng(0), np.array([49.0, 51.0])

    def oracle(w, data):
        data["calls"] += 1
        return np.sign(w - rng.choice(samples))

    for rounds in 500, 600, 700, 800:
        options = {"dim": 1, "iterations": rounds, "output": "out", "resume": True}
        assert solve(oracle, data={"calls": rounds}, **options).rounds == rounds

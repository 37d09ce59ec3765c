"""Drawn problems against an outside solver, and against themselves in other words."""

import tempfile

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume
from hypothesis import strategies as st

import dsmd_mpi
from generated import calls as calling
from generated.drawing import SAMPLE, calls, for_drawn
from generated.far_from_zero import LOSSES
from generated.programmes import Programme, judged

pytestmark = pytest.mark.timeout(120 * max(1, SAMPLE))


def limits(config, name, w):
    """The set in CVXPY's terms."""
    if name == "spectrahedron":
        matrix = cp.reshape(w, (round(w.size**0.5),) * 2, order="C")
        return [matrix == matrix.T, matrix >> 0, cp.trace(matrix) == 1]
    return {
        "box": [w >= config["lower"][0], w <= config["upper"][0]],
        "ball": [cp.norm(w) <= config["set_radius"]],
        "l1-ball": [cp.norm1(w) <= config["set_radius"]],
        "simplex": [w >= 0, cp.sum(w) == 1],
        "orthant": [w >= 0],
        "none": [],
        "own slab": [cp.abs(cp.sum(w)) <= 1],
        "own box": [cp.abs(w) <= 0.5],
    }[name]


def solved(call, **more):
    with tempfile.TemporaryDirectory() as folder:
        try:
            return dsmd_mpi.solve(**calling.arguments(call, folder) | more)
        except (dsmd_mpi.InputError, dsmd_mpi.RunError):  # test_mixtures.py looks at these
            assume(False)


def value_and_optimum(cost, w, rules, answer):
    problem = cp.Problem(cp.Minimize(cost), rules)
    try:
        best = problem.solve(cp.CLARABEL)
    except cp.SolverError:
        assume(False)
    assume(problem.status == cp.OPTIMAL)
    w.value = answer
    assert all(np.max(rule.violation()) < 1e-7 * (1 + np.abs(answer).max()) for rule in rules)
    return cost.value, best


@for_drawn(40, calls(["oracle"], largest=9))
def test_an_excess_is_never_below_the_true_one(call):
    call = call | {"noisy": False, "form": "dense"}
    # On an unbounded set the proof takes the user's word for sigma_f.
    assume(call["options"].get("sigma_f", 0) <= call["scale"])
    result = solved(call)
    assume(result.excess is not None)
    here = slice(None) if result.present is None else result.present
    (a, b), w = (x[here] for x in calling.quadratics(call)), cp.Variable(call["dim"])
    off = cp.vstack([w] * len(a)) - b
    cost = cp.sum(cp.multiply(a, cp.square(off)) / 2 + call["kinked"] * cp.abs(off)) / len(a)
    rules = limits(result.results.config, call["options"].get("set", "none"), w)
    value, best = value_and_optimum(cost, w, rules, result.w)
    rounding = result.results.trace().facts.get("mask", {}).get("cost_rounding", 0) / call["scale"]
    assert result.objective / call["scale"] == pytest.approx(value, rel=1e-9, abs=1e-12 + rounding)
    assert result.excess / call["scale"] >= value - best - 1e-7 * (1 + best)


@for_drawn(40, calls(["rows"], largest=9))
def test_a_gap_is_never_below_the_true_one(call):
    call = call | {"classes": min(2, call["classes"]), "form": "dense", "scale": 1}
    assume("positive" not in call["options"])
    result = solved(call, standardize=False, intercept=False)
    config, (x, y) = result.results.config, calling.rows(call)
    w = cp.Variable(result.w.size)
    slopes = w[: call["dim"]]
    u = x.reshape(-1, call["dim"]) @ slopes + (w[-1] if config["free_intercept"] else 0)
    cost = cp.mean(LOSSES[config["loss"]](u, y.ravel()))
    cost += config["l2"] / 2 * cp.sum_squares(slopes) + config["l1"] * cp.norm1(slopes)
    rules = limits(config, call["options"].get("set", "none"), slopes)
    value, best = value_and_optimum(cost, w, rules, result.w)
    assert result.objective == pytest.approx(value, rel=1e-9, abs=1e-12)
    size = max(value, (config["absolute_tolerance"] or 0) / (config["tolerance"] or 1e-4))
    assert result.gap is None or result.gap * size >= value - best - 1e-7 * (1 + best)


@for_drawn(8, st.integers(0, 999), st.sampled_from([1e-6, 1e6]), st.permutations(range(3)))
def test_an_oracle_in_other_units_and_order_with_a_wider_box(seed, unit, order):
    a, b = calling.quadratics({"seed": seed, "agents": 3, "dim": 4})

    def run(unit, order, reach):
        def oracle(w, agent):
            return unit * a[order[agent]] * (w - b[order[agent]])

        options = {"dim": 4, "agents": 3, "set": dsmd_mpi.Box(-reach, reach), "quiet": True}
        return dsmd_mpi.solve(oracle, **options, tolerance=1e-5 * unit * reach)

    plain, restated = run(1, range(3), 10), run(unit, order, 1000)
    assert plain.certified and restated.certified
    np.testing.assert_allclose(restated.w, (a * b).sum(axis=0) / a.sum(axis=0), atol=1e-4)
    assert restated.results.rounds <= 3 * plain.results.rounds


def programmes(spread=(0,), idle=(None,)):
    split = st.integers(0, 10**6), st.integers(1, 4), st.booleans()
    units = map(st.sampled_from, (spread, idle))
    return st.builds(Programme, *split, *units, st.booleans(), shift=st.just(0), kink=st.just(0))


@for_drawn(8, programmes(spread=[0, 6], idle=[None, 1e9]))
def test_no_claim_about_a_model_is_false(programme):
    result, status = judged(programme, iterations=508)
    assert result is None or result.certified or result.warnings or status != cp.OPTIMAL


@for_drawn(3, programmes(), st.sampled_from([{"spread": 6}, {"idle": 1e9}, {"idle": np.inf}]))
def test_a_restated_model_has_the_same_answer_and_a_warm_start_repeats_it(programme, change):
    plain = judged(programme, iterations=304)[0]
    assume(plain and plain.certified)
    restated = judged(programme._replace(**change), iterations=2044)[0]
    assert restated.certified and restated.results.rounds <= 3 * max(20, plain.results.rounds)
    assert judged(programme, start=plain, iterations=4)[0].certified


@for_drawn(5, calls(["proximal"], largest=9))
def test_a_proximal_function_that_stops_is_near_its_optimum(call):
    result = solved(call | {"rounds": 2044})
    assume(result.results.rounds < 2044 and "tolerance" not in call["options"])
    a, b = calling.quadratics(call)
    assert not result.certified
    np.testing.assert_allclose(result.w, (a * b).sum(axis=0) / a.sum(axis=0), atol=1e-3)


@for_drawn(25, calls(largest=9))
def test_any_call_can_go_on_from_its_own_result(call):
    first = solved(call | {"rounds": 5})
    with tempfile.TemporaryDirectory() as folder:
        ending, detail = calling.outcome(call | {"rounds": 5}, folder, start=first)
    assert ending in ("ran", "diverged"), detail

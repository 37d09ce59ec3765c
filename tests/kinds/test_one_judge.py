"""One rule judges every answer, however it was computed. The right values are closed forms."""

from collections import namedtuple

import numpy as np
import pytest

import dsmd_mpi


def solve(*oracle, **options):
    return dsmd_mpi.solve(*oracle, **{"quiet": True, "no_report": True, "agents": 2} | options)


@pytest.mark.parametrize("fields", ["b a", "da db"])
def test_a_named_tuple_is_read_by_name_and_one_with_other_names_by_position(fields):
    Point, Slope = namedtuple("Point", "a b"), namedtuple("Slope", fields)

    def oracle(w):
        slopes = w["p"].a - 0.2, w["p"].b - 0.5
        return {"p": Slope(*(slopes[::-1] if fields == "b a" else slopes))}

    result = solve(oracle, start={"p": Point(0.0, 0.0)}, set="box", tolerance=1e-6)
    assert result.certified
    np.testing.assert_allclose(result.w["p"], [0.2, 0.5], atol=1e-3)


def assert_no_claim(result, words):
    assert result.excess is None and result.status == "doubtful"
    assert words in result.warnings[0]


@pytest.mark.parametrize("tolerance", [None, 1e-6])
@pytest.mark.parametrize("dim", [1, 20])
def test_a_conjugated_gradient_has_no_proof(dim, tolerance):
    options = {"start": np.zeros(dim, complex), "set": "ball", "tolerance": tolerance}
    assert_no_claim(solve(lambda w: np.conj(w - (1 + 2j)), **options, iterations=252), "conjugated")
    assert solve(lambda w: w - (1 + 2j), **options, iterations=252).excess < 1e-6


@pytest.mark.parametrize("damping", [0, 0.3])
def test_a_game_has_no_proof(damping):
    a = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30)))[0]

    def oracle(w):
        return np.array([a @ w[1] + 0.1, -a.T @ w[0]]) + damping * w

    assert_no_claim(solve(oracle, dim=(2, 30), set="box", iterations=252), "any convex cost")


@pytest.mark.parametrize("dim", [1, 50])
def test_a_cost_that_bends_down_in_one_coordinate_has_no_proof(dim):
    def oracle(w):
        return np.append(w[0] ** 3 - w[0] + 0.2, w[1:])

    result = solve(oracle, start=np.full(dim, 0.3), set=dsmd_mpi.Box(-2, 2), tolerance=1e-6)
    assert_no_claim(result, "any convex cost")
    assert result.w[0] > 0  # the least point is near −1.09


def test_agents_that_bend_down_keep_the_proof_if_their_sum_is_convex():
    options = {"dim": 1, "set": "box", "iterations": 252}
    result = solve(lambda w, agent: [3, -1][agent] * w - 0.5, **options, method="lbfgs")
    assert (result.w[0] - 0.5) ** 2 / 2 <= result.excess < 1e-9
    assert np.isnan(result.results.trace().excess[:-1]).all()


@pytest.mark.parametrize("rotated", [False, True])
def test_a_sigma_that_holds_only_in_the_steep_direction_has_no_proof(rotated):
    axes = np.array([[0.6, 0.8], [-0.8, 0.6]]) if rotated else np.eye(2)
    hessian = axes * [1000, 1] @ axes.T
    options = {"oracle": lambda w: hessian @ (w - 1), "dim": 2, "tolerance": 1e-2}
    assert_no_claim(solve(**options, sigma_f=100), "a smaller sigma_f")
    with pytest.raises(dsmd_mpi.RunError, match="step") as error:
        solve(**options, sigma_f=1)
    assert "sigma" not in str(error.value)


def test_a_claim_that_rests_on_sigma_says_so(capsys):
    for domain in "none", "box":
        solve(lambda w: w - 0.5, dim=1, sigma_f=0.5, set=domain, tolerance=1e-3, quiet=False)
        line = capsys.readouterr().out.splitlines()[-1]
        assert "is certified" in line and ("curvature is at least 0.5" in line) == (
            domain == "none"
        )


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(("kind", "far"), [(np.float32, 5e6), (np.float16, 600.0)])
def test_a_coarse_oracle_is_trusted_only_to_its_own_rounding(kind, far, nested):
    def oracle(w):
        g = (w["x"] if nested else w).astype(kind) - kind(far)
        return {"x": g} if nested else g

    start = np.array([far - 99.8])
    box = dsmd_mpi.Box(far - 99.8, far + 100)
    result = solve(oracle, start={"x": start} if nested else start, set=box, tolerance=1e-9)
    (w,) = result.w["x"] if nested else result.w
    assert not result.certified and (w - far) ** 2 / 2 <= result.excess < 5


class Shrinking(dsmd_mpi.Method):
    """Proximal steps for a penalty that the oracle leaves out."""

    name, needs, penalty = "shrinking", dsmd_mpi.Needs(sigma=False), 1.0

    def send(self, g, t):
        v = self.w - g / t
        return (np.sign(v) * np.maximum(abs(v) - self.penalty / t, 0),)


@pytest.mark.parametrize("has_cost", [False, True])
def test_the_known_optimum_clears_a_right_answer_and_denies_a_wrong_one_its_proof(has_cost):
    options = {"oracle": lambda w, agent: w - agent, "optimum": [1.5], "dim": 1, "agents": 6}
    options |= {"graph": "complete", "set": dsmd_mpi.Box(-5, 5), "iterations": 500}
    if has_cost:
        options["cost"] = lambda w, agent: (w[0] - agent) ** 2 / 2 + abs(w[0])
    right = solve(**options, method=Shrinking)
    assert right.w == pytest.approx(1.5, abs=1e-3) and not right.warnings
    wrong = solve(**options, method=Shrinking.using(penalty=0.0), tolerance=1e-3)
    assert_no_claim(wrong, "disagree")
    assert "is 2.5, and should be 1.5" in wrong.warnings[0]


def test_a_proximal_function_is_judged_by_its_known_optimum():
    options = {"proximal": lambda v, r, agent: (agent + r * v) / (1 + r), "dim": 1}
    assert solve(**options, optimum=[0.5]).status == "unproved"
    assert "should be 0.7" in solve(**options, optimum=[0.7]).warnings[0]


def test_a_small_coordinate_is_judged_on_its_own_scale():
    def run(flat):
        best = np.array([1e3, 1e-2])
        options = {"optimum": best, "method": "dsmd", "step": 1.0, "iterations": 1020}
        return solve(lambda w: [1, flat] * (w - best), dim=2, **options)

    assert "coordinate 1 is 0.0037" in run(1e-3).warnings[0] and not run(0.5).warnings


def test_a_loose_tolerance_does_not_hide_a_known_miss():
    result = solve(lambda w: 1e-6 * (w - 0.5), dim=1, set="box", optimum=[0.5], tolerance=1e-3)
    assert result.certified and "should be 0.5" in result.warnings[0]


def test_a_tolerance_that_is_added_on_resuming_is_not_met_by_an_untested_bound(here):
    options = {"oracle": lambda w: np.conj(w - (1 + 2j)), "start": np.zeros(1, complex)}
    options |= {"set": "ball", "output": "out", "resume": True, "iterations": 252}
    solve(**options)
    assert_no_claim(solve(**options, tolerance=1e-3), "any convex cost")


def test_an_oracle_that_fails_far_from_its_path_keeps_its_proof():
    def oracle(w):
        assert w[0] > -0.1
        return w - 0.5

    assert solve(oracle, dim=1, set="box", tolerance=1e-6).certified


@pytest.mark.parametrize("steep", [1e8, 1e10])
def test_a_steep_term_that_is_held_or_cancels_hides_nothing(steep):
    held = solve(lambda w: np.array([steep, w[1] - 0.5]), dim=2, set=dsmd_mpi.Box(0, 1))
    cancelled = solve(
        lambda w, agent: w - 1 + steep * [1, -1][agent], dim=1, sigma_f=1, method="adaptive"
    )
    assert held.w[1] < 0.1 and cancelled.w[0] < 0.1
    assert held.status == cancelled.status == "doubtful"


@pytest.mark.parametrize("is_known", [False, True])
@pytest.mark.parametrize(("step", "follows"), [(None, False), (2.05, False), (0.5, True)])
def test_under_moving_costs_a_lag_and_a_blow_up_are_reported(step, follows, is_known):
    options = {"dim": 1, "sigma_f": 1, "step": step, "iterations": 400, "method": "dsmd"}
    optimum = (lambda t: [t / 100]) if is_known else None
    result = solve(lambda w, t: w - t / 100, **options, optimum=optimum)
    assert (abs(result.w[0] - 4) < 0.1) == follows == (not result.warnings)


@pytest.mark.parametrize("dim", [1, 30])
def test_a_stream_of_samples_is_no_lag(dim):
    samples = np.random.default_rng(0).normal(3, 5, (2045, 2, dim))
    result = solve(lambda w, t, agent: w - samples[t, agent], dim=dim, sigma_f=1, iterations=2044)
    assert np.abs(result.w - 3).max() < 0.3 and not result.warnings


def test_a_far_agent_is_named_under_moving_costs():
    contacts = np.tile(~np.eye(6, dtype=bool), (400, 1, 1))
    contacts[100:, 4:] = contacts[100:, :, 4:] = False
    options = {"dim": 1, "agents": 6, "graph": contacts, "method": "dsmd", "step": 0.1}
    (warning,) = solve(lambda w, agent, t: w - agent, **options, iterations=400).warnings
    assert "agent 5 ends 2.5 from the mean" in warning


def test_no_theorem_bounds_a_run_whose_sigma_is_too_large():
    options = {"agents": 4, "noise": 0, "realizations": 1, "method": "dsmd", "iterations": 60}
    assert solve(**options, sigma_f=1e4).results.summary().bound.isna().all()
    assert solve(**options).results.summary().bound_is_nominal.tolist() == [True, False]


@pytest.mark.parametrize(("far", "tolerance"), [(0, 1e-8), (100, 1e-6)])
def test_single_precision_is_certified_under_sigma(far, tolerance):
    b = (np.random.default_rng(3).normal(size=(2, 3)) + far).astype("f4")
    options = {"start": np.full(3, float(far)), "sigma_f": 0.5, "tolerance": tolerance}
    result = solve(lambda w, agent: w.astype("f4") - b[agent], **options, method="tracking")
    assert result.certified
    assert np.sum((result.w - b.mean(axis=0, dtype=float)) ** 2) / 2 <= result.excess


def test_a_slope_that_underflows_in_half_precision_is_no_optimum():
    result = solve(lambda w: (1e-8 * (w - 1)).astype("f2"), dim=1, set="box", tolerance=1e-12)
    assert not result.certified and result.excess >= 1e-8 * (result.w[0] - 1) ** 2 / 2


@pytest.mark.parametrize("share", [0.0, 0.8])
@pytest.mark.parametrize("moves", [False, True])
def test_a_method_that_stays_or_misreports_gets_a_warning(share, moves):
    class Odd(dsmd_mpi.Method):
        needs = dsmd_mpi.Needs(sigma=False)

        def send(self, g, t):
            return (self.descend(g, moves / t),)

        def estimate(self, t):
            return share * self.w

    result = solve(lambda w, agent: w - agent, dim=3, method=Odd, iterations=600)
    assert "a point" in result.warnings[0]


def test_a_noisy_run_that_never_leaves_a_vertex_gets_a_warning():
    def oracle(w, rng):
        return w - 1 / 3 + 0.3 * rng.normal(size=3)

    result = solve(oracle, start=[1e-30, 1, 1e-30], set="simplex", sigma_f=1)
    assert result.w[1] > 0.99 and "stuck" in result.warnings[0]
    assert result.results.trace().facts["lower_point"]["distance"] > 0.3


def test_the_advice_names_the_true_cause():
    assert "outside the set" in solve(lambda w: w - 3, dim=1, set="box", optimum=[3]).warnings[0]
    assert (
        'method="open-tracking"'
        in solve(lambda w, t: w - t, dim=1, optimum=lambda t: [9 * t]).warnings[0]
    )
    noisy = solve(data=lambda i: (1e-6, [i]), agents=9, noise=0.25, iterations=1020)
    assert "Try less `noise`" in noisy.warnings[0]

"""lbfgs against SciPy and closed forms, and where it must own up."""

import numpy as np
import pytest

import dsmd_mpi
from benchmarks import calls
from helpers import assert_same, dealt


def lbfgs(*oracle, **options):
    return dsmd_mpi.solve(*oracle, method="lbfgs", quiet=True, no_report=True, **options)


@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize(("dim", "decades"), [(3, 4), (12, 3)])
def test_it_needs_at_most_twice_scipys_calls(loss, boxed, dim, decades):
    problem = calls.Regression.drawn(7, loss, dim, decades, boxed)
    best, (values, result) = calls.optimum(problem), calls.by_ours(problem)
    assert problem.value(result.w) <= best * (1 + 1e-12) and not result.warnings
    assert calls.calls_until(values, best) <= 2 * calls.calls_until(calls.by_scipy(problem), best)
    assert result.results.trace().oracle_calls[-1] == len(values) < 100


@pytest.mark.parametrize(("size", "steepness"), [(1, 1), (1e-9, 1e20), (1e9, 1e-20), (1e6, 1e12)])
@pytest.mark.parametrize("dim", [1, 5, 300])
def test_units_do_not_matter(size, steepness, dim):
    rng = np.random.default_rng(dim)
    curvatures, best = steepness * 10 ** rng.uniform(-4, 4, dim), size * rng.normal(size=dim)
    result = lbfgs(lambda w: curvatures * (w - best), dim=dim)
    np.testing.assert_allclose(result.w, best, atol=1e-6 * size)
    assert not result.warnings and result.results.rounds < 500


def test_a_start_at_the_optimum_and_a_warm_start():
    def oracle(w, agent):
        return [1e-3, 7, 1e4] * (w - 0.1 * agent - 1 / 3)

    cold = lbfgs(oracle, dim=3, agents=3)
    for start in cold.w, cold:
        again = lbfgs(oracle, start=start, agents=3)
        np.testing.assert_allclose(again.w, 0.1 + 1 / 3)
        assert not again.warnings and again.results.rounds < cold.results.rounds


@pytest.mark.parametrize(
    ("oracle", "domain", "best"),
    [
        (lambda w: 1 - np.array([1e-3, 500]) / w, "orthant", [1e-3, 500]),
        (lambda w: np.exp(w) - [1e-2, 1e6], "none", np.log([1e-2, 1e6])),
        (lambda w: np.clip(w - [300, -2], -1, 1), "none", [300, -2]),
        (lambda w: np.array([1.0, -2.0]), "box", [-1, 1]),
    ],
)
def test_costs_that_are_far_from_quadratic(oracle, domain, best):
    result = lbfgs(oracle, dim=2, set=domain)
    np.testing.assert_allclose(result.w, best, rtol=1e-6)
    assert not result.warnings


@pytest.mark.parametrize("seed", range(12))
def test_a_kink_is_never_silent(seed):
    from scipy.optimize import linprog

    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(30, 4)) * 10 ** rng.uniform(-2, 2, 4), rng.normal(size=30)
    best = -linprog(y, A_eq=x.T, b_eq=np.zeros(4), bounds=(-1, 1)).fun
    result = lbfgs(lambda w: np.sign(x @ w - y) @ x, dim=4, iterations=1020)
    assert np.abs(x @ result.w - y).sum() < best * (1 + 1e-6) or "adaptive" in result.warnings[0]


def test_a_coordinate_that_rounding_hides_is_never_silent():
    assert "below rounding" in lbfgs(lambda w: np.exp(w) - [1e-2, 1e40], dim=2).warnings[0]


def test_noise_and_other_sets():
    assert "noisy" in lbfgs(lambda w, rng: w - rng.normal(1, size=2), dim=2).warnings[0]
    with pytest.raises(dsmd_mpi.InputError, match="only with no set, a box or the orthant"):
        lbfgs(lambda w: w, dim=2, set="simplex")


def test_a_tolerance_is_proved():
    result = lbfgs(lambda w: [1, 1e6] * (w - [0.5, 3]), dim=2, set="box", tolerance=1e-6)
    assert result.certified and abs(result.w[0] - 0.5) < 2e-3


def test_it_resumes_to_the_same_bits(here):
    problem = calls.Regression.drawn(0, "logistic", 6, 3, False)
    lbfgs(problem.gradient, dim=6, iterations=9, output="out")
    resumed = lbfgs(problem.gradient, dim=6, output="out", resume=True)
    assert_same(resumed.results, lbfgs(problem.gradient, dim=6).results)


def test_it_fits_rows():
    x, y, *_ = calls.Regression.drawn(0, "logistic", 6, 3, False)
    options = {"data": dealt(x, y, 3), "agents": 3, "defaults": "fit", "quiet": True}
    result = dsmd_mpi.solve(method="lbfgs", **options)
    assert result.certified
    np.testing.assert_allclose(result.w, dsmd_mpi.solve(**options).w, atol=1e-4)


def test_a_slow_run_suggests_it():
    result = dsmd_mpi.solve(lambda w: [1e-4, 1e4] * (w - 5), dim=2, iterations=60, quiet=True)
    assert 'method="lbfgs"' in result.warnings[0]

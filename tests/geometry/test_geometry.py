import cvxpy as cp
import numpy as np
import pytest

from dsmd_mpi import Ball, Box, Entropic, Euclidean, InputError, L1Ball, Simplex

LOWER, UPPER = [-1, 0, -2, 0.5, -3], [1, 0, 3, 2, -1]
SETS = {
    "box": (Box(LOWER, UPPER), lambda w: [w >= LOWER, w <= UPPER]),
    "simplex": (Simplex(), lambda w: [w >= 0, cp.sum(w) == 1]),
    "ball": (Ball(1.5), lambda w: [cp.norm(w) <= 1.5]),
    "l1-ball": (L1Ball(1.5), lambda w: [cp.norm1(w) <= 1.5]),
}


@pytest.mark.parametrize("name", SETS)
def test_projection_matches_a_solver(name):
    domain, constraints = SETS[name]
    points = np.random.default_rng(0).normal(size=(4, 5)) * [[0.1], [1], [2], [5]]
    for x, nearest in zip(points, domain.project(points), strict=True):
        w = cp.Variable(5)
        cp.Problem(cp.Minimize(cp.sum_squares(w - x)), constraints(w)).solve(cp.CLARABEL)
        np.testing.assert_allclose(nearest, w.value, atol=2e-4)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8, 1e200])
def test_projection_is_idempotent_and_within_the_stated_sizes(name, scale):
    domain, rng = SETS[name][0], np.random.default_rng(1)
    with np.errstate(over="ignore"):
        z = domain.project(rng.normal(size=(200, 5)) * scale)
    np.testing.assert_allclose(domain.project(z), z, atol=1e-12)
    assert np.linalg.norm(z - z[::-1], axis=1).max() <= domain.diameter(5) + 1e-12
    x = rng.normal(size=5)
    assert np.linalg.norm(z - x, axis=1).max() <= domain.farthest(x) + 1e-12


def test_entropic_step_solves_its_proximal_problem():
    w, g = np.array([0.1, 0.2, 0.3, 0.4]), np.array([1.0, -2, 0.5, 0])
    z = cp.Variable(4)
    cp.Problem(cp.Minimize(0.3 * g @ z + cp.sum(cp.kl_div(z, w))), [cp.sum(z) == 1]).solve()
    np.testing.assert_allclose(Entropic().step(Simplex(), w, g, 0.3), z.value, atol=1e-4)


@pytest.mark.parametrize("size", [1e3, 1e30, 1e300])
def test_entropic_step_survives_huge_gradients_and_coordinates_come_back(size):
    g = np.array([size, -size, 0])
    z = Entropic().step(Simplex(), np.full(3, 1 / 3), g, 1.0)
    np.testing.assert_allclose(z, [0, 1, 0], atol=1e-200)
    np.testing.assert_allclose(Entropic().step(Simplex(), z, -g, 1.0), [1, 0, 0], atol=1e-200)


def test_start_points_and_spans():
    assert Euclidean().start(Box(0.5, 2), 2).tolist() == [0.5, 0.5]
    assert Euclidean().span(Box(), 10) == pytest.approx(5)
    np.testing.assert_allclose(Entropic().start(Simplex(), 4), 0.25)


def test_an_empty_box_is_refused():
    with pytest.raises(InputError, match="empty"):
        Box(1, 0)

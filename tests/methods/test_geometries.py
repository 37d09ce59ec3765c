"""`adaptive` and the paper's methods in the geometry of each set, with no tuning."""

import numpy as np
import pytest
from scipy.linalg import expm, logm

import dsmd_mpi
import problems_with_geometry as problems
from dsmd_mpi import Entropic, InputError, Orthant, Spectrahedron
from dsmd_mpi.analysis.summary import summarize
from dsmd_mpi.core.shapes import Shape
from helpers import assert_same, solve

SEEDS = [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("problem", "sizes", "target"),
    [
        (problems.sparse_fit, [200], 3e-3),
        pytest.param(problems.sparse_fit, [10_000], 3e-3, marks=pytest.mark.slow),
        (problems.mixture, [], 2e-3),
        pytest.param(problems.density_matrix, [], 1e-6, marks=pytest.mark.slow),
        (problems.density_matrix, [4], 1e-6),
        (problems.poisson, [1], 1e-3),
        (problems.poisson, [1e4], 1e-3),
        (problems.chances, [], 1e-6),
        (problems.chances, [5], 0.03),
        (problems.design, [], 1e-4),
        (problems.log_determinant, [], 1e-4),
        (problems.least_squares, [1e-8], 1e-2),
    ],
)
def test_adaptive_needs_only_the_oracle_the_set_and_the_shape(problem, sizes, target, seed):
    options, error = problem(seed, *sizes)
    results = solve(**options)
    assert results.trace().facts["mirror"] == "entropic" and error(results.solution()) < target


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_is_near_the_statistical_limit_on_the_papers_simplex(seed):
    results = solve(agents=40, set="simplex", noise=0.25, method="adaptive", iterations=16380,
                    seed=seed, realizations=20)  # fmt: skip
    assert 0.7 < summarize(results)["simplex_noise0.25"]["adaptive"]["times_limit"] < 2


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
@pytest.mark.parametrize("bounded", [True, False])
def test_noise_does_not_freeze_it(scale, bounded):
    box = {"set": "box", "lower": -100 * scale, "upper": 100 * scale} if bounded else {}
    result = dsmd_mpi.solve(lambda w, rng: w + scale * (100 * rng.normal(size=w.shape) - 10), dim=1,
                            batched=True, realizations=20, agents=8, quiet=True, **box)  # fmt: skip
    errors = result.results.trace().estimate.mean(axis=0) / scale - 10
    limit = 100 / np.sqrt(8 * 4092)
    assert np.sqrt(np.mean(errors**2)) < 2 * limit or (
        not bounded and scale > 1 and result.warnings
    )


@pytest.mark.parametrize("hermitian", [False, True])
def test_the_spectrahedrons_steps_against_matrix_functions(hermitian):
    rng, shape = np.random.default_rng(0), Shape((4, 4), hermitian)
    x, g = rng.normal(size=(2, 4, 4)) + (1j * rng.normal(size=(2, 4, 4)) if hermitian else 0)
    w, g = x @ x.conj().T / np.sum(np.abs(x) ** 2), g + g.conj().T
    z = expm(logm(w) - 0.3 * g)
    found = Entropic().step(Spectrahedron(), shape.flat(w), shape.flat(g), 0.3)
    np.testing.assert_allclose(shape.shaped(found), z / z.trace(), atol=1e-12)
    nearest = Spectrahedron().project(shape.flat(x))
    away, matrix = shape.shaped(shape.flat(x) - nearest), shape.shaped(nearest)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-14 and matrix.trace() == pytest.approx(1)
    farthest = np.linalg.eigvalsh((away + away.conj().T) / 2)[-1]
    assert farthest == pytest.approx(shape.flat(away) @ nearest)


@pytest.mark.parametrize("mirror", ["entropic", "euclidean"])
@pytest.mark.parametrize("method", ["dsmd", "epoch-dsmd", "adaptive"])
@pytest.mark.parametrize(
    ("domain", "target"),
    [(Orthant(), np.array([0.5, 2])), ("spectrahedron", np.array([[0.6, 0.2j], [-0.2j, 0.4]]))],
)
def test_the_new_sets_serve_the_papers_methods_and_resume(here, domain, target, method, mirror):
    options = {"oracle": lambda w, agent: w - target * (0.9 + agent / 10), "agents": 3}
    options |= {"start": np.eye(2, dtype=complex) / 2} if target.ndim == 2 else {"dim": 2}
    options |= {"set": domain, "method": method, "mirror": mirror, "sigma_f": 0.6}
    solve(**options, iterations=30, output="out")
    resumed = solve(**options, iterations=508, output="out", resume=True)
    assert_same(resumed, solve(**options, iterations=508))
    np.testing.assert_allclose(resumed.solution(), target, atol=0.03)


def test_adaptive_follows_a_users_mirror_map_if_it_has_a_dual():
    class Stretched(dsmd_mpi.MirrorMap):
        def step(self, domain, w, g, eta):
            return w - eta * g / [1e4, 1e-2]

    class WithDual(Stretched):
        def to_dual(self, domain, w):
            return w * [1e4, 1e-2]

        def from_dual(self, domain, theta):
            return theta / [1e4, 1e-2]

    options = {"oracle": lambda w: [1e4, 1e-2] * (w - [1, 5]), "dim": 2, "agents": 3}
    np.testing.assert_allclose(solve(**options, mirror=WithDual()).solution(), [1, 5], 1e-6)
    with pytest.raises(InputError, match="to_dual and from_dual"):
        solve(**options, mirror=Stretched())


@pytest.mark.parametrize("dim", [5, (2, 8), 8])
def test_the_spectrahedron_needs_a_square(dim):
    with pytest.raises(InputError, match="square matrices"):
        solve(abs, dim=dim, set="spectrahedron")

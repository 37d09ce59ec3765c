"""Start points, shapes, callbacks, and options that would have no effect."""

import numpy as np
import pytest

import dsmd_mpi
from dsmd_mpi import InputError, OptionWarning
from helpers import ORACLE_METHODS, assert_same, dealt, solve

TARGET = np.arange(6.0).reshape(2, 3)
X = np.random.default_rng(0).normal(size=(30, 3))
ROWS = {"data": dealt(X, X @ [1, 2, 3], 3), "agents": 3, "loss": "squared"}


@pytest.mark.parametrize("method", ORACLE_METHODS)
@pytest.mark.parametrize("target", [TARGET, TARGET * (1 + 2j), np.array(3.0)], ids=str)
def test_every_method_takes_a_start_of_any_shape_and_resumes(here, method, target):
    options = {"start": target + 0.5, "optimum": target, "agents": 3, "links": "all"}
    options |= {"sigma_f": 1, "smoothness": 1, "method": method, "realizations": 2}
    options |= {"cost": lambda w: np.sum(np.abs(w - target) ** 2) / 2}
    solve(lambda w: w - target, **options, iterations=9, output="out")
    result = dsmd_mpi.solve(lambda w: w - target, **options, iterations=252, output="out",
                            resume=True, no_report=True, quiet=True)  # fmt: skip
    assert_same(result.results, solve(lambda w: w - target, **options, iterations=252))
    assert result.w.shape == target.shape == dsmd_mpi.load("out").solution().shape
    assert next(iter(result.estimates.values())).shape == (3, 2, *target.shape)
    assert result.results.trace().facts["start_objective"] == pytest.approx(target.size / 8)
    np.testing.assert_allclose(result.w, target, atol=0.01)
    with pytest.raises(InputError, match="start differs"):
        solve(lambda w: w - target, **options | {"start": target}, output="out", resume=True)


def test_dim_may_be_a_shape_with_a_box_of_that_shape_and_a_batched_oracle():
    w = solve(
        lambda w: w - TARGET, dim=(2, 3), set="box", upper=TARGET / 2, batched=True
    ).solution()
    np.testing.assert_allclose(w, TARGET / 2, atol=1e-9)


def test_a_warm_start_saves_rounds_on_rows():
    options = ROWS | {"method": "primal-dual", "tolerance": 1e-8}
    cold = solve(**options)
    warm = solve(**options, start=cold.solution())
    assert warm.trace().objective[0] < cold.trace().objective[0] and warm.trace().gap[-1] <= 1e-8


@pytest.mark.parametrize("mode", [{}, {"asynchronous": True}, {"gossip": 2}])
def test_a_callback_sees_each_record_and_ends_the_run(here, mode):
    seen = []

    def callback(progress):
        seen.append(progress)
        return progress.round >= 12

    options = {"dim": (2, 3), "agents": 3, "sigma_f": 2, "output": "out", **mode}
    results = solve(lambda w: w - TARGET, **options, callback=callback)
    assert results.complete and [x.round for x in seen] == results.trace().iteration.tolist()
    assert seen[-1].round == results.rounds == 12
    np.testing.assert_allclose(seen[-1].w, results.solution())
    assert solve(lambda w: w - TARGET, **options, iterations=30, resume=True).rounds == 30


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("asynchronous", [False, True])
def test_one_ranks_callback_ends_the_run_for_all(comm, asynchronous):
    callback = (lambda progress: progress.round >= 12) if comm.rank == 1 else None
    result = dsmd_mpi.solve(lambda w: w - TARGET, start=0 * TARGET, sigma_f=1, callback=callback,
                            iterations=10**6, asynchronous=asynchronous, quiet=True)  # fmt: skip
    assert result.w.shape == (2, 3) and (comm.rank or 12 <= result.results.rounds < 10**6)
    with pytest.raises(dsmd_mpi.RunError, match="rank 1 failed with ZeroDivisionError"):
        solve(lambda w: w, dim=1, callback=lambda progress: 1 / (comm.rank - 1) > 9)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("seed", range(4))
def test_an_asynchronous_gap_is_that_of_the_point_that_is_returned(comm, seed):
    y = np.sign(X @ [1, 2, 3])
    result = dsmd_mpi.solve(data=dealt(X, y, comm.size), loss="hinge", method="tracking", seed=seed,
                            asynchronous=True, iterations=60, quiet=True)  # fmt: skip
    value = np.maximum(0, 1 - y * (X @ result.w)).mean() + 0.05 * result.w @ result.w
    assert comm.rank or result.results.trace().objective[-1] == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"oracle": abs, "dim": 1, "lower": -1, "upper": 1}, "lower upper"),
        ({"oracle": abs, "dim": 1, "loss": "hinge", "l2": 2}, "loss l2"),
        ({"oracle": abs, "dim": 1, "l1": 0, "smoothness": 3}, "l1 smoothness"),
        (ROWS | {"method": "primal-dual", "set": "simplex", "mirror": "entropic"}, "mirror"),
        (ROWS | {"method": "primal-dual", "batch": 3, "sigma_f": 1}, "batch sigma_f"),
        ({"agents": 3, "method": "centralized", "graph": "star"}, "graph"),
    ],
)
def test_an_option_that_the_release_ignored_warns(options, idle):
    with pytest.warns(OptionWarning) as caught:
        result = dsmd_mpi.solve(**options, iterations=4, quiet=True)
    said = [str(x.message) for x in caught if x.category is OptionWarning]
    assert [x.split()[0] for x in said] == idle.split()
    assert set(said) <= set(result.warnings)


@pytest.mark.parametrize("step", [0.1, lambda t: 1 / t])
def test_a_step_of_ones_own_needs_no_sigma(step):
    assert solve(lambda w: w - 3, dim=1, method="dsmd", step=step).solution()[0] > 2.99


def test_an_oracle_may_reuse_its_buffer():
    buffer = np.zeros(2)

    def fresh(w, rng):
        return w - rng.normal(size=2)

    def reusing(w, rng):
        buffer[:] = fresh(w, rng)
        return buffer

    options = {"dim": 2, "realizations": 3, "iterations": 30}
    assert_same(solve(reusing, **options), solve(fresh, **options))


@pytest.mark.parametrize(
    ("oracle", "options", "cause"),
    [
        (lambda w: w - 1j, {"dim": 1}, "complex numbers for a real w"),
        (abs, {"start": [1j], "set": "box"}, "for real numbers"),
        (abs, {"start": [1, np.nan]}, "finite numbers"),
        (abs, {"start": [1, 2], "dim": 3}, "start has the shape"),
        (None, ROWS | {"start": [1, 2]}, "start has the shape"),
        (abs, {"dim": 1, "callback": 3}, "must be a function"),
    ],
)
def test_mistakes(oracle, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(oracle, **options)

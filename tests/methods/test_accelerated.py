import numpy as np
import pytest

from dsmd_mpi import InputError
from dsmd_mpi.analysis.summary import summarize
from helpers import solve


def errors(agents, condition, bound=np.inf, **options):
    """Rounds and the worst agent's relative squared error, with exact gradients."""
    rng = np.random.default_rng(0)
    h = np.maximum(1, np.geomspace(1, condition, 6) * rng.uniform(0.5, 1, (agents, 6)))
    b = rng.normal(size=(agents, 6))
    optimum = np.clip((h * b).sum(axis=0) / h.sum(axis=0), -bound, bound)
    trace = solve(lambda w, agent: h[agent] * (w - b[agent]), batched=True, dim=6, agents=agents,
                  sigma_f=1, smoothness=condition, method="accelerated", optimum=optimum, set="box",
                  lower=-bound, upper=bound, **options).trace()  # fmt: skip
    return trace.iteration, trace.error.max(axis=1) / (optimum @ optimum)


def test_its_rounds_grow_as_the_square_root_of_the_condition_number():
    needed = []
    for condition, rounds in (1e2, 2000), (1e4, 10_000):
        iteration, error = errors(8, condition, iterations=rounds)
        assert error[-1] < 1e-10
        needed.append(iteration[np.argmax(error < 1e-10)])
    assert 0.35 < np.log(needed[1] / needed[0]) / np.log(100) < 0.6


def test_it_is_exact_with_active_bounds():
    assert errors(8, 100, bound=0.1, iterations=2000)[1][-1] < 1e-10


@pytest.mark.parametrize("graph", ["ring", "grid", "star"])
@pytest.mark.parametrize("links", ["all", "half", 0.1])
@pytest.mark.parametrize("agents", [2, 12, 40])
def test_its_step_is_stable(graph, links, agents):
    a = np.geomspace(0.05, 1, agents)
    b = np.random.default_rng(0).normal(size=(agents, 2))
    trace = solve(data=lambda i: (a[i], b[i]), agents=agents, graph=graph, links=links,
                  method="accelerated", iterations=4092).trace()  # fmt: skip
    error = trace.error.mean(axis=1)
    assert error[-1] < max(1e-20, 0.7 * error[trace.iteration <= 1020].max())


def test_under_noise_it_nears_the_statistical_limit():
    results = solve(agents=8, set="box", noise=0.25, method="accelerated")
    assert summarize(results)["box_noise0.25"]["accelerated"]["times_limit"] < 1.5


def test_a_random_oracle_is_noticed():
    results = solve(lambda w, rng: w - 1 + rng.normal(size=w.shape), batched=True, dim=4, agents=4,
                    realizations=20, sigma_f=1, smoothness=1, method="accelerated",
                    optimum=[1] * 4)  # fmt: skip
    assert results.trace().error[-1].mean() < 2 / 4092


def test_it_finds_l_from_rows_and_asks_for_it_otherwise():
    x = np.random.default_rng(0).normal(size=(4, 30, 3))
    rows = {"data": lambda i: (x[i], x[i, :, 0] > 0.3), "agents": 4, "method": "accelerated"}
    assert solve(**rows, loss="logistic", iterations=600).trace().gap[-1] < 1e-10
    with pytest.raises(InputError, match="`smoothness`"):
        solve(**rows, loss="hinge")

"""No claim depends on where zero lies, nor on a kink just beyond the optimum."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import strategies as st

import dsmd_mpi
from generated import far_from_zero as drawn
from generated.drawing import SAMPLE, for_drawn
from generated.programmes import Programme, judged

pytestmark = pytest.mark.timeout(120 * max(1, SAMPLE))
SEEDS = st.randoms(use_true_random=True).map(lambda rng: rng.randrange(10**6))


@for_drawn(12, SEEDS)
def test_a_shifted_fit(seed):
    drawn.fit(seed, drawn.shift_of(seed))


@for_drawn(6, SEEDS)
def test_a_shifted_oracle(seed):
    drawn.oracle(seed, drawn.shift_of(seed))


@for_drawn(3, SEEDS)
def test_a_shifted_model_and_one_beside_a_kink(seed):
    drawn.model(seed, drawn.shift_of(seed))
    drawn.kinked_model(seed)


@for_drawn(2, SEEDS)
def test_a_chain_of_warm_starts(seed):
    rng, demand, result = np.random.default_rng(seed), cp.Parameter(), None
    powers, origin = [cp.Variable() for _ in range(3)], rng.choice([0, 1e6])
    numbers = {"demand": 2.5, "threshold": 0.3, "most": 1.0}
    for change in "demand", *rng.choice(list(numbers), 3):
        numbers[change] *= rng.uniform(0.8, 1.3)
        demand.value = numbers["demand"] + 3 * origin
        extras = [p - origin for p in powers]
        costs = [
            cp.huber(x - k, numbers["threshold"]) + 1e4 * cp.pos(x - numbers["most"]) + x**2
            for k, x in enumerate(extras)
        ]
        models = [
            dsmd_mpi.LocalProblem(
                cp.Problem(cp.Minimize(cost), [x >= 0]), coupling=[dsmd_mpi.Total(p) >= demand]
            )
            for cost, x, p in zip(costs, extras, powers, strict=True)
        ]
        result = dsmd_mpi.solve(
            problem=models.__getitem__, agents=3, start=result, iterations=508, quiet=True
        )
        x = cp.Variable(3, nonneg=True)
        cost = cp.huber(x - np.arange(3), numbers["threshold"]) + 1e4 * cp.pos(x - numbers["most"])
        pooled = cp.Problem(cp.Minimize(cp.sum(cost + x**2)), [cp.sum(x) >= numbers["demand"]])
        if result.certified:
            assert result.objective == pytest.approx(pooled.solve(cp.CLARABEL), rel=1.1e-4)


@pytest.mark.slow
def test_a_model_that_cannot_be_centred_is_not_taken_for_one_with_an_optimum_of_0():
    result, _ = judged(Programme(99, 2, named=False, spread=6.0, curved=True, shift=1e9))
    assert result.status in ("certified", "doubtful")

"""Drawn masks: on whole matrices, and on oracles whose optimum is known."""

import warnings

import numpy as np
from hypothesis import strategies as st

import dense
import dsmd_mpi
from generated import oracle_claims
from generated.drawing import for_drawn
from generated.test_presence import ROUNDS, drawn_network


def first_gradients(**options):
    seen = []

    class Looking(dsmd_mpi.Method):
        def send(self, g, t):
            seen.append(g[:, 0])
            return (self.w,)

    dsmd_mpi.solve(**options | {"iterations": 1}, method=Looking)
    return seen[0]


@for_drawn(30, st.integers(0, 2**32))
def test_a_masked_run_is_the_plain_method_on_costs_with_the_same_sum(seed):
    rng = np.random.default_rng(seed)
    m, dim, kind = rng.integers(2, 8), rng.integers(1, 4), rng.choice(["a, b", "rows", "oracle"])
    a, b = rng.integers(1, 4, m).astype(float), rng.normal(size=(m, dim)) * 2
    a[1:] *= kind != "rows" or rng.random(m - 1) < 0.7
    options, matrices = drawn_network(rng, m)
    options |= {
        "a, b": {"data": lambda i: (a[i], b[i])},
        "rows": {"data": lambda i: np.tile(b[i], (int(a[i]), 1)), "readings": True},
        "oracle": {
            "oracle": lambda w, agent: 2 * a[agent] * (w - b[agent]),
            "cost": lambda w, agent: a[agent] * np.sum((w - b[agent]) ** 2),
        },
    }[kind]
    options |= {"agents": m, "iterations": ROUNDS, "sigma_f": 6.0, "set": "box", "quiet": True}
    options |= {"mask": 10 ** rng.uniform(-2, 2, dim), "mask_seed": seed, "start": np.zeros(dim)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        masks = first_gradients(**options) + 2 * a[:, None] * b
        result = dsmd_mpi.solve(**options, method="dsmd")
    assert np.abs(masks.sum(axis=0)).max() < 1e-11 and np.abs(masks).min() > 1e-9
    w = dense.come_and_go(
        "dsmd",
        lambda w, t: 2 * a[:, None] * (w - b) + masks,
        dense.box,
        np.zeros((m, dim)),
        matrices,
        np.ones((ROUNDS, m), bool),
        lambda t: 1 / (6 * t),
    )
    mean = w[:-1].sum(axis=0) / ROUNDS
    np.testing.assert_allclose(result.results.trace().estimate[:, 0], mean, rtol=0, atol=1e-10)
    true = a @ np.sum((result.w - b) ** 2, axis=1) / m
    assert abs(result.objective - true) < 1e-7 * (1 + true)


def masked_claim(seed):
    """As `oracle_claims.outcome`, under a mask of 0.1 to 10¹⁶ times the gradient."""
    case = oracle_claims.draw(seed)
    start = case.options.get("start", np.ones(case.options["dim"]))
    size = float(np.abs(case.options["oracle"](start + 1, 0)).max()) or 1.0
    case.options.update(mask=size * 10.0 ** (seed % 18 - 1), mask_seed=seed)
    try:
        result = oracle_claims.solved(case, 1 + seed % 59 if case.variant == "resumed" else None)
    except dsmd_mpi.RunError as error:
        assert "non-finite" in str(error), seed
        return "no claim"
    if result.excess is not None and not case.excess(result.w) <= result.excess:
        return "false"
    return "certified" if result.certified else "no claim"


def is_sound(seed):
    return oracle_claims.VARIANTS[seed % len(oracle_claims.VARIANTS)] in oracle_claims.SOUND


@for_drawn(40, st.integers(0, 10**6).filter(is_sound))
def test_no_proof_under_a_mask_is_false(seed):
    assert masked_claim(seed) != "false"

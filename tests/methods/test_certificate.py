"""A gap is never below the truth, at any scale. Any better feasible point is a witness."""

import numpy as np
import pytest
from sklearn import datasets

import dsmd_mpi
from dsmd_mpi import Ball, Box, L1Ball, Simplex
from dsmd_mpi.geometry.sets import Everywhere
from helpers import dealt, solve

VALUES = {
    "squared": lambda u, y: (u - y) ** 2 / 2,
    "absolute": lambda u, y: np.abs(u - y),
    "logistic": lambda u, y: np.logaddexp(0, -y * u),
    "hinge": lambda u, y: np.maximum(0, 1 - y * u),
}


class Plane(dsmd_mpi.ConvexSet):
    """Its projection cancels far from the origin."""

    def project(self, x):
        return x - x.mean(axis=-1, keepdims=True) + 1 / x.shape[-1]


SETS = [Everywhere(), Box(-1, 2), Box(0, np.inf), Ball(2), L1Ball(2), Simplex(), Plane()]


def witnesses(rng, x, y, w, domain):
    """Feasible points: near the answer, at the set's corners, and toward least squares."""
    scales = np.abs(x).max(axis=0)
    fitted = np.linalg.lstsq(x / scales, y, rcond=None)[0] / scales
    steps = np.geomspace(1e-9, 1, 28)[:, None]
    corners = 1e3 * np.vstack([np.eye(len(w)), -np.eye(len(w))])
    ends = domain.project(np.vstack([fitted, corners, rng.normal(size=(9, len(w))) / scales]))
    return np.vstack([w + steps * (end - w) for end in ends])


@pytest.mark.parametrize("seed", range(112))
def test_no_witness_contradicts_a_gap(seed):
    rng = np.random.default_rng(seed)
    domain, loss = SETS[seed % 7], list(VALUES)[seed // 7 % 4]
    tame = rng.normal(0.5, size=(30, 4))
    x = tame * 10 ** rng.uniform(-8, 8, 4 if seed % 2 else 1)
    y = tame @ rng.normal(size=4) + rng.normal(size=30)
    y = np.sign(y - np.median(y)) if loss in ("hinge", "logistic") else y * 10 ** rng.uniform(-8, 8)
    l2, l1 = 10 ** rng.uniform(-16, 4), 10 ** rng.uniform(-6, 1) * (seed % 3 == 0)
    method = "dsmd" if isinstance(domain, Plane) else "primal-dual"
    results = solve(data=dealt(x, y, 3), agents=3, loss=loss, l2=l2, l1=l1, set=domain,
                    method=method, iterations=3 if method == "dsmd" else 60)  # fmt: skip
    points = witnesses(rng, x, y, results.solution(), domain)
    values = VALUES[loss](points @ x.T, y).mean(axis=1)
    best = np.min(values + l2 / 2 * np.sum(points**2, axis=1) + l1 * np.abs(points).sum(axis=1))
    trace = results.trace()
    assert not np.any(trace.gap < 1 - best / trace.objective - 1e-12)


def test_raw_diabetes_on_the_l1_ball_with_a_tiny_penalty():
    x, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    trace = solve(data=dealt(x, y, 4), agents=4, loss="squared", set="l1-ball", l2=1e-12,
                  method="primal-dual").trace()  # fmt: skip
    assert np.all(trace.gap >= 1 - 2687.5 / trace.objective)


@pytest.mark.parametrize("domain", [Simplex(), L1Ball()])
def test_a_proximal_step_from_far_away_keeps_its_total(domain):
    assert domain.proximal(np.array([1e17, 0]), 0.0, np.ones(2)).tolist() == [1, 0]


@pytest.mark.parametrize("domain", SETS)
def test_a_sets_conjugate_is_an_upper_bound_and_tight(domain):
    rng = np.random.default_rng(0)
    for _ in range(200):
        slope, l2 = rng.normal(size=5) * 10 ** rng.uniform(-8, 8), 10 ** rng.uniform(-16, 4)
        points = domain.project(np.vstack([slope / l2, 9 * np.eye(5), -9 * np.eye(5)]))
        points = domain.project(points)
        best = np.max(points @ slope - l2 / 2 * np.sum(points**2, axis=1))
        bound = domain.conjugate(slope, 0.0, l2)
        assert bound >= best - 1e-14 * abs(best)
        assert isinstance(domain, Plane) or bound <= best + 1e-9 * abs(best)

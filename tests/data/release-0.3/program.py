"""Written for version 0.3, and never to be changed. `python program.py FOLDER ROUNDS`."""

import json
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np

import dsmd_mpi
from dsmd_mpi.estimators import Classifier, Regressor
from dsmd_mpi.methods.plain import Plain
from dsmd_mpi.store.model import Model


class Momentum(dsmd_mpi.Method):
    name = "momentum"
    needs = dsmd_mpi.Needs(sigma=False)
    state = dsmd_mpi.declared("velocity", common="calls")

    def start(self):
        self.velocity, self.calls = np.zeros_like(self.w), 0
        self.squares, self.weights = np.zeros_like(self.w), np.arange(1.0, 4.0)

    def send(self, g, t):
        self.velocity, self.calls = 0.5 * self.velocity + g, self.calls + 1
        self.squares, self.weights = self.squares + g * g, self.weights * 1.001
        return (self.descend(self.velocity * self.weights, 0.1 / np.sqrt(1 + self.squares)),)


class Slower(Plain):
    name, scheduled, keeps_total = "slower", True, False

    def own_step(self, t):
        return 0.5 / (self.sigma() * t)


def plant(agent):
    power = cp.Variable(2)
    cost = cp.Minimize(0.1 * cp.sum_squares(power) + (10 + 3 * agent) * cp.sum(power))
    limits = [power >= 0, power <= 65]
    return dsmd_mpi.LocalProblem(cp.Problem(cost, limits), coupling=[power == [46.25, 30]])


def judge(agent):
    w = cp.Variable(2)
    cost = cp.Minimize(cp.norm1(w - [agent, agent**2]) + cp.sum_squares(w))
    return dsmd_mpi.LocalProblem(cp.Problem(cost, [w >= -3, w <= 3]), shared=w)


folder, common = Path(sys.argv[1]), {"iterations": sys.argv[2], "quiet": True, "no_report": True}
rng = np.random.default_rng(0)
x, centres = rng.normal(size=(3, 30, 4)), rng.normal(size=(4, 3))
labels = np.where(x.sum(axis=2) + rng.normal(size=(3, 30)) > 0, "up", "down")
runs = {
    "dispatch": dict(problem=plant, agents=4, tolerance=1e-7),
    "consensus": dict(problem=judge, agents=4, tolerance=1e-7),
    "proximal": dict(
        proximal=lambda v, r, agent: (centres[agent] + r * v) / (1 + r), dim=3, agents=4,
        tolerance=1e-9,
    ),
    "exact": dict(oracle=lambda w, agent: w - centres[agent], dim=3, agents=4, set="box"),
    "own": dict(
        oracle=lambda w, agent: w - centres[agent], dim=3, agents=4, sigma_f=1,
        method=[Momentum, Slower],
    ),
    "hinge": dict(
        data=lambda i: (x[i], labels[i]), defaults="fit", loss="hinge", agents=3, tolerance=1e-12
    ),
    "visits": dict(data="visits.csv", defaults="fit", l2=0, agents=2, missing="mean"),
}  # fmt: skip
found = {}
for name, options in runs.items():
    result = dsmd_mpi.solve(**options, output=folder / name, resume=True, **common)
    found |= {f"{name} {m}": w.tolist() for (_, m), w in result.solutions.items()}
    if name == "dispatch":
        found["prices"] = result.prices[0].tolist()
    if name in ("dispatch", "consensus"):
        found[f"{name} objective"] = result.objective

visits = dsmd_mpi.load(folder / "visits")
assert isinstance(visits.model, Model)
found["errors"] = visits.trace().inference.std_errors
found["predicted"] = visits.predict(np.array([["2024-03-02", "south", 1.5]], object)).tolist()
found["classifier"] = Classifier(l2=0.1).fit(x[0], labels[0]).coef_.tolist()
found["regressor"] = Regressor("squared", 0.1, None, True).fit(x[0], x[1, :, 0]).coef_.tolist()
print(json.dumps(found))

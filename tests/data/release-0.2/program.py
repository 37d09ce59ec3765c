"""Written for version 0.2, and never to be changed. `python program.py FOLDER ROUNDS`."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import dsmd_mpi
from dsmd_mpi.analysis.summary import summarize
from dsmd_mpi.methods import PrimalDual
from dsmd_mpi.objectives.losses import LOSSES
from dsmd_mpi.objectives.rows import DenseRows
from dsmd_mpi.study.config import Study


class Heavy(dsmd_mpi.Method):
    name = "heavy"
    vectors = 2
    euclidean = True
    needs_two_way_links = True

    def start(self):
        self.direction, self.share, self.limits = np.zeros_like(self.w), 0.1, (0.0, 1.0)

    def send(self, g, t):
        self.direction += self.share * (g - self.direction)
        return self.descend(self.direction, self.eta(t)), self.direction

    def receive(self, mixed, t):
        self.w, self.direction = mixed


class Pooled(dsmd_mpi.Method):
    name = "pooled"
    pooled = True


def median(w, agent):
    return np.sign(w - agent)


folder, common = Path(sys.argv[1]), {"iterations": sys.argv[2], "quiet": True, "no_report": True}
rng = np.random.default_rng(0)
x = rng.normal(size=(3, 20, 4))
labels = np.where(x.sum(axis=2) + rng.normal(size=(3, 20)) > 0, "up", "down")
targets = rng.dirichlet(np.ones(5), 4)
table = "visits.csv"  # in the working directory
runs = {
    "primal-dual": dict(
        data=lambda i: (x[i], labels[i]), loss="hinge", l2=1e-3, l1=0.01, agents=3, intercept=True,
        method=["primal-dual", "dsmd"], set=["none", "l1-ball"], tolerance=1e-12,
    ),
    "simplex": dict(
        oracle=lambda w, agent, rng: w - targets[agent] + 0.1 * rng.normal(size=5), dim=5, agents=4,
        set="simplex",
    ),
    "median": dict(oracle=median, dim=2, agents=3, set="box", lower=-5, upper=5),
    "visits": dict(
        data=table, loss="squared", standardize=True, intercept=True, agents=2, l2=1e-3,
        method="primal-dual", tolerance=1e-12, missing="mean",
    ),
    "own": dict(
        oracle=lambda w, agent: w - agent, dim=2, sigma_f=1, agents=4, method=[Heavy, Pooled],
    ),
}  # fmt: skip
found = {}
for name, options in runs.items():
    result = dsmd_mpi.solve(**options, output=folder / name, resume=True, **common)
    found |= {f"{name} {s} {m}": w.tolist() for (s, m), w in result.solutions.items()}
visits = dsmd_mpi.load(folder / "visits")
found["columns"] = visits.model.columns
found["predicted"] = visits.predict(np.array([["2024-03-02", "south", 1.5]], object)).tolist()
study = replace(Study("box", agents=40, realizations=2), seed=3)
paper = dsmd_mpi.solve(study=study, **common).results
found["errors"] = [row["final_error"] for row in summarize(paper)["box_noise0.5"].values()]
# Options that this version took, and did nothing with.
idle = dsmd_mpi.solve(median, dim=1, agents=3, lower=-1, upper=1, loss="hinge", l2=2, **common)
found["idle"] = idle.w.tolist()
found["names"] = [PrimalDual.name, Heavy.needs_sigma, LOSSES["hinge"].classifies, Study().l2]
found["rows"] = DenseRows(x[0]).predict(np.ones(4)).tolist()
print(json.dumps(found))

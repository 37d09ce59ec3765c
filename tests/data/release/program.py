"""Written for version 0.1, and never to be changed. `python program.py FOLDER ROUNDS`."""

import json
import sys
from pathlib import Path

import networkx as nx
import numpy as np

import dsmd_mpi
from dsmd_mpi.config import Study
from dsmd_mpi.errors import InputError
from dsmd_mpi.files.results import load


class Orthant(dsmd_mpi.ConvexSet):
    def project(self, x):
        return np.maximum(x, 0)


class Momentum(dsmd_mpi.Method):
    name = "momentum"

    def start(self):
        self.direction = np.zeros_like(self.w)

    def send(self, g, t):
        self.direction += 0.1 * (g - self.direction)
        return (self.descend(self.direction, self.eta(t) / self.mass),)


folder, common = Path(sys.argv[1]), {"iterations": sys.argv[2], "quiet": True, "no_report": True}
x = np.random.default_rng(0).normal(size=(3, 20, 4))
labels = np.where(x.sum(axis=2) > 0, "up", "down")
learnt = dsmd_mpi.solve(
    data=lambda i: (x[i], labels[i]), loss="hinge", agents=3, standardize=True, intercept=True,
    output=folder / "learnt", resume=True, **common,
)  # fmt: skip
own = dsmd_mpi.solve(
    lambda w, agent, rng: w - agent + rng.normal(size=2), dim=2, sigma_f=1, agents=4,
    set=[Orthant(), dsmd_mpi.Box(-1, [1, 2])], method=["dsmd", Momentum], noise=0.5,
    graph=nx.cycle_graph(4, nx.DiGraph), output=folder / "own", resume=True, **common,
)  # fmt: skip
paper = dsmd_mpi.solve(study=Study(agents=40, realizations=2), **common)
found = {
    f"{name} {scenario} {method}": w.tolist()
    for name, result in (("learnt", learnt), ("own", own), ("paper", paper))
    for (scenario, method), w in result.solutions.items()
}
found["errors"] = paper.results.trace("dsps", "box_noise0.5").error[-1].tolist()
found["predicted"] = (load(folder / "learnt").predict(x[0]) == "up").tolist()
found["same errors"] = issubclass(InputError, dsmd_mpi.InputError)
print(json.dumps(found))

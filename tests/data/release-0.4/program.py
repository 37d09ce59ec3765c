"""Written for version 0.4, and never to be changed. `python program.py FOLDER ROUNDS`."""

import json
import sys
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np

import dsmd_mpi


class Counting(dsmd_mpi.Method):
    """Its own names are those that later versions give to every method."""

    name = "counting"

    def start(self):
        self.agents, self.neighbours, self.rng = 4, 2, np.ones(1)

    def round(self, x):
        return np.round(x, 12)

    def send(self, g, t):
        return (self.round(self.descend(g, self.neighbours / (self.agents * t))),)


def plant(agent):
    power = cp.Variable(2)
    cost = cp.Minimize(0.1 * cp.sum_squares(power) + (10 + 3 * agent) * cp.sum(power))
    limits = [power >= 0, power <= 65]
    return dsmd_mpi.LocalProblem(cp.Problem(cost, limits), coupling={"load": power == [46.25, 30]})


def oracle(w, agent, t=2.0):
    return t * (w - centres[agent])


folder, common = Path(sys.argv[1]), {"iterations": sys.argv[2], "quiet": True, "no_report": True}
centres, towns = np.random.default_rng(0).normal(size=(4, 3)), ["north", "south", "east", "west"]
for k, town in enumerate(towns):
    Path(f"{town}.csv").write_text(f"a,b1\n1,{k}\n")
    rows = [f"{'village' if j else 'hamlet'},{j % 7 + k},{20 + j},{j % 5 + 3 * k}" for j in range(12)]
    Path(f"{town}_rows.csv").write_text("\n".join(["place,x,n,y", *rows]) + "\n")
Path("phases.csv").write_text("source,target,phase\n" + "".join(f"{k % 4},{(k + 1) % 4},{k}\n" for k in range(80)))
Path("timed.txt").write_text("0 1 1700000000\n1 2 1700000020\n2 3 1700000060\n0 1 1700000080\n")
own = {"oracle": oracle, "dim": 3, "agents": 4}
runs = {
    "dispatch": dict(problem=plant, agents=4, tolerance=1e-7),
    "phases": dict(**own, graph="phases.csv"),
    "own": dict(**own, sigma_f=1, method=[Counting, "tracking"], graph="random-regular", degree=3),
    "names": dict(data=[f"{x}.csv" for x in towns], graph=nx.path_graph(towns)),
    "timed": dict(**own, graph="timed.txt"),
    "weights": dict(
        data=[f"{x}_rows.csv" for x in towns], defaults="fit", weights="n", loss="absolute",
        tolerance=1e-12,
    ),
}  # fmt: skip
found = {}
for name, options in runs.items():
    result = dsmd_mpi.solve(**options, output=folder / name, resume=True, **common)
    found |= {f"{name} {m}": w.tolist() for (_, m), w in result.solutions.items()}
    if name == "dispatch":
        found["prices"] = result.prices["load"].tolist()
print(json.dumps(found))

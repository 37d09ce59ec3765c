"""Turns a drawn call, which is plain JSON, into arguments of `solve`.

`python calls.py CALLS.json OUTCOMES.json [FOLDER]` makes each call, with whichever version of the
package it finds. In FOLDER it keeps their files and checkpoints. So this file may use only what
every release has, unless a call asks for more.
"""

import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse

import dsmd_mpi

COLUMNS = ["a", "b", "group", "count", "y"]
FORMS = {
    "dense": np.asarray,
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
    "single": lambda x: x.astype(np.float32),
    "sparse": sparse.csr_matrix,
}


class Slab(dsmd_mpi.ConvexSet):
    """|Σ w| ≤ 1, whose projection answers in Fortran order."""

    def project(self, x):
        total = x.sum(axis=-1, keepdims=True)
        return np.asfortranarray(x - (total - np.clip(total, -1, 1)) / x.shape[-1])


class Halved(dsmd_mpi.Box):
    def project(self, x):
        return np.clip(x, -0.5, 0.5)


class Momentum(dsmd_mpi.Method):
    name = "momentum"

    def start(self):
        self.velocity = np.zeros_like(self.w)

    def send(self, g, t):
        self.velocity = 0.5 * self.velocity + 0.5 * g
        return (self.descend(self.velocity, self.eta(t) / self.mass),)


class Drawn(dsmd_mpi.Method):
    """Each round is a drawn sequence of requests."""

    name = "drawn"

    def start(self):
        self.memory = np.zeros_like(self.w)

    def round(self, cost, t):
        rng, z = self.common_rng(t), self.descend(cost.gradient(self.w), self.eta(t))
        # One-way links allow one Mix in a round.
        for kind in rng.permutation(["mix", "sum", "sum", "inbox", "inbox"])[: rng.integers(5)]:
            extra = [z[..., :1] ** 2] * rng.integers(3)
            if kind == "mix":
                z, *_ = yield dsmd_mpi.Mix(z, *extra)
            elif kind == "sum":
                total, *_ = yield dsmd_mpi.Sum(z, *extra)
                z = (z + total / self.setting.agents) / 2
            else:
                inbox = yield dsmd_mpi.Neighbours(z, *extra)
                z = (z + inbox.values[0].sum(axis=1)) / (1 + inbox.active.sum(axis=1))[..., None]
        self.memory = self.memory / 2 + np.array([x.random() for x in self.rng(t)])[:, None, None]
        self.w = z + (self.w - z) * np.tanh(self.memory) / 4


class Counted(dsmd_mpi.Method):
    """Typed messages of a stated size in two rounds of three, and a series of its own."""

    name = "counted"

    def round(self, cost, t):
        self.w = self.descend(cost.gradient(self.w), self.eta(t))
        coins = np.array([sum(x.integers(2) for x in own) for own in self.link_rng(t)], np.int8)
        if t % 3 == 1:
            (mixed,) = yield dsmd_mpi.Mix(self.w * (1 + 1j), bits=coins * np.log2(3))
            self.w = mixed.imag.copy()
        elif t % 3 == 2:
            inbox = yield dsmd_mpi.Neighbours(
                np.zeros(self.w.shape, np.int8) + coins[:, None, None]
            )
            self.record("heard", inbox.values[0][..., 0].sum(axis=1))


OWN = {"own slab": Slab(), "own box": Halved(), "own method": Momentum, "own round": Drawn}
OWN["own counts"] = Counted


def _trace(call, folder):
    """Windows that take each agent to the next, three times over."""
    rng, m = np.random.default_rng(call["seed"]), max(2, call["agents"])
    starts = rng.integers(200, size=3 * m)
    lines = [f"{k % m},{(k + 1) % m},{s},{s + rng.integers(40)}" for k, s in enumerate(starts)]
    Path(folder, "trace.csv").write_text("\n".join(["u,v,begin,stop", *lines]) + "\n")
    return str(Path(folder, "trace.csv"))


def rows(call):
    """(agent, row, feature) and (agent, row)."""
    rng, classes = np.random.default_rng(call["seed"]), call["classes"]
    x = rng.normal(size=(call["agents"], 2 * max(6, classes), call["dim"])) * call["scale"]
    signal = x[..., :3].sum(axis=-1) / call["scale"] + rng.normal(size=x.shape[:2])
    if call["options"].get("loss") == "poisson":
        return x, rng.poisson(np.exp(signal / 3)).astype(float)
    if not classes:
        return x, signal
    return x, (signal.argsort(axis=1).argsort(axis=1) * classes // x.shape[1]).astype(float)


def quadratics(call):
    """Each agent's curvatures and centre."""
    rng, shape = np.random.default_rng(call["seed"]), (call["agents"], call["dim"])
    return rng.uniform(1, 2, shape), rng.normal(size=shape)


def _oracle(call):
    (a, b), form = quadratics(call), FORMS[call["form"].replace("sparse", "dense")]

    def oracle(w, agent, rng):
        g = a[agent] * (w - b[agent]) + call["kinked"] * np.sign(w - b[agent])
        return form(call["scale"] * (g + (rng.normal(size=w.shape) if call["noisy"] else 0)))

    def cost(w, agent):
        off = w - b[agent]
        return call["scale"] * (a[agent] @ off**2 / 2 + call["kinked"] * np.abs(off).sum())

    if call.get("moves"):
        return {
            "oracle": lambda w, agent, rng, t: oracle(w - t / 100, agent, rng),
            "cost": lambda w, agent, t: cost(w - t / 100, agent),
            "optimum": lambda t: (a * b).sum(axis=0) / a.sum(axis=0) + t / 100,
            "dim": call["dim"],
        }
    return {"oracle": oracle, "cost": cost, "dim": call["dim"]}


def _proximal(call):
    a, b = quadratics(call)
    a = a * call["scale"]
    return {
        "proximal": lambda v, r, agent: (a[agent] * b[agent] + r * v) / (a[agent] + r),
        "dim": call["dim"],
    }


def _files(call, folder):
    x, y = rows(call | {"dim": 2})
    rng, paths = np.random.default_rng(call["seed"]), []
    for agent, (own, targets) in enumerate(zip(x, y, strict=True)):
        lines = [
            f"{a},{b},{rng.choice(['north', 'south'])},{rng.integers(1, 4) + 8},{target:.6g}"
            for (a, b), target in zip(own, targets, strict=True)
        ]
        paths.append(Path(folder, f"site{agent}.csv"))
        paths[-1].write_text("\n".join([",".join(COLUMNS), *lines]) + "\n")
    return {"data": str(Path(folder, "site{agent}.csv"))}


def arguments(call, folder):
    def own(value):
        return [own(x) for x in value] if isinstance(value, list) else OWN.get(value, value)

    kind, form = call["kind"], FORMS[call["form"]]
    found = {"agents": call["agents"], "iterations": call["rounds"], "quiet": True}
    if kind == "generated":
        found |= {"dim": call["dim"], "realizations": 2}
    elif kind == "sensors":
        a, b = quadratics(call)
        found["data"] = lambda agent: (a[agent, 0], b[agent] * call["scale"])
    elif kind == "readings":
        found |= {"data": rows(call)[0].__getitem__, "readings": True}
    elif kind == "rows":
        x, y = rows(call)
        found["data"] = lambda agent: (form(x[agent]), y[agent])
    elif kind == "files":
        found |= _files(call, folder)
    elif kind == "model":
        from generated.programmes import Programme

        found["problem"] = Programme(call["seed"], call["agents"], call["named"]).part
    else:
        found |= _oracle(call) if kind == "oracle" else _proximal(call)
    if call.get("own starts"):
        found["start"] = lambda agent: np.cos(agent + np.arange(call["dim"])) ** 2 / call["dim"]
    if call.get("measured"):
        found["measure"] = {"size": lambda w, t: np.sum(np.abs(w)) / t}
    if call.get("present") == "function":
        seed = call["seed"]
        found["present"] = lambda agent, t: (
            t == 1 or (agent * 5 + t // (1 + seed % 9) + seed) % 7 > 1
        )
    elif call.get("present"):
        found["present"] = call["present"]
    found |= {"no_report": True} | {name: own(x) for name, x in call["options"].items()}
    return found | {"graph": _trace(call, folder)} if found.get("graph") == "own trace" else found


def outcome(call, folder, **more):
    """The solutions as lists; or how the call ended, and its message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = dsmd_mpi.solve(**arguments(call, folder) | more)
    except Exception as error:
        blew_up = isinstance(error, dsmd_mpi.RunError) and "non-finite" in str(error)
        refused = isinstance(error, dsmd_mpi.InputError)
        return ["refused" if refused else "diverged" if blew_up else "crashed", repr(error)]
    return ["ran", {" ".join(key): w.tolist() for key, w in result.solutions.items()}]


if __name__ == "__main__":
    from mpi4py import MPI

    outcomes, home = [], os.getcwd()
    for number, call in enumerate(json.loads(Path(sys.argv[1]).read_text())):
        with tempfile.TemporaryDirectory() as own:
            place = Path(sys.argv[3], str(number)) if sys.argv[3:] else Path(own)
            place.mkdir(parents=True, exist_ok=True)
            os.chdir(place)  # every rank must give its files the same names
            outcomes.append(outcome(call, ".", **{"output": "out"} if sys.argv[3:] else {}))
            os.chdir(home)
    if MPI.COMM_WORLD.rank == 0:
        Path(sys.argv[2]).write_text(json.dumps(outcomes))

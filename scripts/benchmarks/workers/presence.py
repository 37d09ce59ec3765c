"""DSMD in the Python loop, with and without agents that come and go."""

import warnings
from functools import partial

import numpy as np

import dsmd_mpi
from benchmarks.workers.timing import reply, request, side_by_side
from dsmd_mpi.methods import Dsmd


class InPython(Dsmd):
    """No kernel takes a subclass's rounds."""


warnings.simplefilter("ignore", dsmd_mpi.ConvergenceWarning)
asked = request()
options = asked["options"] | {"method": InPython, "set": "box", "graph": "exponential"}
if options.pop("oracle", False):
    options |= {"oracle": lambda w, agent: w - agent, "sigma_f": 1}
agents, rounds = options["agents"], asked["rounds"]


def table(spell: int) -> np.ndarray:
    """A quarter of the agents are absent, and others in each spell."""
    return (np.arange(agents) + np.arange(rounds)[:, None] // spell) % 4 > 0


def run(present: np.ndarray | None, rounds: int) -> float:
    results = dsmd_mpi.solve(
        **options, links="half", present=present, iterations=rounds, quiet=True
    ).results
    return results.seconds if results else 0.0


forms = {"plain": None, "spells": table(500), "churn": table(1)}
reply(
    side_by_side(
        {name: (partial(run, x), rounds) for name, x in forms.items()}, asked["repeats"], 2
    )
)

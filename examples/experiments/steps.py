"""Three methods with nine steps each: the rounds that each needs to reach an error of 1e-6."""

import matplotlib.pyplot as plt
import numpy as np

import dsmd_mpi
from dsmd_mpi.methods import METHODS

rng = np.random.default_rng(0)
a, b = rng.uniform(0.5, 1.5, (10, 5)), rng.normal(size=(10, 5))
steps = np.geomspace(0.01, 2.56, 9).round(2)
result = dsmd_mpi.solve(
    lambda w, agent: a[agent] * (w - b[agent]),
    dim=5,
    agents=10,
    graph="ring",
    method=[x for name in ("tracking", "pg-extra", "nids") for x in METHODS[name].grid(step=steps)],
    optimum=(a * b).sum(axis=0) / a.sum(axis=0),
    iterations=1000,
    record_every=1,
    quiet=True,
)  # warns of the steps that are too long or too short
if result.results is not None:
    frame = result.results.to_frame()
    frame["method"] = frame.method.str.partition("(")[0]
    print(frame[frame.error < 1e-6].pivot_table("iteration", "step", "method", aggfunc="min"))
    result.plot()
    plt.savefig("steps.svg")

"""mpirun -n 4 python examples/dying_sensors.py: sensors die, and others take their places."""

import numpy as np

import dsmd_mpi

rng = np.random.default_rng(0)
weights = rng.uniform(0.5, 1.5, 20)
readings = rng.normal([3.0, 1.0], 1.0, size=(20, 2))
# Fifteen sensors start. Every 400 rounds one of them dies, and 100 rounds later a spare joins.
joins, leaves = np.ones(20), np.full(20, np.inf)
leaves[[2, 5, 8, 11, 14]] = 400 * np.arange(1, 6)
joins[15:] = 400 * np.arange(1, 6) + 100

result = dsmd_mpi.solve(
    data=lambda agent: (weights[agent], readings[agent]),
    agents=20,
    graph="exponential",
    links="half",
    present=lambda agent, t: joins[agent] <= t < leaves[agent],
    method=["open-tracking", "dsmd"],
    iterations=2500,
    record_every=10,
    output="runs/dying",
    overwrite=True,
)

if result.results:
    alive = np.isinf(leaves)
    best = weights[alive] @ readings[alive] / weights[alive].sum()
    for method in "open-tracking", "dsmd":
        print(f"{method} misses by {np.linalg.norm(result.results.solution(method) - best):.1e}")

"""mpirun -n 4 python examples/sensor_fusion.py: 30 scattered sensors locate a source.

Every fifth sensor is broken. The absolute loss ignores those, where the mean is dragged away.
"""

import networkx as nx
import numpy as np

import dsmd_mpi

SENSORS, SOURCE = 30, np.array([0.3, 0.7])


def readings(agent: int) -> np.ndarray:
    """Made up, and only ever called on the rank that holds this sensor."""
    fault = 5.0 if agent % 5 == 0 else 0.0
    return SOURCE + fault + np.random.default_rng(agent).normal(scale=0.05, size=(20, 2))


def absolute(w: np.ndarray, data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.sign(w - data[rng.integers(len(data))])


def squared(w: np.ndarray, data: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return w - data[rng.integers(len(data))]


for oracle in absolute, squared:
    result = dsmd_mpi.solve(
        oracle,
        data=readings,
        dim=2,
        set=dsmd_mpi.Box(-2, 2),
        agents=SENSORS,
        graph=nx.random_geometric_graph(SENSORS, radius=0.4, seed=1),
        links=0.8,  # a radio link fails one time in five
        iterations=2044,
        quiet=True,
    )
    if result.results is not None:
        print(f"{oracle.__name__} loss misses by {np.linalg.norm(result.w - SOURCE):.3f}")

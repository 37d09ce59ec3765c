"""checkpoint.h5: the traces so far, laid out as in results.h5, and a group `state`."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dsmd_mpi.core.arrays import Indices, checksum
from dsmd_mpi.store import results as results_file
from dsmd_mpi.store.records import Results


def _digest(block: np.ndarray) -> int:
    """A sum over agents, so that it does not depend on how they are spread over ranks."""
    return sum(map(checksum, block))


def write(
    stream: Any,
    results: Results,
    checksums: np.ndarray,
    arrivals: int,
    blocks: Iterable[tuple[str, np.ndarray, np.ndarray]],
) -> None:
    """`blocks` yields an array's name, some agents in rising order, and their rows."""
    with results_file.create(stream) as file:
        results_file.fill(file, results)
        state = file.create_group("state")
        state["data_checksums"] = checksums
        digests: dict[str, int] = {}
        datasets = {}
        for key, agents, block in blocks:
            if key not in digests:
                shape = len(checksums), *block.shape[1:]
                datasets[key], digests[key] = state.create_dataset(key, shape, block.dtype), 0
            digests[key] += _digest(block)
            for run in _runs(agents):
                datasets[key][agents[run.start] : agents[run.stop - 1] + 1] = block[run]
        state.attrs.update(arrivals=arrivals, digests=json.dumps(digests))


def _runs(agents: Indices) -> list[slice]:
    """Stretches of consecutive agents. HDF5 writes scattered rows slowly."""
    edges = [0, *(np.flatnonzero(np.diff(agents) != 1) + 1), len(agents)]
    return list(map(slice, edges, edges[1:]))


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self.path = path
        with results_file.opened(path) as file:
            self.results = results_file.read(file, estimates=False)
            self.checksums = file["state/data_checksums"][()]
            self.arrivals = int(file["state"].attrs["arrivals"])
            self._digests = json.loads(file["state"].attrs["digests"])
        self.keys = list(self._digests)

    def read(self, key: str, members: list[Indices]) -> list[np.ndarray]:
        """One array of the state, split among the ranks."""
        with results_file.opened(self.path) as file:
            array = file["state"][key][()]
            if _digest(array) != self._digests[key]:
                raise ValueError(f"the checksum of {key} does not match")
        return [array[agents] for agents in members]

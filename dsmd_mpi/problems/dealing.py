"""Brings each agent's data to its rank, and to no other."""

from collections.abc import Callable
from typing import Any

from dsmd_mpi.core.arrays import Indices, block_edges
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.readers import datasets
from dsmd_mpi.readers.datasets import Dataset
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.study.config import Study


def load_parts(team: Team, study: Study, inputs: Inputs, agents: Indices) -> list[Dataset]:
    """One data set for each of this rank's agents."""
    sensor, path = study.loss == "sensor", str(study.data)

    def read(path: str) -> Dataset:
        if sensor:
            return datasets.read_sensors(path, study.dialect(), study.drop)
        return datasets.read_examples(path, study.dialect(), study.drop, study.target, study.loss)

    if not inputs.private(study.data):
        return _deal(team, lambda: read(path), study.agent_count, agents, sensor)
    parts = []
    with team.together():
        for agent in agents.tolist():
            if inputs.given:
                part = datasets.from_memory(
                    f"agent {agent}'s data", inputs.data_of(agent), study.loss
                )
            else:
                part = read(path.replace("{agent}", str(agent)))
            if sensor and part.rows.count != 1:
                raise InputError(
                    f"{part.source}: a private sensor file has one row, not {part.rows.count}"
                )
            parts.append(part)
    return parts


def _deal(
    team: Team, read: Callable[[], Dataset], m: int, agents: Indices, sensor: bool
) -> list[Dataset]:
    members = team.gather(agents)

    def cut() -> list[Any]:
        whole = read()
        count = whole.rows.count
        if sensor and count != m:
            hint = f"Start {count} ranks" + (f", or add --agents {count}" if count > m else "")
            raise InputError(f"{whole.source}: has {count} rows, but there are {m} agents. {hint}")
        if count < m:
            raise InputError(f"{whole.source}: with only {count} rows, agent {count} gets none")
        edges = block_edges(count, m).tolist()
        return [[whole.between(edges[i], edges[i + 1]) for i in own] for own in members]

    # Scattering copies rank 0's share as well, so nothing keeps the whole file alive.
    return team.scatter(team.on_root(cut))

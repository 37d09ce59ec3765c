"""Brings each agent's data to its rank, and to no other."""

from collections.abc import Callable

from dsmd_mpi.core.arrays import Indices, block_edges
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.readers import datasets
from dsmd_mpi.readers.datasets import Dataset
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.study.config import Study


def read_file(study: Study, path: str) -> Dataset:
    if study.loss == "sensor":
        return datasets.read_sensors(path, study.dialect(), study.drop)
    return datasets.read_examples(
        path, study.dialect(), study.drop, study.target, study.loss, study.categorical
    )


def read_private(team: Team, study: Study, inputs: Inputs, agents: Indices) -> list[Dataset]:
    """One data set for each of this rank's agents."""

    def read(agent: int) -> Dataset:
        if inputs.given:
            columns = study.drop, study.target, study.categorical
            source = f"agent {agent}'s data"
            return datasets.from_memory(source, inputs.data_of(agent), study.loss, *columns)
        if isinstance(study.data, tuple):
            return read_file(study, study.data[agent])
        return read_file(study, str(study.data).replace("{agent}", str(agent)))

    with team.together():
        parts = [read(agent) for agent in agents.tolist()]
    return parts


def deal(team: Team, read: Callable[[], Dataset], m: int, agents: Indices) -> list[Dataset]:
    """What `read` gives on rank 0, in consecutive blocks."""
    members = team.gather(agents)

    def cut() -> list[list[Dataset]]:
        whole = read()
        count = whole.rows.count
        if count < m:
            raise InputError(f"{whole.source}: with only {count} rows, agent {count} gets none")
        edges = block_edges(count, m).tolist()
        return [[whole.between(edges[i], edges[i + 1]) for i in own] for own in members]

    # Scattering copies rank 0's share as well, so nothing keeps the whole file alive.
    return team.scatter(team.on_root(cut))

"""Picks the source of a study's costs."""

from importlib import import_module

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.problems.base import Problem as Problem
from dsmd_mpi.problems.base import Source as Source
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.study.config import Study

#: By module, so that the paper's study imports no reader on its many ranks.
SOURCES = {
    "oracles": "Oracles",
    "examples": "Examples",
    "given_sensors": "GivenSensors",
    "sensors": "Sensors",
}


def open_source(team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
    if inputs.oracle is not None:
        module = "oracles"
    elif study.loss != "sensor":
        module = "examples"
    else:
        module = "given_sensors" if inputs.given or study.data else "sensors"
    kind = getattr(import_module(f"dsmd_mpi.problems.{module}"), SOURCES[module])
    return kind(team, study, inputs, agents)

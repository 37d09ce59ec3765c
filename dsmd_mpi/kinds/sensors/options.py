"""The paper's problem, with generated or given a_i and b_i."""

from collections.abc import Mapping, Sequence

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.interfaces.kind import Kind
from dsmd_mpi.interfaces.source import Source
from dsmd_mpi.kinds.sensors.generated import Sensors
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.run import Config
from dsmd_mpi.study.config import OPEN_METHODS, PAPER_METHODS, Study
from dsmd_mpi.study.options import DefaultNames


def _methods(study: Study, usual: Sequence[str] | None) -> Config:
    if study.mask is not None:
        return {"method": DefaultNames(["ratio-consensus", "tracking"])}
    return {"method": usual if study.present is None else DefaultNames(OPEN_METHODS)}


class GeneratedKind(Kind):
    name, called = "sensors", "generated data"
    options = "loss", "spread", "support"

    def recognises(self, study: Study, inputs: Inputs) -> bool:
        return not inputs.given

    def defaults(self, study: Study, inputs: Inputs) -> Config:
        dim = 10 if inputs.start is None else inputs.start.size
        if not isinstance(study.dim or dim, int):
            raise InputError(f"dim must be one number for generated data, not {study.dim}")
        if (study.support or 0) > (study.dim or dim):
            raise InputError(f"--support {study.support} is more than --dim {study.dim or dim}")
        paper = {"set": ("simplex", "box"), "noise": (0.25, 0.5), "realizations": 50, "dim": dim}
        # The baselines that each set adds belong to the paper's own setting, in lock step.
        return paper | _methods(study, PAPER_METHODS if study.asynchronous else None)

    def open(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
        return Sensors(team, study, inputs, agents)


class GivenKind(Kind):
    name, called = "sensors", "--data"
    options = "loss", "drop", "header"

    def recognises(self, study: Study, inputs: Inputs) -> bool:
        return inputs.problem is None and (inputs.data is not None or study.data is not None)

    def defaults(self, study: Study, inputs: Inputs) -> Config:
        return _methods(study, DefaultNames(["ratio-consensus", *PAPER_METHODS]))

    def idle(self, study: Study, inputs: Inputs) -> Mapping[str, str]:
        return dict.fromkeys(("drop", "header"), "--data") if study.data is None else {}

    def open(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
        from dsmd_mpi.kinds.sensors.given import GivenSensors

        return GivenSensors(team, study, inputs, agents)


class ReadingsKind(Kind):
    name, called = "sensors", "--readings"
    options = "readings", "drop", "header", "site", "weights", "missing", "gap_values"
    has_relays = True

    def recognises(self, study: Study, inputs: Inputs) -> bool:
        return study.readings

    def site_names(self, study: Study, inputs: Inputs) -> list[str]:
        if not study.site:
            return []
        from dsmd_mpi.kinds.common.dealing import site_names
        from dsmd_mpi.kinds.sensors.readings import reader_of

        return site_names(reader_of(study), study, inputs)

    def defaults(self, study: Study, inputs: Inputs) -> Config:
        if study.data is None and inputs.data is None:
            raise InputError("--readings needs --data")
        if study.learns:
            raise InputError("--readings have no target to learn: leave out --loss, and use run")
        return _methods(study, DefaultNames(["ratio-consensus", "tracking", *PAPER_METHODS]))

    def open(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
        from dsmd_mpi.kinds.sensors.readings import Readings

        return Readings(team, study, inputs, agents)

"""A user's own oracle."""

from collections.abc import Collection, Mapping

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.interfaces.kind import Kind
from dsmd_mpi.interfaces.source import Source
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.run import Config
from dsmd_mpi.study.config import OPEN_METHODS, PAPER_METHODS, Study
from dsmd_mpi.study.options import DefaultNames


def _without_pull(study: Study) -> list[str]:
    """The methods that a mask hardly slows. The first that suits the network runs."""
    if not (study.sigma_f or study.swaps):
        return list(OPEN_METHODS) if study.smoothness or study.step else ["adaptive"]
    is_smooth = study.smoothness and not (study.step or study.mirror)
    return ["accelerated", "tracking"] if is_smooth else ["tracking"]


class OracleKind(Kind):
    name, called = "oracle", "an oracle"
    options = "tolerance", "absolute_tolerance", "gradient_bound"

    def has_scores(self, inputs: Inputs) -> bool:
        """The regret needs both."""
        return inputs.cost is not None and inputs.optimum is not None

    def recognises(self, study: Study, inputs: Inputs) -> bool:
        return inputs.oracle is not None

    def defaults(self, study: Study, inputs: Inputs) -> Config:
        if study.dim is None and inputs.start is None:
            raise InputError("an oracle needs dim, the number of coordinates of w, or a start")
        if study.mask is not None:
            return {"method": DefaultNames(_without_pull(study))}
        if study.present is not None and (study.smoothness or study.step or not study.sigma_f):
            return {"method": DefaultNames(OPEN_METHODS)}
        return {"method": DefaultNames(PAPER_METHODS if study.sigma_f else ["adaptive"])}

    def compares(self, study: Study) -> bool:
        return study.mask is None

    def idle(self, study: Study, inputs: Inputs) -> Mapping[str, str]:
        return {"data": "a --loss in place of the oracle"}

    def uses(self, study: Study) -> Collection[str]:
        return ("sigma_f",)  # for the proof

    def tolerated(self, study: Study) -> Collection[str]:
        found = []
        if study.loss != "sensor":
            found += ["loss", "l2", "batch", "target", "standardize", "intercept"]
        if study.data is not None:
            found += ["data", "drop", "header"]
        return found

    def open(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
        from dsmd_mpi.kinds.oracle.source import Oracles

        return Oracles(team, study, inputs, agents)

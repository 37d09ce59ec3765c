"""Learning from rows of data."""

from collections.abc import Collection, Mapping
from importlib import import_module

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.methods.needs import needs_of
from dsmd_mpi.objectives.rows.losses import LOSSES
from dsmd_mpi.problems.base import Kind, Source
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.records import Config
from dsmd_mpi.study.config import PAPER_METHODS, ROUNDS_TO_CERTIFY, Study
from dsmd_mpi.study.options import DefaultNames


class RowsKind(Kind):
    name, called = "rows", "rows of data and a --loss"
    uses_blas = True
    options = (
        *("loss", "l2", "l1", "batch", "standardize", "intercept", "tolerance", "test"),
        *("target", "drop", "header", "missing", "categorical", "positive"),
    )

    def recognises(self, study: Study, inputs: Inputs) -> bool:
        return inputs.problem is None and study.loss != "sensor"

    def defaults(self, study: Study, inputs: Inputs) -> Config:
        if study.data is None and inputs.data is None:
            raise InputError(f"--loss {study.loss} needs --data")
        if (study.tolerance or 0) > 1:
            raise InputError(f"--tolerance: must be at most 1, not {study.tolerance:g}")
        if study.method == ("primal-dual",):
            return {"iterations": ROUNDS_TO_CERTIFY}
        return {"method": DefaultNames(["primal-dual", *PAPER_METHODS])}

    def idle(self, study: Study, inputs: Inputs) -> Mapping[str, str]:
        samples = any(needs_of(method).oracle == "subgradient" for method in study.all_methods())
        rules = (
            ("positive", LOSSES[study.loss].classifies, "--loss logistic or hinge"),
            ("header", study.data is not None, "--data"),
            ("batch", samples, "a --method that samples rows, such as dsmd"),
        )
        return {name: lack for name, applies, lack in rules if not applies}

    def tolerated(self, study: Study) -> Collection[str]:
        return ("batch",)

    def open(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
        return import_module("dsmd_mpi.problems.rows.source").Examples(team, study, inputs, agents)

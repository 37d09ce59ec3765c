"""Learning from rows of data."""

from collections.abc import Collection, Mapping
from types import MappingProxyType

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.costs.losses import loss_of
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.interfaces.kind import Kind
from dsmd_mpi.interfaces.source import Source
from dsmd_mpi.methods.needs import needs_of
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.run import Config
from dsmd_mpi.study.config import PAPER_METHODS, ROUNDS_TO_CERTIFY, Study, name_of
from dsmd_mpi.study.options import DefaultNames

#: Each of these options asks for a network.
NETWORK_OPTIONS = "graph", "positions", "links", "directed", "gossip"


class RowsKind(Kind):
    name, called = "rows", "rows of data and a --loss"
    uses_blas = True
    options = (
        *("loss", "l2", "l1", "batch", "standardize", "intercept", "tolerance", "test"),
        *("target", "drop", "header", "missing", "categorical", "positive"),
        *("defaults", "free_intercept", "weights", "site", "gap_values", "dates", "rare"),
        *("offset", "exposure", "trials", "folds", "std_errors", "latest_year"),
        *("absolute_tolerance", "sampling_weights"),
    )
    refuses = MappingProxyType(
        {
            "present": "the features' scales, the penalty and the proof rest on all sites' rows. "
            "Write the loss as an oracle",
            "mask": "it hides only a cost's linear term, and rows show in the curvature and in "
            "the sums that prepare them",
        }
    )

    def has_scores(self, inputs: Inputs) -> bool:
        return True

    def recognises(self, study: Study, inputs: Inputs) -> bool:
        return study.learns

    def defaults(self, study: Study, inputs: Inputs) -> Config:
        if study.data is None and inputs.data is None:
            asked = "fit" if study.loss == "sensor" else f"--loss {name_of(study.loss)}"
            raise InputError(f"{asked} needs --data")
        if (study.tolerance or 0) > 1:
            raise InputError(f"--tolerance: must be at most 1, not {study.tolerance:g}")
        if study.weights and study.sampling_weights:
            raise InputError("give --weights or --sampling-weights, not both")
        if study.l2 == study.l1 == "cv":
            raise InputError("cross-validation chooses one penalty: give --l2 or --l1 a number")
        if study.trials and (study.positive or name_of(study.loss) not in ("sensor", "logistic")):
            raise InputError("--trials goes with the logistic loss, and without --positive")
        defaults = self._defaults_of_command(study)
        return defaults | {"l2": 0.0} if study.std_errors else defaults

    def _defaults_of_command(self, study: Study) -> Config:
        alone = study.method in (("primal-dual",), ("newton",))
        if study.defaults != "fit":
            methods = DefaultNames(["primal-dual", *PAPER_METHODS])
            return {"iterations": ROUNDS_TO_CERTIFY} if alone else {"method": methods}
        uses_network = not set(NETWORK_OPTIONS).isdisjoint(study.given())
        return {
            "method": DefaultNames(["primal-dual"] if uses_network else ["newton", "primal-dual"]),
            "iterations": ROUNDS_TO_CERTIFY if alone or study.method is None else study.iterations,
            "graph": "exponential",
            "links": "all",
            "standardize": study.set in (None, ("none",)),
            "free_intercept": not study.intercept,
            "rare": 5,
            "local_checkpoints": True,
        }

    def site_names(self, study: Study, inputs: Inputs) -> list[str]:
        if not study.site:
            return []
        from dsmd_mpi.kinds.common.dealing import site_names
        from dsmd_mpi.kinds.tables.data.loading import reader_of

        return site_names(reader_of(study, inputs), study, inputs)

    def compares(self, study: Study) -> bool:
        return study.defaults != "fit"

    def idle(self, study: Study, inputs: Inputs) -> Mapping[str, str]:
        samples = any(needs_of(method).oracle == "subgradient" for method in study.all_methods())
        rules = (
            (
                "positive",
                study.loss == "sensor" or loss_of(study.loss).classifies,
                "--loss logistic or hinge",
            ),
            ("folds", "cv" in (study.l2, study.l1), "--l2 cv or --l1 cv"),
            (
                "std_errors",
                not (study.l2 or study.l1) and study.set == ("none",),
                "--l2 0, no --l1 and no --set, as a penalty or a set biases the coefficients",
            ),
            ("header", study.data is not None, "--data"),
            ("batch", samples, "a --method that samples rows, such as dsmd"),
        )
        return {name: lack for name, applies, lack in rules if not applies}

    def tolerated(self, study: Study) -> Collection[str]:
        return ("batch",)

    def open(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
        from dsmd_mpi.kinds.tables.source import Examples

        return Examples(team, study, inputs, agents)

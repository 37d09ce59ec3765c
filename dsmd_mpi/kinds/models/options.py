"""Agents' own CVXPY models, or their proximal functions."""

from collections.abc import Mapping
from types import MappingProxyType

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.interfaces.kind import Kind
from dsmd_mpi.interfaces.source import Source
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.run import Config
from dsmd_mpi.study.config import Study
from dsmd_mpi.study.options import DefaultNames, DefaultText

#: The default T. A run ends sooner once it is certified.
ROUNDS = 16380


class LocalKind(Kind):
    name, called = "local", "a problem= or proximal= of your own"
    options = "tolerance", "absolute_tolerance"
    refuses = MappingProxyType(
        {
            "present": "a leaver would take its share of the prices along. Write the cost as an "
            "oracle",
            "mask": "it hides only a cost's linear term, and the prices would still trace out "
            "the rest of a model",
        }
    )
    uses_blas = shapes_network = True

    def recognises(self, study: Study, inputs: Inputs) -> bool:
        return inputs.problem is not None or inputs.proximal is not None

    def defaults(self, study: Study, inputs: Inputs) -> Config:
        names = "oracle", "problem", "proximal"
        if len(given := [name for name in names if getattr(inputs, name) is not None]) > 1:
            raise InputError(f"give {' or '.join(given)}, not both")
        extra = inputs.data is not None or inputs.cost or inputs.optimum is not None
        if inputs.batched or (inputs.problem is not None and extra):
            raise InputError(
                "data, cost, optimum and batched go with an oracle, not with a problem"
            )
        if inputs.proximal is not None and study.dim is None and inputs.start is None:
            raise InputError("proximal needs dim, the number of coordinates of w, or a start")
        # Its state shows each agent's use of the resources.
        network = {"graph": DefaultText("exponential"), "links": "all", "local_checkpoints": True}
        return {"method": DefaultNames(["primal-dual"]), "iterations": ROUNDS, **network}

    def idle(self, study: Study, inputs: Inputs) -> Mapping[str, str]:
        plain = {"set": ("none",), "noise": (0.0,), "realizations": 1, "data": None}
        plain |= {"dim": None} if inputs.problem is not None else {}
        lack = "an oracle: a model states its own constraints and data, and is solved exactly"
        return {name: lack for name, value in plain.items() if getattr(study, name) != value}

    def open(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source:
        if inputs.problem is None:
            from dsmd_mpi.kinds.models.functions import ProximalFunctions

            return ProximalFunctions(team, study, inputs, agents)
        try:
            import cvxpy  # noqa: F401
        except ImportError:
            raise InputError(
                'a LocalProblem needs CVXPY: pip install ".[cvxpy]" in a clone, or pip install '
                "cvxpy"
            ) from None
        from dsmd_mpi.kinds.models.source import Models

        return Models(team, study, inputs, agents)

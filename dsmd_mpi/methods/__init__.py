"""The built-in methods, one file each. Subclass one, or configure it with `using`."""

from dsmd_mpi.methods.accelerated import Accelerated
from dsmd_mpi.methods.adaptive import Adaptive
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.centralized import Centralized
from dsmd_mpi.methods.dsmd import Dsmd
from dsmd_mpi.methods.dsps import Dsps
from dsmd_mpi.methods.epoch_dsmd import EpochDsmd
from dsmd_mpi.methods.gradient_push import GradientPush
from dsmd_mpi.methods.lbfgs import Lbfgs
from dsmd_mpi.methods.mamd import Mamd
from dsmd_mpi.methods.newton import Newton
from dsmd_mpi.methods.nids import Nids
from dsmd_mpi.methods.open_tracking import OpenTracking
from dsmd_mpi.methods.pg_extra import PgExtra
from dsmd_mpi.methods.plain import Plain
from dsmd_mpi.methods.primal_dual import PrimalDual
from dsmd_mpi.methods.ratio_consensus import RatioConsensus
from dsmd_mpi.methods.tracking import Tracking

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        *(Dsmd, EpochDsmd, PrimalDual, Adaptive, Accelerated, Tracking),
        *(Dsps, Mamd, GradientPush, PgExtra, Nids, Centralized, Newton, Lbfgs, RatioConsensus),
        OpenTracking,
    )
}

_ROUND = "send", "receive", "descend", "next_turn", "sums_after"
_PLAIN_ROUNDS = [
    [getattr(method, name) for name in _ROUND] for method in (Plain, Dsmd, EpochDsmd, Dsps)
]


def has_plain_round(method: Method) -> bool:
    """Whether its round consists of the very functions of one of the paper's methods."""
    functions = [getattr(getattr(method, name, None), "__func__", None) for name in _ROUND]
    return functions in _PLAIN_ROUNDS and not method.owns_round()


__all__ = [
    "METHODS",
    "Accelerated",
    "Adaptive",
    "Centralized",
    "Dsmd",
    "Dsps",
    "EpochDsmd",
    "GradientPush",
    "Lbfgs",
    "Mamd",
    "Method",
    "Newton",
    "Nids",
    "OpenTracking",
    "PgExtra",
    "PrimalDual",
    "RatioConsensus",
    "Tracking",
]

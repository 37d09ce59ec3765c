"""Distributed stochastic mirror descent over MPI. Importing this package does not start MPI."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsmd_mpi.core import moved
from dsmd_mpi.core.errors import ConvergenceWarning, InputError, RunError, Stopped
from dsmd_mpi.core.version import __version__ as __version__
from dsmd_mpi.runtime import crash, launcher

moved.keep_former_paths()
launcher.share_cores()
if launcher.detect().size > 1:
    crash.end_job_on_uncaught_exception()

if TYPE_CHECKING:
    from dsmd_mpi.api import Result, solve
    from dsmd_mpi.geometry.mirrors import Entropic, Euclidean, MirrorMap
    from dsmd_mpi.geometry.sets import Ball, Box, ConvexSet, L1Ball, Simplex
    from dsmd_mpi.methods.base import Method
    from dsmd_mpi.network.schedules import LinkSchedule
    from dsmd_mpi.store.records import Results
    from dsmd_mpi.store.results import load
    from dsmd_mpi.study.config import Study

__all__ = [
    "Ball",
    "Box",
    "ConvergenceWarning",
    "ConvexSet",
    "Entropic",
    "Euclidean",
    "InputError",
    "L1Ball",
    "LinkSchedule",
    "Method",
    "MirrorMap",
    "Result",
    "Results",
    "RunError",
    "Simplex",
    "Stopped",
    "Study",
    "load",
    "solve",
]

# Loaded on first use: NumPy must come after share_cores(), and h5py only where it is needed.
_HOMES = {
    "api": ("Result", "solve"),
    "study.config": ("Study",),
    "store.results": ("load",),
    "geometry.mirrors": ("Entropic", "Euclidean", "MirrorMap"),
    "geometry.sets": ("Ball", "Box", "ConvexSet", "L1Ball", "Simplex"),
    "methods.base": ("Method",),
    "network.schedules": ("LinkSchedule",),
    "store.records": ("Results",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"dsmd_mpi.{home}"), name)
    raise AttributeError(f"module 'dsmd_mpi' has no attribute {name!r}")

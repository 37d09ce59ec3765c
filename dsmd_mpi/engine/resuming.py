"""A run continues a checkpoint only if it is the same study on the same data."""

from pathlib import Path

import numpy as np

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.methods.loading import load_method, names_code
from dsmd_mpi.store.records import Results
from dsmd_mpi.study.config import OPTIONS, Study, as_words
from dsmd_mpi.study.fingerprint import describe
from dsmd_mpi.study.options import flag

#: Files may move, T may grow, and the verdict may change. What files hold is compared by checksum.
MAY_CHANGE = (
    *("iterations", "tolerance", "absolute_tolerance", "record_every", "gradient_bound", "test"),
    *("data", "graph", "positions", "encoding", "decimal", "header"),
)


def imported_methods(study: Study) -> list[str]:
    """The name and the settings of each that is given as module:Class."""
    methods = [load_method(item) for item in study.method or () if names_code(item)]
    return [f"{method.name}: {describe(method)}" for method in methods]


def require_same_study(job: Job, stored: Results, checksums: np.ndarray, path: Path) -> None:
    # An option that is newer than the checkpoint had its default then.
    now, before = job.study.as_json(), Study(standardize=False).as_json() | stored.config
    is_same_size = len(checksums) == len(job.checksums)
    changed = np.flatnonzero(checksums != job.checksums if is_same_size else False)
    # A default may follow from the data, and then it is the data that have changed.
    asked = {*job.given, *stored.config.get("given", OPTIONS)} if len(changed) else OPTIONS
    changes = [
        f"{flag(name)} was {as_words(before[name])} and is now {as_words(now[name])}"
        for name, spec in OPTIONS.items()
        if name in asked and not spec.operational and name not in MAY_CHANGE
        if before[name] != now[name]
    ]
    had_methods, methods = stored.config.get("imported", []), imported_methods(job.study)
    if not changes and had_methods != methods:
        changes.append(f"the methods were {some(had_methods)} and are now {some(methods)}")
    if stored.config.get("start") != job.inputs.start_checksum():
        changes.append("start differs from the one before")
    if stored.rounds > job.study.iterations:
        changes.append(f"--iterations {now['iterations']} is less than the {stored.rounds} done")
    if not changes and stored.network["checksum"] != job.plan.facts["checksum"]:
        changes.append(
            f"the graph's links or weights differ from those of {stored.network['name']}"
        )
    if not changes and len(changed):
        changes.append(f"the data of agent {some(changed)} have changed")
    first, lane = stored.trace(), job.loop.lanes[0]
    own_objective = job.inputs.problem is not None
    for name, had, has in (
        ("optimum", first.error is not None, lane.problem.optimum is not None),
        ("cost", first.objective is not None, lane.problem.objective.has_value or own_objective),
    ):
        if not changes and had != has:
            changes.append(f"{name} was {'given' if had else 'not given'} before")
    if changes:
        raise InputError(f"cannot resume from {path}: {'; '.join(changes)}")

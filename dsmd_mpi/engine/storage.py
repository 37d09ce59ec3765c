"""Moves results and checkpoints between the ranks and rank 0's output folder."""

import shlex
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmd_mpi.core.errors import InputError, RunError, some
from dsmd_mpi.core.version import __version__
from dsmd_mpi.engine import state
from dsmd_mpi.engine.recorder import Recorder
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.runtime import launcher, world
from dsmd_mpi.store.records import Results
from dsmd_mpi.study.config import OPTIONS, Study
from dsmd_mpi.study.options import flag

if TYPE_CHECKING:
    from pathlib import Path

    from dsmd_mpi.store.folder import Folder

#: Files may move, and T may grow. What the files hold is compared by checksum.
MAY_CHANGE = ("iterations", "data", "graph", "positions", "encoding", "decimal", "header")


class Storage:
    """Every public method is collective. Only rank 0 of a run with an output has a `folder`."""

    def __init__(self, job: Job, recorder: Recorder, folder: "Folder | None") -> None:
        self._job, self._recorder, self._folder = job, recorder, folder
        self._loop, self._team = job.loop, job.loop.team
        self._hosts = sorted(set(self._team.gather(launcher.host())))
        self.seconds = 0.0
        if job.study.output is not None:
            with self._team.together():
                state.capture(self._loop)  # refuse now what could not be saved later

    def _add_estimates(self, results: Results) -> None:
        job, loop = self._job, self._loop
        own = self._recorder.estimates()
        shape = len(job.checksums), loop.batch.realizations, loop.batch.dim
        whole = [np.empty(shape) for _ in own]
        for index, rank, block in self._team.collect(list(own.values())):
            whole[index][job.members[rank]] = block
            del block  # before the next one arrives
        if self._team.is_root:
            for (scenario, method), estimate in zip(own, whole, strict=True):
                results[scenario].methods[method].estimate = estimate

    def _describe(self, complete: bool) -> Results:
        from importlib.metadata import version

        job = self._job
        config = job.study.as_json()
        objects = any(isinstance(item, dict) for v in config.values() for item in np.ravel(v))
        config["python_objects"] = objects or job.inputs.given or job.inputs.optimum is not None
        libraries = ("numpy", "mpi4py", "h5py", "scipy", "networkx")
        return Results(
            self._recorder.scenarios(),
            complete,
            self._loop.t,
            self.seconds,
            config,
            {"dsmd_mpi": __version__, "python": sys.version.split()[0]}
            | {name: version(name) for name in libraries},
            world.library(),
            self._hosts,
            self._team.size,
            self._command(config["python_objects"]),
            job.network_facts | {"checksum": job.network.checksum()},
            job.model,
        )

    def _command(self, from_script: bool) -> str:
        from dsmd_mpi.study.cli import as_flags

        program = sys.argv if from_script else ["-m", "dsmd_mpi.run", *as_flags(self._job.study)]
        return shlex.join(["mpirun", "-n", str(self._team.size), "python", *program])

    def save(self, complete: bool) -> tuple[Results, str | None]:
        """Write a checkpoint, then results.h5. Returns the results, and any cause of failure."""
        results = self._team.on_root(lambda: self._describe(complete))
        if self._job.study.output is None:
            self._add_estimates(results)
            return results, None
        trouble = self._write_checkpoint(results)
        self._add_estimates(results)
        return results, self._team.broadcast(
            self._team.on_root(lambda: self._write(results, trouble))
        )

    def _write(self, results: Results, trouble: str | None) -> str | None:
        assert self._folder is not None
        try:
            self._folder.write_results(results)
        except OSError as error:
            return trouble or f"cannot write results to {self._folder.path}: {error.strerror}"
        return trouble

    def _write_checkpoint(self, results: Results) -> str | None:
        job, team = self._job, self._team
        with team.together():
            arrays = state.capture(self._loop)
        keys = team.broadcast(list(arrays))
        with team.together():
            if set(keys) != arrays.keys():
                raise RunError(
                    "a method's attributes differ from rank 0's, so they cannot be saved"
                )
        arrivals = int(team.sum(self._loop.exchange.arrivals))

        def blocks() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
            for index, rank, block in team.collect([arrays[key] for key in keys]):
                yield keys[index], job.members[rank], block

        stream, trouble = blocks(), None
        with team.holding_errors():
            if self._folder is not None:
                try:
                    traces = replace(results, complete=False)
                    self._folder.write_checkpoint(traces, job.checksums, arrivals, stream)
                except OSError as error:
                    trouble = f"cannot write a checkpoint to {self._folder.path}: {error.strerror}"
        for _ in stream:  # the other ranks send, whether or not rank 0 could write
            pass
        team.settle()
        return trouble

    def resume(self) -> None:
        """Take up the folder's checkpoint, if it has one."""
        team, loop = self._team, self._loop
        checkpoint = team.on_root(self._open_checkpoint)
        loop.t = team.broadcast(checkpoint.results.rounds if checkpoint else 0)
        for key in team.broadcast(checkpoint.keys if checkpoint else ()):
            with team.together():
                blocks = checkpoint.read(key, self._job.members) if checkpoint else None
            state.restore(loop, key, np.array(team.scatter(blocks)))
        if checkpoint:
            self._recorder.restore(checkpoint.results.scenarios)
            self.seconds, loop.exchange.arrivals = checkpoint.results.seconds, checkpoint.arrivals

    def _open_checkpoint(self) -> Any:
        assert self._folder is not None
        checkpoint = self._folder.read_checkpoint()
        if checkpoint is not None:
            _require_same_study(
                self._job, checkpoint.results, checkpoint.checksums, checkpoint.path
            )
        return checkpoint


def _require_same_study(job: Job, stored: Results, checksums: np.ndarray, path: "Path") -> None:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return " ".join(map(shown, value))
        return (
            value["python"] if isinstance(value, dict) else "unset" if value is None else str(value)
        )

    # An option that is newer than the checkpoint had its default then.
    now, before = job.study.as_json(), Study().as_json() | stored.config
    changes = [
        f"{flag(name)} was {shown(before[name])} and is now {shown(now[name])}"
        for name, spec in OPTIONS.items()
        if not spec.operational and name not in MAY_CHANGE and before[name] != now[name]
    ]
    if stored.rounds > job.study.iterations:
        changes.append(f"--iterations {now['iterations']} is less than the {stored.rounds} done")
    if not changes and stored.network["checksum"] != job.network.checksum():
        changes.append(
            f"the graph's links or weights differ from those of {stored.network['name']}"
        )
    if not changes and len(changed := np.flatnonzero(checksums != job.checksums)):
        changes.append(f"the data of agent {some(changed)} have changed")
    first, lane = stored.trace(), job.loop.lanes[0]
    for name, had, has in (
        ("optimum", first.error is not None, lane.problem.optimum is not None),
        ("cost", first.objective is not None, lane.problem.objective.has_value),
    ):
        if not changes and had != has:
            changes.append(f"{name} was {'given' if had else 'not given'} before")
    if changes:
        raise InputError(f"cannot resume from {path}: {'; '.join(changes)}")

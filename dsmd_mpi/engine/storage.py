"""Moves results and checkpoints between the ranks and rank 0's output folder."""

import shlex
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError, RunError
from dsmd_mpi.core.version import __version__
from dsmd_mpi.engine import state
from dsmd_mpi.engine.recorder import Recorder
from dsmd_mpi.engine.resuming import require_same_study
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.kernels.choice import description
from dsmd_mpi.runtime import launcher, world
from dsmd_mpi.store.records import Results

if TYPE_CHECKING:
    from dsmd_mpi.store.checkpoint import Block, Checkpoint
    from dsmd_mpi.store.folder import Folder

#: The state that only rank 0 has, and each agent's count of rounds in an asynchronous run.
MEMORY, STEPS = "traces/", "steps"


class Storage:
    """Every public method is collective. Only rank 0 of a run with an output has a `folder`."""

    def __init__(self, job: Job, recorder: Recorder, folder: "Folder | None") -> None:
        self._job, self._recorder, self._folder = job, recorder, folder
        self._loop, self._team = job.loop, job.loop.team
        places = self._team.gather((launcher.host(), description()))
        self._hosts, self._kernels = (sorted({place[k] for place in places}) for k in (0, 1))
        #: The rounds that every agent has done, and the time that they took.
        self.rounds = 0
        self.seconds = 0.0
        if job.study.output is not None:
            with self._team.together():
                state.capture(self._loop)  # refuse now what could not be saved later

    def _add_estimates(self, results: Results) -> None:
        job, loop = self._job, self._loop
        own = self._recorder.estimates()
        shape = len(job.checksums), loop.batch.realizations, loop.batch.models * loop.batch.dim
        whole = [np.empty(shape) for _ in own]
        for index, rank, block in self._team.collect(list(own.values())):
            whole[index][job.members[rank]] = block
            del block  # before the next one arrives
        if self._team.is_root:
            for (scenario, method), estimate in zip(own, whole, strict=True):
                results[scenario].methods[method].estimate = estimate
        for scenario, method in own if job.source.model else ():
            w = self._team.broadcast(self._team.is_root and results.solution(method, scenario))
            if scores := job.source.scores(np.asarray(w)):
                results[scenario].methods[method].scores = scores

    def _describe(self, complete: bool) -> Results:
        from importlib.metadata import version

        from dsmd_mpi.study.cli import as_flags

        job = self._job
        config = job.study.as_json()
        objects = any(isinstance(item, dict) for v in config.values() for item in np.ravel(v))
        config["python_objects"] = objects or job.inputs.given or job.inputs.optimum is not None
        program = (
            sys.argv if config["python_objects"] else ["-m", "dsmd_mpi.run", *as_flags(job.study)]
        )
        libraries = ("numpy", "mpi4py", "h5py", "scipy", "networkx")
        return Results(
            self._recorder.traces.scenarios(),
            complete,
            self.rounds,
            self.seconds,
            config,
            {"dsmd_mpi": __version__, "python": sys.version.split()[0]}
            | {name: version(name) for name in libraries},
            world.library(),
            self._hosts,
            self._team.size,
            shlex.join(["mpirun", "-n", str(self._team.size), "python", *program]),
            job.plan.facts | {"checksum": job.plan.network.checksum()},
            job.source.model,
            "; ".join(self._kernels),
            job.reading,
            job.notes,
        )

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

    def _places(self, key: str) -> tuple[list[Indices], int]:
        """On rank 0: where each rank's part of an array lies in the whole, and its length."""
        members, m = self._job.members, self._job.study.agent_count
        if (own := state.items_of_agents(self._loop, key)) is None:
            return members, m
        sizes = np.zeros(m, np.intp)
        for agents, counts in zip(members, self._team.gather(own), strict=True):
            sizes[agents] = counts
        ends = sizes.cumsum()
        return [
            np.arange(sizes[a].sum()) + (ends[a] - sizes[a].cumsum()).repeat(sizes[a])
            for a in members
        ], int(ends[-1])

    def _write_checkpoint(self, results: Results) -> str | None:
        job, team = self._job, self._team
        with team.together():
            arrays = state.capture(self._loop)
        if job.study.asynchronous:
            arrays[STEPS] = np.full(len(self._loop.batch.agents), self._loop.t)
        keys = team.broadcast(list(arrays))
        with team.together():
            if set(keys) != arrays.keys():
                raise RunError(
                    "a method's attributes differ from rank 0's, so they cannot be saved"
                )
        arrivals = int(team.sum(self._loop.exchange.arrivals))
        places = [self._places(key) for key in keys]

        def blocks() -> Iterator["Block"]:
            for index, rank, block in team.collect([arrays[key] for key in keys]):
                yield keys[index], places[index][0][rank], places[index][1], block
            for name, array in self._recorder.traces.memory.items():
                yield MEMORY + name, np.arange(len(array)), len(array), array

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
        loop.t = self.rounds = team.broadcast(checkpoint.results.rounds if checkpoint else 0)
        keys = team.broadcast(checkpoint.keys if checkpoint else ())
        for key in (key for key in keys if not key.startswith(MEMORY)):
            places = self._places(key)[0]
            with team.together():
                blocks = checkpoint.read(key, places) if checkpoint else None
            own = np.array(team.scatter(blocks))
            with team.together():
                if key == STEPS:
                    self._take_steps(own, checkpoint)
                else:
                    state.restore(loop, key, own)
        with team.together():
            if checkpoint:
                self._restore_traces(checkpoint)

    def _take_steps(self, steps: Indices, checkpoint: "Checkpoint | None") -> None:
        if steps.min() != steps.max():
            ranks = f"{checkpoint.results.ranks} ranks" if checkpoint else "number of ranks"
            raise InputError(
                "agents that have made different numbers of asynchronous steps cannot share a "
                f"rank: resume on the {ranks} that wrote the checkpoint"
            )
        self._loop.t = int(steps[0])

    def _restore_traces(self, checkpoint: "Checkpoint") -> None:
        traces = self._recorder.traces
        traces.restore(checkpoint.results.scenarios)
        for name, array in traces.memory.items():
            if MEMORY + name in checkpoint.keys:
                (array[...],) = checkpoint.read(MEMORY + name, [slice(None)])
        self.seconds, self._loop.exchange.arrivals = checkpoint.results.seconds, checkpoint.arrivals

    def _open_checkpoint(self) -> "Checkpoint | None":
        assert self._folder is not None
        checkpoint = self._folder.read_checkpoint()
        if checkpoint is not None:
            require_same_study(self._job, checkpoint.results, checkpoint.checksums, checkpoint.path)
        return checkpoint

"""Moves the state between the ranks and their checkpoint: rank 0's file, or their own parts.

Every rank writes its part first. Rank 0's file then names them, and only after that are the older
ones removed. So a kill at any instant leaves one whole generation.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.notes import show
from dsmd_mpi.engine.resuming import require_same_study
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.engine.state import Arrays, State
from dsmd_mpi.runtime import launcher
from dsmd_mpi.store import parts
from dsmd_mpi.store.records import Results

if TYPE_CHECKING:
    from dsmd_mpi.store.checkpoint import Block, Checkpoint
    from dsmd_mpi.store.folder import Folder

#: The state that only rank 0 has, and each agent's count of rounds in an asynchronous run.
MEMORY, STEPS = "traces/", "steps"
UNKNOWN = "unknown"


class Checkpoints:
    """Every public method is collective. Only rank 0 has the `folder`."""

    def __init__(self, job: Job, folder: "Folder | None") -> None:
        self._job, self._folder, self._loop, self._team = job, folder, job.loop, job.loop.team
        self._warned: set[str] = set()
        self._path, self._swept = Path(str(job.study.output)).expanduser(), False
        #: That of the parts which rank 0's checkpoint names; None if it needs none.
        self._generation: str | None = UNKNOWN
        with self._team.together():
            self._state = State(job.loop, job.source.counts)

    def _places(self, key: str) -> tuple[list[Indices], int]:
        """On rank 0: where each rank's part of an array lies in the whole, and its length."""
        members, m = self._job.members, self._job.study.agent_count
        if (own := self._state.items_of_agents(key)) is None:
            return members, m
        sizes = np.zeros(m, np.intp)
        for agents, counts in zip(members, self._team.gather(own), strict=True):
            sizes[agents] = counts
        ends = sizes.cumsum()
        return [
            np.arange(sizes[a].sum()) + (ends[a] - sizes[a].cumsum()).repeat(sizes[a])
            for a in members
        ], int(ends[-1])

    def write(self, results: Results) -> str | None:
        """Returns any cause of failure."""
        job, team, arrays = self._job, self._team, self._state.capture()
        if job.study.asynchronous:
            arrays[STEPS] = np.full(len(self._loop.batch.agents), self._loop.t)
        for loss in set(filter(None, map(self._state.loss, arrays))) - self._warned:
            self._warned.add(loss)
            if team.is_root:
                show(f"this run cannot be resumed: {loss}", "warning")
        generation = team.broadcast(os.urandom(6).hex()) if job.study.local_checkpoints else None
        trouble = generation and self._write_part(generation, arrays)
        trouble = trouble or self._write_root(results, {} if generation else arrays, generation)
        if not trouble:
            self._generation = generation
        # The first time, a rank also clears what other rank counts or killed jobs have left.
        if self._generation != UNKNOWN and (generation or team.is_root):
            parts.remove_others(self._path, self._generation, team.rank if self._swept else "*")
        self._swept = self._generation != UNKNOWN
        team.settle()
        return trouble

    def _write_part(self, generation: str, arrays: Arrays) -> str | None:
        path, trouble = self._path / parts.part_name(generation, self._team.rank), None
        with self._team.together():
            try:
                parts.write(path, self._loop.batch.agents, arrays, self._state.items_of_agents)
            except OSError as error:
                trouble = (
                    f"cannot write a checkpoint to {path} on {launcher.host()}: {error.strerror}"
                )
        return self._team.broadcast(next(filter(None, self._team.gather(trouble)), None))

    def _write_root(self, results: Results, arrays: Arrays, generation: str | None) -> str | None:
        job, team, keys = self._job, self._team, list(arrays)
        arrivals = int(team.sum(self._loop.exchange.arrivals))
        places = [self._places(key) for key in keys]

        def blocks() -> Iterator["Block"]:
            for index, rank, block in team.collect([arrays[key] for key in keys]):
                yield keys[index], places[index][0][rank], places[index][1], block
            for name, array in job.source.memory.items():
                yield MEMORY + name, np.arange(len(array)), len(array), array

        stream, trouble = blocks(), None
        with team.holding_errors():
            if self._folder is not None:
                try:
                    traces = replace(results, complete=False)
                    self._folder.write_checkpoint(
                        traces, job.checksums, arrivals, stream, generation
                    )
                except OSError as error:
                    trouble = f"cannot write a checkpoint to {self._folder.path}: {error.strerror}"
        for _ in stream:  # the other ranks send, whether or not rank 0 could write
            pass
        team.await_root()
        return team.broadcast(trouble)

    def resume(self) -> "Checkpoint | None":
        """Take up the folder's checkpoint, if it has one. Only rank 0 gets it."""
        team, loop = self._team, self._loop
        checkpoint = team.on_root(self._open)
        loop.t = team.broadcast(checkpoint.results.rounds if checkpoint else 0)
        keys, generation, self._ranks_before = team.broadcast(
            (checkpoint.keys, checkpoint.generation, checkpoint.results.ranks)
            if checkpoint
            else ([], "", 0)
        )
        try:
            if generation:
                keys = self._take_part(generation)
            for key in (key for key in keys if not generation and not key.startswith(MEMORY)):
                places = self._places(key)[0]
                with team.together():
                    blocks = checkpoint.read(key, places) if checkpoint else None
                own = np.array(team.scatter(blocks))
                with team.together():
                    self._take(key, own)
            with team.together():
                self._take_memory(checkpoint)
                for index, lane in enumerate(loop.lanes if keys else ()):
                    own_keys = (key for key in keys if key.startswith(f"{index}/"))
                    lane.method.resumed([key.rpartition("/")[2] for key in own_keys])
                    lane.evidence.after_resuming(loop.t)
        except InputError as error:
            raise team.shared(InputError(f"cannot resume: {error}")) from None
        return checkpoint

    def _take_part(self, generation: str) -> list[str]:
        with self._team.together():
            reader = parts.Reader(self._path, generation, self._team.rank, self._loop.batch.agents)
            for key in reader.keys:
                self._take(key, reader.array(key))
        self._generation = generation
        return reader.keys

    def _take(self, key: str, own: np.ndarray) -> None:
        if loss := self._state.loss(key):
            raise InputError(loss)
        if key != STEPS:
            self._state.restore(key, own, self._ranks_before)
        elif own.min() == own.max():
            self._loop.t = int(own[0])
        else:
            raise InputError(
                "agents that have made different numbers of asynchronous steps cannot share a "
                f"rank: resume on the {self._ranks_before} ranks that wrote the checkpoint"
            )

    def _take_memory(self, checkpoint: "Checkpoint | None") -> None:
        if checkpoint is None:
            return
        self._loop.exchange.arrivals = checkpoint.arrivals
        for name, array in self._job.source.memory.items():
            if MEMORY + name in checkpoint.keys:
                (array[...],) = checkpoint.read(MEMORY + name, [slice(None)])

    def _open(self) -> "Checkpoint | None":
        assert self._folder is not None
        checkpoint = self._folder.read_checkpoint()
        if checkpoint is not None:
            require_same_study(self._job, checkpoint.results, checkpoint.checksums, checkpoint.path)
        return checkpoint

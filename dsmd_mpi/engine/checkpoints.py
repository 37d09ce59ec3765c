"""Moves the state between the ranks and their checkpoint: rank 0's file, or their own parts.

Every rank writes its part first. Rank 0's file then names them, and only after that are the older
ones removed. So a kill at any instant leaves one whole generation.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.notes import show
from dsmd_mpi.engine import folders
from dsmd_mpi.engine.resuming import require_same_study
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.engine.state import Arrays, State, fill
from dsmd_mpi.runtime import launcher
from dsmd_mpi.store import parts
from dsmd_mpi.store.run import RunData

if TYPE_CHECKING:
    from dsmd_mpi.store.checkpoint import Block, Checkpoint
    from dsmd_mpi.store.folder import Folder

#: The state that only rank 0 has, and each agent's count of rounds in an asynchronous run.
MEMORY, STEPS = "traces/", "steps"


class Checkpoints:
    """Every public method is collective. Only rank 0 has the `folder`."""

    def __init__(self, job: Job, folder: "Folder | None") -> None:
        self._job, self._folder, self._loop, self._team = job, folder, job.loop, job.loop.team
        self._warned: set[str] = set()
        self._path, self._swept = Path(str(job.options.output)).expanduser(), False
        #: Whether the folder holds a checkpoint of this run.
        self._has_one = False
        #: The latest generation of parts that rank 0 has written here. The next replaces it.
        self._earlier = self._team.broadcast(self._team.on_root(self._find_earlier))
        with self._team.together():
            self._state = State(job.loop, job.source.counts, job.source.kept)
            if job.options.local_checkpoints:
                self._require_writable()

    def _find_earlier(self) -> str | None:
        assert self._folder is not None
        if generation := self._folder.generation():
            return generation
        own = [name for name, ranks in parts.present(self._path).items() if 0 in ranks]
        return own[-1] if own else None

    def _require_writable(self) -> None:
        try:
            parts.require_writable(self._path)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"cannot write to the output folder {self._path} on {launcher.host()}: {cause}. "
                "With --no-local-checkpoints only rank 0 needs one, but it gets all ranks' state"
            ) from None

    def _places(self, key: str) -> tuple[list[Indices], int]:
        """On rank 0: where each rank's part of an array lies in the whole, and its length."""
        members, m = self._job.members, self._job.resolved.network.agents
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

    def write(self, results: RunData) -> str | None:
        """Returns any cause of failure."""
        job, team, arrays = self._job, self._team, self._state.capture()
        if job.resolved.network.asynchronous:
            arrays[STEPS] = np.full(len(self._loop.batch.agents), self._loop.t)
        for loss in set(filter(None, map(self._state.loss, arrays))) - self._warned:
            self._warned.add(loss)
            if team.is_root:
                show(f"this run cannot be resumed: {loss}", "warning")
        generation = trouble = None
        if job.options.local_checkpoints:
            generation = team.broadcast(parts.new_generation(self._earlier))
            trouble = self._write_parts(generation, arrays)
        trouble = trouble or self._write_root(results, {} if generation else arrays, generation)
        if not trouble:
            self._earlier, self._has_one = generation or self._earlier, True
            self._remove_superseded(generation)
        elif generation:
            parts.remove_others(self._path, None, team.rank, generation)
        team.settle()
        if trouble and self._has_one:
            return f"{trouble}. The last good one is kept"
        return trouble and f"{trouble}. The run has none to resume from"

    def _remove_superseded(self, generation: str | None) -> None:
        """The first time, a rank also clears what other rank counts or killed jobs have left."""
        if self._earlier and (generation or not self._swept):
            rank = self._team.rank if self._swept else "*"
            start = "" if self._job.options.overwrite else parts.lineage(self._earlier)
            parts.remove_others(self._path, generation, rank, start)
        self._swept = True

    def _write_parts(self, generation: str, arrays: Arrays) -> str | None:
        """A new lineage starts at rank 0, so that a kill leaves no part unknown to it."""
        team, trouble = self._team, None
        path = self._path / parts.part_name(generation, team.rank)
        for has_turn in [True] if self._earlier else [team.is_root, not team.is_root]:
            with team.together():
                try:
                    if has_turn:
                        agents = self._loop.batch.agents
                        parts.write(path, agents, arrays, self._state.items_of_agents)
                except OSError as error:
                    place = f"{path} on {launcher.host()}"
                    trouble = f"cannot write a checkpoint to {place}: {error.strerror}"
        return team.broadcast(next(filter(None, team.gather(trouble)), None))

    def _write_root(self, results: RunData, arrays: Arrays, generation: str | None) -> str | None:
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
                        traces, job.checksums[:, 0], arrivals, stream, generation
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
        done = team.broadcast(checkpoint.results.rounds if checkpoint else 0)
        team.rounds.resume(done, done)
        loop.attendance.move_to(done)
        keys, generation, self._ranks_before = team.broadcast(
            (checkpoint.keys, checkpoint.generation, checkpoint.results.ranks)
            if checkpoint
            else ([], "", 0)
        )
        with folders.resuming(team, self._path, generation or ""):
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
                for index in range(len(loop.lanes) if keys else 0):
                    self._finish_lane(index, keys)
                self._job.source.after_resuming()
        self._has_one = loop.t > 0
        return checkpoint

    def _finish_lane(self, index: int, keys: list[str]) -> None:
        lane, t = self._loop.lanes[index], self._loop.t
        if lane.divergence:
            return
        own_keys = (key for key in keys if key.startswith(f"{index}/"))
        lane.method.resumed([key.rpartition("/")[2] for key in own_keys])
        self._state.finish_restoring(index)
        lane.evidence.after_resuming(t)

    def _take_part(self, generation: str) -> list[str]:
        with self._team.together():
            reader = parts.Reader(self._path, generation, self._team.rank, self._loop.batch.agents)
            for key in reader.keys:
                self._take(key, reader.array(key))
        return reader.keys

    def _take(self, key: str, own: np.ndarray) -> None:
        if loss := self._state.loss(key):
            raise InputError(loss)
        if key != STEPS:
            self._state.restore(key, own, self._ranks_before)
        elif own.min() == own.max():
            self._team.rounds.resume(int(own[0]), self._team.rounds.common)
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
                fill(name, array, *checkpoint.read(MEMORY + name, [slice(None)]))

    def _open(self) -> "Checkpoint | None":
        assert self._folder is not None
        checkpoint = self._folder.read_checkpoint()
        if checkpoint is not None:
            self._folder.require_own_results(checkpoint.results)
            require_same_study(self._job, checkpoint.results, checkpoint.checksums, checkpoint.path)
        return checkpoint

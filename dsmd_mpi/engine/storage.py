"""Describes a run on rank 0, and reads and writes its files."""

import os
import shlex
import sys
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.compat import upgrades
from dsmd_mpi.compat.upgrades import as_stored
from dsmd_mpi.core.durations import Seconds
from dsmd_mpi.core.epochs import record_rounds
from dsmd_mpi.core.notes import texts
from dsmd_mpi.core.version import __version__
from dsmd_mpi.engine.checkpoints import Checkpoints
from dsmd_mpi.engine.recorder import Recorder
from dsmd_mpi.engine.setup import Job
from dsmd_mpi.kernels.choice import description
from dsmd_mpi.runtime import launcher, world
from dsmd_mpi.store.run import RunData
from dsmd_mpi.study.config import Study

if TYPE_CHECKING:
    from dsmd_mpi.store.folder import Folder


@cache
def _versions() -> dict[str, str]:
    from importlib.metadata import version

    libraries = {x: version(x) for x in ("numpy", "mpi4py", "h5py", "scipy", "networkx")}
    return {"dsmd_mpi": __version__, "python": sys.version.split()[0]} | libraries


class Storage:
    """Every public method is collective. Only rank 0 of a run with an output has a `folder`."""

    def __init__(self, job: Job, recorder: Recorder, folder: "Folder | None") -> None:
        self._job, self._recorder, self._folder = job, recorder, folder
        self._loop, self._team = job.loop, job.loop.team
        places = self._team.gather((launcher.host(), description()))
        self._hosts, self._kernels = (sorted({place[k] for place in places}) for k in (0, 1))
        #: The time spent in rounds, over all restarts.
        self.seconds = 0.0
        #: Of those seconds, this rank's in computing and in waiting for others.
        self.times = np.zeros(2)
        self._run = os.urandom(8).hex()
        self._checkpoints = Checkpoints(job, folder) if job.options.output is not None else None

    def resume(self) -> None:
        assert self._checkpoints is not None
        checkpoint, stale, times = self._checkpoints.resume(), False, np.zeros((self._team.size, 2))
        with self._team.together():
            if checkpoint:
                self._recorder.traces.restore(checkpoint.results.scenarios)
                self.seconds = checkpoint.results.seconds
                stale = checkpoint.results.versions["dsmd_mpi"] != __version__
                self._run = upgrades.run_of(checkpoint.results)
                if before := [own[1:] for own in checkpoint.results.rank_times]:
                    # On another number of ranks, nobody is the rank that they were.
                    times[:] = before if len(before) == len(times) else np.mean(before, axis=0)
        self.times = self._team.scatter(list(times))
        rounds, stale = self._team.rounds.common, self._team.broadcast(stale)
        for lane in self._loop.lanes if rounds else ():
            with self._team.together():
                lane.problem.move_to(rounds)
        ends = rounds == self._job.options.iterations
        # Another version's evidence may have been wrong, and that of a pause is not whole.
        if stale or (ends and rounds not in record_rounds(rounds)):
            self._recorder.note(rounds, False, self.seconds)
            self._recorder.flush()
        self._team.run(self._recorder.reviewing())

    def _describe(self, complete: bool, times: list[tuple[str, float, float]]) -> RunData:
        from dsmd_mpi.study.cli import as_command

        job = self._job
        config = job.study.as_json()
        objects = any(isinstance(item, dict) for v in config.values() for item in np.ravel(v))
        arrays = any(
            x is not None for x in (job.inputs.optimum, job.inputs.start, job.inputs.measure)
        )
        config |= {
            "python_objects": objects or job.inputs.given or arrays,
            "given": job.resolved.given,
            "input_warnings": texts(job.input_messages, "warning"),
            "slot_has_unit": isinstance(job.study.slot, Seconds),
        }
        config |= as_stored(job.inputs.earlier.rules)
        config |= {name: job.identity[name] for name in ("start", "imported")}
        config["identity"] = {name: x for name, x in job.identity.items() if name not in config}
        config["identity"]["steps"] = job.steps_checksum(self._team.rounds.common)
        asked, model = job.study, job.source.model
        if model and model.path:
            config["cross_validated"] = model.path["option"]
            asked = Study.of(vars(asked) | {model.path["option"]: "cv"})
        program = sys.argv if config["python_objects"] else as_command(asked, job.resolved.given)
        return RunData(
            self._recorder.traces.scenarios(),
            complete,
            self._team.rounds.common,
            self.seconds,
            config,
            dict(_versions()),
            world.library(),
            self._hosts,
            self._team.size,
            shlex.join(["mpirun", "-n", str(self._team.size), "python", *program]),
            job.plan.facts.copy(),
            job.source.model,
            "; ".join(self._kernels),
            reading=texts(job.messages, "input"),
            notes=texts(job.messages, "note") + texts(job.messages, "warning"),
            rank_times=times,
            run=self._run,
            replaces=self._folder.earlier_run if self._folder else "",
            stays=job.presence.stays() if job.presence else None,
        )

    def describe(self, complete: bool) -> RunData:
        """On rank 0: the run so far, with its traces but not its answers. None elsewhere."""
        times = self._team.gather((launcher.host(), float(self.times[0]), float(self.times[1])))
        return self._team.on_root(lambda: self._describe(complete, times))

    def write_checkpoint(self, results: RunData) -> str | None:
        """Returns any cause of failure, as `write_results` does."""
        return self._checkpoints.write(results) if self._checkpoints else None

    def write_results(self, results: RunData) -> str | None:
        if self._checkpoints is None:
            return None
        return self._team.broadcast(self._team.on_root(lambda: self._write(results)))

    def _write(self, results: RunData) -> str | None:
        assert self._folder is not None
        try:
            self._folder.write_results(results)
        except OSError as error:
            return f"cannot write results to {self._folder.path}: {error.strerror}"
        return None

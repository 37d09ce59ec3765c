"""Runs a study from its options to its results."""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core import limits
from dsmd_mpi.core.errors import InputError, Stopped
from dsmd_mpi.core.notes import Message, texts
from dsmd_mpi.engine.agreement import agree_on_study
from dsmd_mpi.engine.folders import require_checkpoint_at_root
from dsmd_mpi.engine.introduction import introduce
from dsmd_mpi.engine.pacing import LockStep, Unpaced
from dsmd_mpi.engine.recorder import Recorder
from dsmd_mpi.engine.resolving import Kinds, ResolvedStudy
from dsmd_mpi.engine.resuming import is_extended, require_same_study
from dsmd_mpi.engine.setup import Job, set_up
from dsmd_mpi.engine.storage import Storage
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.runtime import cores, launcher
from dsmd_mpi.runtime.signals import StopRequest
from dsmd_mpi.runtime.slices import short_slices
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.runtime.watchdog import Watchdog
from dsmd_mpi.store.names import CHECKPOINT
from dsmd_mpi.store.run import RunData
from dsmd_mpi.study.config import Study
from dsmd_mpi.study.resolved import JobOptions

if TYPE_CHECKING:
    from dsmd_mpi.store.folder import Folder


@dataclass
class Outcome:
    """What one rank has when the rounds are over."""

    job: Job
    recorder: Recorder
    #: On rank 0; None elsewhere.
    results: RunData
    folder: Path | None
    #: Why the results could not be written. The caller first hands on the answer, and then raises.
    trouble: str | None = None
    #: Why the run has ended early. The caller raises it, on every rank.
    stopped: Stopped | None = None


def run_study(
    team: Team,
    kinds: Kinds,
    study: Study,
    inputs: Inputs,
    stop: StopRequest,
    held: ExitStack,
    begin: Callable[[], object] | None = None,
) -> Outcome:
    """Collective. The output folder stays locked until `held` is closed.

    Rank 0 calls `begin` once all input is accepted, and before anything is written.
    """
    cores.survey(team)
    require_checkpoint_at_root(team, study)
    resolved = agree_on_study(team, kinds, study, inputs)
    _warn(team, inputs, resolved.messages)
    if resolved.job.output is not None:
        stop.listen()
    with ExitStack() as running:
        job, folder = _open_job(team, resolved, stop, held, running)
        _warn(team, inputs, job.input_messages)
        with ExitStack() as connections:
            connections.callback(job.loop.exchange.close)
            recorder = Recorder(job)
            storage = Storage(job, recorder, folder)
            if resolved.job.resume:
                storage.resume()
            if begin:
                team.on_root(begin)
            team.on_root(lambda: introduce(job))
            stop.listen_for_ctrl_c()
            pacing = Unpaced if resolved.network.asynchronous else LockStep
            pace = pacing(job, recorder, storage, stop)
            stopped = pace.run()
        if stopped:
            if not resolved.job.output:  # or the last checkpoint has done so
                pace.wrap_up(complete=False)
            team.shared(stopped)
            return Outcome(job, recorder, pace.results, None, stopped=stopped)
        team.on_root(lambda: _find_window(job))
        trouble = pace.wrap_up(complete=True)
    path = folder.path if folder and not trouble else None
    return Outcome(job, recorder, pace.results, path, trouble)


def _warn(team: Team, inputs: Inputs, messages: list[Message]) -> None:
    with team.together():  # the user may have turned warnings into errors
        for text in texts(messages, "warning"):
            inputs.warn(text)


def check_stored_run(
    team: Team, kinds: Kinds, study: Study, inputs: Inputs, stop: StopRequest, name: str
) -> bool:
    """Collective. Makes a resume's checks against the output folder's file of this name.

    Nothing is written. Returns, on rank 0, whether the study asks more than that run was asked.
    """
    cores.survey(team)
    study = replace(study, resume=True, overwrite=True)
    resolved = agree_on_study(team, kinds, study, inputs, name)
    with ExitStack() as held, ExitStack() as running:
        job, folder = _open_job(team, resolved, stop, held, running)
        running.callback(job.loop.exchange.close)
        if name == CHECKPOINT:
            Storage(job, Recorder(job), folder).resume()

        def compare() -> bool:
            from dsmd_mpi.store.results_file import read_run

            assert folder is not None
            stored = read_run(folder.path / name, estimates=False)
            if name != CHECKPOINT:
                if job.source.masks and not (folder.path / CHECKPOINT).exists():
                    raise InputError("its masks have gone with its checkpoint")
                require_same_study(job, stored, None, folder.path / name)
            return is_extended(job, stored)

        return team.on_root(compare)


def _open_job(
    team: Team, resolved: ResolvedStudy, stop: StopRequest, held: ExitStack, running: ExitStack
) -> tuple[Job, "Folder | None"]:
    lock_step = not resolved.network.asynchronous
    running.enter_context(Watchdog(team, resolved.job.stall_timeout, lock_step))
    running.enter_context(np.errstate(all="ignore"))
    if launcher.detect().neighbours > launcher.cores():
        running.enter_context(short_slices())
    if resolved.kind.uses_blas:
        running.enter_context(cores.one_blas_thread())
    folder = team.on_root(lambda: _claim_folder(resolved.job, held))
    with _interruptible(stop):
        return set_up(team, resolved), folder


@contextmanager
def _interruptible(stop: StopRequest) -> Iterator[None]:
    """A long read gives way to a signal, as there is no work to lose yet."""

    def heed(ahead: float) -> None:
        if stop.signal:
            raise Stopped(
                f"{signal.Signals(stop.signal).name} stopped the run before its first round"
            )

    with limits.heeding(heed):
        yield


def _claim_folder(options: JobOptions, held: ExitStack) -> "Folder | None":
    if options.output is None:
        return None
    from dsmd_mpi.store.folder import Folder

    return held.enter_context(Folder(options.output, options.overwrite, options.resume))


def _find_window(job: Job) -> None:
    network = job.resolved.network
    if not (network.swaps or job.presence):  # no theorem covers these
        job.plan.facts.update(job.plan.window(network, job.loop.team.rounds.common))

"""Runs a study: stretches of rounds, between which all ranks agree on what happens next."""

import math
import shlex
import signal
import sys
import time
from bisect import bisect_right
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmd_mpi.core.errors import RunError, Stopped
from dsmd_mpi.engine.recorder import Recorder, record_rounds
from dsmd_mpi.engine.setup import Job, agree_on_study, set_up
from dsmd_mpi.engine.storage import Storage
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.runtime.signals import StopRequest
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.runtime.watchdog import Watchdog
from dsmd_mpi.store.records import Results
from dsmd_mpi.study.config import Study

if TYPE_CHECKING:
    from pathlib import Path

    from dsmd_mpi.store.folder import Folder

#: How long a stretch should take, and so how soon a signal or a failure is noticed.
STRETCH_SECONDS = 0.25


@dataclass
class Outcome:
    job: Job
    recorder: Recorder
    #: On rank 0; None elsewhere.
    results: Results
    folder: "Path | None"


def run_study(
    team: Team, study: Study, inputs: Inputs, stop: StopRequest, held: ExitStack
) -> Outcome:
    """Collective. The output folder stays locked until `held` is closed."""
    study = agree_on_study(team, study, inputs)
    say = _speaker(team, study)
    if study.output is not None:
        stop.listen()
    with Watchdog(team, study.stall_timeout), np.errstate(all="ignore"):
        folder = team.on_root(lambda: _claim_folder(study, held))
        job = set_up(team, study, inputs)
        with ExitStack() as connections:
            connections.callback(job.loop.exchange.close)
            recorder = Recorder(job.loop, study, job.members)
            storage = Storage(job, recorder, folder)
            if study.resume:
                storage.resume()
            if team.is_root:
                say(_introduction(job))
            _run_rounds(job, recorder, storage, stop)
        team.on_root(lambda: _find_window(job))
        results, trouble = storage.save(complete=True)
    if trouble:
        raise team.shared(RunError(trouble))
    return Outcome(job, recorder, results, folder.path if folder else None)


def _speaker(team: Team, study: Study) -> Callable[[str], None]:
    return lambda text: print(text, flush=True) if team.is_root and not study.quiet else None


def _claim_folder(study: Study, held: ExitStack) -> "Folder | None":
    if study.output is None:
        return None
    from dsmd_mpi.store.folder import Folder

    return held.enter_context(Folder(study.output, study.overwrite, study.resume))


def _introduction(job: Job) -> str:
    study, facts, ranks = job.study, job.network_facts, job.loop.team.size
    lines = []
    if study.agent_count == 1:
        lines.append(
            "This lone process is one agent; start 40 with `mpirun -n 40 python -m dsmd_mpi.run` "
            "or --agents 40."
        )
    else:
        rate = facts["mixing_rate"]
        pace = f"about {math.ceil(math.log(0.5) / math.log(rate)):,}" if 0 < rate < 1 else "1"
        lines.append(
            f"{study.agents} agents on {ranks} rank{'s' * (ranks > 1)}; {facts['name']}, "
            f"{facts['links']} links, active: {facts['schedule']}"
            f"{', push-sum' * facts['push_sum']}\n"
            f"mixing rate {rate:.{9 if rate > 0.9999 else 5}f}"
            f"{' (estimated)' * facts['mixing_rate_estimated']}; "
            f"rounds to halve disagreement: {pace if rate < 1 else 'too many to tell'}"
        )
    if study.resume:
        t = job.loop.t
        lines.append(f"resuming after round {t}" if t else "no checkpoint yet; starting at round 1")
    return "\n".join(lines)


def _run_rounds(job: Job, recorder: Recorder, storage: Storage, stop: StopRequest) -> None:
    study, loop, team = job.study, job.loop, job.loop.team
    records = sorted({*record_rounds(study.iterations), study.iterations})
    progress: Any = None
    if team.is_root and not study.quiet:
        from dsmd_mpi.runtime.progress import Progress

        progress = Progress(study.progress, loop.t, study.iterations)
    stride, saved_at = 1, time.monotonic()
    try:
        while loop.t < study.iterations:
            first, started = loop.t, time.monotonic()
            next_record = records[bisect_right(records, first)]
            loop.advance(min(first + stride, next_record))
            if loop.t == next_record:
                recorder.record()
            now = time.monotonic()
            storage.seconds += now - started

            # Clocks differ, so rank 0 alone sets the pace and the time to save.
            wanted = min(8 * stride, (loop.t - first) * STRETCH_SECONDS / (now - started))
            due = study.output is not None and now - saved_at >= study.checkpoint_every
            orders = [team.failure is not None, stop.signal, due, max(1, int(wanted))]
            failed, signalled, due, stride = team.max(
                orders if team.is_root else [*orders[:2], 0, 0]
            ).tolist()
            if failed:
                team.settle()
            if progress:
                progress.update(loop.t)
            if (signalled or due) and loop.t < study.iterations:
                if loop.t != next_record:
                    recorder.record()
                _checkpoint(job, storage, signalled)
                saved_at = time.monotonic()
    finally:
        if progress:
            progress.close()


def _checkpoint(job: Job, storage: Storage, signalled: int) -> None:
    team = job.loop.team
    _, trouble = storage.save(complete=False)
    if trouble and signalled:
        raise team.shared(RunError(trouble))
    if signalled:
        raise team.shared(
            Stopped(
                f"{signal.Signals(signalled).name} stopped the run after round {job.loop.t}. "
                f"Continue it with --resume --output {shlex.quote(str(job.study.output))}"
            )
        )
    if trouble and team.is_root:
        print(
            f"dsmd_mpi: warning: {trouble}. The last good one is kept", file=sys.stderr, flush=True
        )


def _find_window(job: Job) -> None:
    from dsmd_mpi.network.diagnostics import connecting_window, whole

    study = job.study
    links = whole(job.network, study.realization_count, study.seed)
    job.network_facts |= connecting_window(
        job.network, study.schedule(), links, study.iterations, study.gossip
    )

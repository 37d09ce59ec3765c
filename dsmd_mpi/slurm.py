"""The body of scripts/run.sbatch and scripts/sweep.sbatch: launch, pass on the warning, requeue.

It lives in the package because Slurm runs a copy of a batch script, away from its neighbours.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress

from dsmd_mpi.core.errors import UNCERTIFIED, DsmdError, InputError, Stopped
from dsmd_mpi.core.notes import say
from dsmd_mpi.core.text import read_text
from dsmd_mpi.runtime import crash
from dsmd_mpi.runtime.slurm_launch import choose_launcher

#: A warning is repeated, as one that comes while MPI starts can be swallowed.
REPEAT_SECONDS = 2.0
#: The statuses of a run that a requeue would not change.
FINAL = 0, InputError.status, UNCERTIFIED


def sweep_options(arguments: list[str]) -> list[str]:
    """This array task's line of the sweep file, around the options that all tasks share."""
    task = os.environ.get("SLURM_ARRAY_TASK_ID")
    if not arguments or task is None:
        raise InputError("usage: sbatch --array=0-N scripts/sweep.sbatch SWEEP.txt [options]")
    path, *shared = arguments
    lines = [line.strip() for line in read_text(path).splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if int(task) >= len(lines):
        raise InputError(f"{path}: has {len(lines)} runs, so use --array=0-{len(lines) - 1}")
    try:
        own = shlex.split(_without_comment(lines[int(task)]))
    except ValueError as error:
        raise InputError(f"{path}: run {task}: {error}") from None
    if _names_output(shared):
        raise InputError("every task needs its own folder: set DSMD_OUTPUT to the sweep's folder")
    folder = os.environ.get("DSMD_OUTPUT", f"runs/sweep-{os.environ['SLURM_ARRAY_JOB_ID']}")
    os.environ["DSMD_OUTPUT"] = f"{folder}/{task}"
    # A study file must come first, and a line's own flags last, so that they win.
    study = own[:1] if own and not own[0].startswith("-") else []
    # A study file's own output would be that of all tasks.
    has_file = any(word.lower().endswith(".toml") for word in (*study, *shared))
    output = ["--output", f"{folder}/{task}"] if has_file and not _names_output(own) else []
    return [*study, *shared, *own[len(study) :], *output]


def _names_output(words: list[str]) -> bool:
    return any(word.partition("=")[0] == "--output" for word in words)


def _without_comment(line: str) -> str:
    """As in a shell, a # starts one only at the start of a word, and outside quotes."""
    for found in re.finditer(r"""'[^']*'|"(?:\\.|[^"\\])*"|\\.|(?<=\s)#""", line):
        if found[0] == "#":
            return line[: found.start()]
    return line


def _fewer_ranks(options: list[str], program: str) -> int | None:
    """For a line of a sweep that has fewer agents than the job has tasks."""
    from dsmd_mpi.study.cli import parse
    from dsmd_mpi.study.patterns import expanded

    with suppress(InputError, KeyError):  # the run itself will say what is wrong
        study = parse(options, program)
        files = expanded(study.data) if study.data else ()
        agents = study.agents or (len(files) if len(files) > 1 else None)
        if agents and agents < int(os.environ["SLURM_NTASKS"]):
            return agents
    return None


def own_job() -> str:
    """The last task of an array has the array's id, which would stand for all its tasks."""
    array, task = map(os.environ.get, ("SLURM_ARRAY_JOB_ID", "SLURM_ARRAY_TASK_ID"))
    return f"{array}_{task}" if array and task else os.environ["SLURM_JOB_ID"]


def _run(command: list[str], received: list[int]) -> int:
    say(shlex.join(command))
    ranks, warned_at = subprocess.Popen(command), -REPEAT_SECONDS
    while ranks.poll() is None:
        # Slurm gives SIGTERM to the ranks itself.
        if signal.SIGUSR1 in received and time.monotonic() - warned_at >= REPEAT_SECONDS:
            warned_at = time.monotonic()
            ranks.send_signal(signal.SIGUSR1)
        with suppress(subprocess.TimeoutExpired):
            ranks.wait(timeout=0.1)
    return 128 - ranks.returncode if ranks.returncode < 0 else ranks.returncode


def _should_requeue(received: list[int]) -> bool:
    """A grace time signals only the steps, and Slurm before 24.05 then takes the exit as final."""
    shown = subprocess.run(
        ["scontrol", "show", "job", own_job()], capture_output=True, errors="replace", check=False
    ).stdout
    preempted = re.search(r"\bPreemptTime=\d", shown) is not None
    ending = (
        re.search(r"^\s*JobState=(?!RUNNING)", shown, re.MULTILINE) or signal.SIGTERM in received
    )
    return (preempted or signal.SIGUSR1 in received) and not ending


def main(arguments: list[str]) -> int:
    received: list[int] = []
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, lambda number, frame: received.append(number))
    job = os.environ.get("SLURM_JOB_ID")
    if job is None:
        raise InputError("this is a batch job: submit it with sbatch, or use scripts/run.sh")
    ranks = None
    if is_sweep := arguments[:1] == ["--sweep"]:
        arguments = sweep_options(arguments[1:])
    os.environ.setdefault("DSMD_OUTPUT", f"runs/job-{job}")
    if not (arguments and arguments[0].endswith(".py")):
        requeued = int(os.environ.get("SLURM_RESTART_COUNT", "0")) > 0
        program = "fit" if arguments[:1] == ["fit"] else "run"
        options = arguments[program == "fit" :]
        arguments = ["-m", f"dsmd_mpi.{program}", *options]
        if is_sweep:
            ranks = _fewer_ranks(options, program)
        if requeued:
            arguments.append("--resume")

    command = [*choose_launcher(ranks), sys.executable, *arguments]
    # A warning that comes before the ranks can catch it kills them, with a status that depends on
    # the launcher, and with no work lost.
    status = Stopped.status if signal.SIGTERM in received else _run(command, received)
    if status not in FINAL and _should_requeue(received):
        say(f"requeueing job {own_job()}")
        if subprocess.run(["scontrol", "requeue", own_job()], check=False).returncode:
            crash.complain("Slurm refused to requeue: submit again with --resume and --output")
    return status


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except DsmdError as error:
        crash.leave(error)

"""The body of scripts/run.sbatch and scripts/sweep.sbatch: launch, pass on the warning, requeue.

It lives in the package because Slurm runs a copy of a batch script, away from its neighbours.
"""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from dsmd_mpi.core.errors import DsmdError, InputError, Stopped
from dsmd_mpi.runtime import crash, launcher, world


def choose_launcher() -> list[str]:
    if chosen := os.environ.get("DSMD_LAUNCHER"):
        return shlex.split(chosen)
    import mpi4py

    mpi4py.rc.initialize = False  # only the library's name is needed
    library = world.library()
    plugin = launcher.slurm_plugin(library)
    offered = subprocess.run(["srun", "--mpi=list"], capture_output=True, text=True, check=False)
    if re.search(rf"\b{plugin}\b", offered.stdout + offered.stderr):
        return ["srun", f"--mpi={plugin}", "--kill-on-bad-exit=1"]
    # A wheel's mpirun lies beside Python; a site's is on PATH.
    mpirun = shutil.which("mpirun", path=str(Path(sys.executable).parent)) or shutil.which("mpirun")
    if mpirun is None:
        raise InputError(f"{library} needs srun --mpi={plugin} or an mpirun, and neither is here")
    unbound = ["--bind-to", "none"] if "Open MPI" in library else []
    return [mpirun, "-n", os.environ.get("SLURM_NTASKS", "1"), *unbound]


def sweep_options(arguments: list[str]) -> list[str]:
    """This array task's line of the sweep file, around the options that all tasks share."""
    from dsmd_mpi.core.text import read_text

    task = os.environ.get("SLURM_ARRAY_TASK_ID")
    if not arguments or task is None:
        raise InputError("usage: sbatch --array=0-N scripts/sweep.sbatch SWEEP.txt [options]")
    path, *shared = arguments
    lines = [line.strip() for line in read_text(path).splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if int(task) >= len(lines):
        raise InputError(f"{path}: has {len(lines)} runs, so use --array=0-{len(lines) - 1}")
    try:
        own = shlex.split(lines[int(task)])
    except ValueError as error:
        raise InputError(f"{path}: run {task}: {error}") from None
    if any(word.partition("=")[0] == "--output" for word in shared):
        raise InputError("every task needs its own folder: set DSMD_OUTPUT to the sweep's folder")
    folder = os.environ.get("DSMD_OUTPUT", f"runs/sweep-{os.environ['SLURM_ARRAY_JOB_ID']}")
    os.environ["DSMD_OUTPUT"] = f"{folder}/{task}"
    # A study file must come first, and a line's own flags last, so that they win.
    study = own[:1] if own and not own[0].startswith("-") else []
    return [*study, *shared, *own[len(study) :]]


def main(arguments: list[str]) -> int:
    received: list[int] = []
    for number in (signal.SIGUSR1, signal.SIGTERM):
        signal.signal(number, lambda number, frame: received.append(number))
    job = os.environ.get("SLURM_JOB_ID")
    if job is None:
        raise InputError("this is a batch job: submit it with sbatch, or use scripts/run.sh")
    if arguments[:1] == ["--sweep"]:
        arguments = sweep_options(arguments[1:])
    os.environ.setdefault("DSMD_OUTPUT", f"runs/job-{job}")
    if not (arguments and arguments[0].endswith(".py")):
        requeued = int(os.environ.get("SLURM_RESTART_COUNT", "0")) > 0
        arguments = ["-m", "dsmd_mpi.run", *arguments, *["--resume"] * requeued]

    command = [*choose_launcher(), sys.executable, *arguments]
    print(shlex.join(command), flush=True)
    ranks, warned = subprocess.Popen(command), False
    while True:
        try:
            status = ranks.wait(timeout=0.1)
            break
        except subprocess.TimeoutExpired:
            # Slurm gives SIGTERM to the ranks itself. A scancel must not lead to a requeue.
            if signal.SIGUSR1 in received and not warned:
                warned = True
                ranks.send_signal(signal.SIGUSR1)
    status = 128 - status if status < 0 else status
    # A warning that comes before the ranks can catch it kills them, with no work lost.
    if (
        warned
        and status in (Stopped.status, 128 + signal.SIGUSR1)
        and signal.SIGTERM not in received
    ):
        print(f"requeueing job {job}", flush=True)
        if subprocess.run(["scontrol", "requeue", job], check=False).returncode:
            crash.complain("Slurm refused to requeue: submit again with --resume and --output")
    return status


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except DsmdError as error:
        crash.leave(error)

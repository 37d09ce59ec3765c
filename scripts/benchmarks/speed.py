"""How fast the paper's problem runs."""

import compileall
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import timeit

import numpy as np

from benchmarks.measure import ask, mpirun, show, show_microseconds

RANKS = 40
VERSION_0_1 = "21ae9ff"


def exchange(repeats: int) -> None:
    """A round on 40 ranks against a bare Neighbor_allgather of 500 doubles."""
    found = ask("exchange", RANKS, repeats=repeats)
    show_microseconds(found, bare="bare", ours="a round")
    show("a round / bare", found["ours"] / found["bare"], at_most=2.5)


def disropt(repeats: int) -> None:
    """40 ranks against DISROPT's SubgradientMethod."""
    found = ask("rival", RANKS, repeats=repeats)
    show_microseconds(found, box="DISROPT", free="DISROPT, no box", ours="ours, 50 realizations")
    show("DISROPT / ours, for each realization", 50 * found["box"] / found["ours"], at_least=1200)
    show("DISROPT with no box / ours, for each", 50 * found["free"] / found["ours"])


def simulation(repeats: int) -> None:
    """40 agents on 2 ranks against a plain NumPy simulation."""
    found = ask("simulation", 2, repeats=repeats)
    show_microseconds(found, plain="plain NumPy", ours="ours")
    show("plain NumPy / ours", found["plain"] / found["ours"], at_least=7)


def numba(repeats: int) -> None:
    """40 agents on 1 rank against a Numba simulation on one core."""
    found = ask("jit", 1, repeats=repeats)
    show_microseconds(found, numba="Numba", ours="ours")
    show("Numba / ours", found["numba"] / found["ours"], at_least=2)


def whole_study(repeats: int) -> None:
    """The paper's study with its report, by version 0.1 and now. Needs the git history. One run."""
    root = Path(__file__).parents[2]
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", VERSION_0_1, "dsmd_mpi"], cwd=root)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        compileall.compile_dir(folder, quiet=1)
        words = [
            "-m",
            "dsmd_mpi.run",
            "--agents=40",
            "--quiet",
            "--overwrite",
            f"--output={folder}/out",
        ]
        for title, command, factor in (
            ("one process", [sys.executable, *words], 3),
            (f"{RANKS} ranks", mpirun(RANKS, *words), 2),
        ):
            runs = (partial(subprocess.run, command, cwd=x, check=True) for x in (folder, root))
            before, now = (timeit(run, number=1) for run in runs)
            show(f"{title}: now, seconds", now)
            show(f"{title}: version 0.1 / now", before / now, at_least=factor)


def _seconds_to_first_line(*arguments: str) -> float:
    started = time.perf_counter()
    with subprocess.Popen(mpirun(RANKS, *arguments), stdout=subprocess.PIPE) as job:
        assert job.stdout is not None
        job.stdout.readline()
        seconds = time.perf_counter() - started
        job.communicate()
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, job.args)
    return seconds


def start_up(repeats: int) -> None:
    """The paper's study on 40 ranks up to its first round, against importing NumPy and mpi4py."""
    imports = "import numpy; from mpi4py import MPI; MPI.COMM_WORLD.Barrier(); print(flush=True)"
    with TemporaryDirectory() as folder:
        study = ["--iterations", "1", "--no-report", "--overwrite", "--output", folder]
        commands = ["-c", imports], ["-m", "dsmd_mpi.run", *study]
        pairs = [[_seconds_to_first_line(*words) for words in commands] for _ in range(repeats)]
    bare, ours = np.transpose(pairs)
    show("imports, seconds", bare)
    show("ours, seconds", ours)
    show("ours / imports", ours / bare, at_most=1.4)


def checkpoint(repeats: int) -> None:
    """A checkpoint of the paper's study on 40 ranks, against the default interval."""
    found = ask("checkpoint", RANKS, repeats=repeats)
    show("seconds", found["save"])
    show("percent of the interval", 100 * found["save"] / found["interval"], at_most=2)


def cost_model(repeats: int) -> None:
    """latency + bytes/bandwidth + calls + arithmetic, against rounds on 2 ranks."""
    checks = [(2, 10), (2, 1000), (40, 10), (40, 100), (1000, 10)]
    found = ask("model", 2, repeats=repeats, checks=checks)
    latency, calls = found["latency"], found["calls"]
    per_byte = (found["bandwidth"] - latency) / 800_000
    per_number = (found["arithmetic"] - calls) / (100 * 50 * 10)
    show_microseconds(found, latency="latency", calls="calls")
    show("bandwidth, GB/s", 1e-9 / per_byte)
    show("arithmetic, nanoseconds a number", per_number * 1e9)
    for agents, dim in checks:
        # Two links cross between the ranks, half active; a ring of two has one, always active.
        model = latency + per_byte * 8 * 50 * dim + calls + per_number * agents / 2 * 50 * dim
        show(f"{agents} agents, d = {dim}: measured / model", found[f"{agents} {dim}"] / model)

"""What the environment says about ranks, cores and memory."""

import os
import re
import signal
import sys

import pytest

import dsmd_mpi
from dsmd_mpi import doctor, slurm
from dsmd_mpi.runtime import launcher, memory
from dsmd_mpi.runtime.cores import Host
from helpers import OPEN_MPI, assert_same, python, run, study, succeed

STEP = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_NTASKS": "2", "SLURM_PROCID": "1"}


@pytest.mark.parametrize(
    ("env", "size"),
    [(STEP, 2), (STEP | {"SLURM_PTY_PORT": "1"}, 2), (STEP | {"SLURM_NTASKS": "1"}, 1)],
)
def test_inherited_variables(monkeypatch, env, size):
    monkeypatch.setattr(os, "environ", env)
    assert launcher.detect().size == size


def test_one_task_of_an_array_is_named(monkeypatch):
    env = {"SLURM_JOB_ID": "7", "SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "3"}
    monkeypatch.setattr(os, "environ", env)
    assert slurm.own_job() == "7_3"


def test_memory_for_each_cpu_counts(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_MEM_PER_CPU": "10", "SLURM_CPUS_ON_NODE": "3"})
    assert memory.host_limit.__wrapped__() == 30 * 2**20


@pytest.mark.parametrize(
    ("library", "yields"),
    [("MPICH 4.3.2", False), ("MPICH 5.0.2", True), ("Open MPI v5", True), ("Intel(R) MPI", False)],
)
def test_which_libraries_can_be_told_to_yield(monkeypatch, library, yields):
    monkeypatch.setattr(os, "environ", dict.fromkeys(launcher.YIELD_SETTINGS, "1"))
    assert launcher.yields(library) == yields


@pytest.mark.parametrize(
    ("size", "here", "own", "wide"),
    [(9, 9, {}, True), (4, 4, {}, False), (18, 9, {}, False),
     (9, 9, {"MPIR_CVAR_CH4_PACK_BUFFER_SIZE": "16384"}, False)],
)  # fmt: skip
def test_cells_widen_only_on_one_crowded_host(monkeypatch, size, here, own, wide):
    env = {"PMI_SIZE": str(size), "MPI_LOCALNRANKS": str(here), **own}
    monkeypatch.setattr(os, "environ", dict(env))
    monkeypatch.setattr(launcher, "cpu_set", lambda pid: frozenset(range(4)))
    launcher.widen_cells()
    assert os.environ == env | (launcher.CELL_SETTINGS if wide else {})


def test_a_crowded_command_gives_one_ranks_answer(here):
    for ranks in 0, min(len(launcher.cpu_set(1)) + 1, 12):
        succeed(study(ranks, f"--agents 12 --iterations 12 --output out{ranks}"))
    assert_same(*map(dsmd_mpi.load, sorted(here.glob("out*"))), 1e-12)


@pytest.mark.skipif(sys.platform != "linux", reason="needs taskset")
def test_cores_are_the_union_of_the_ranks_cpu_sets():
    cpus, unbound = sorted(launcher.cpu_set())[:2], ["--bind-to", "none"] * OPEN_MPI
    each = [
        ["-n", "1", "taskset", "-c", str(cpu), *python(0, "-m dsmd_mpi.doctor")] for cpu in cpus
    ]
    shown = succeed(["mpirun", *unbound, *each[0], ":", *each[-1]]).stdout
    assert f"2 ranks on {len(cpus)} core" in shown
    shown = succeed(["mpirun", *unbound, *each[0], ":", *each[0]]).stdout
    assert "2 ranks on 1 core" in shown and re.search("by polling|(THROTTLE|idle)=1", shown)


def test_doctor_knows_a_hopeless_exchange():
    assert "800 times slower" in doctor.slowness(8e-3, [Host("a", 2, 1)])
    assert doctor.slowness(1e-3, [Host("a", 40, 2)]) is None


def test_a_signal_while_mpi_starts_is_not_swallowed(here):
    code = (
        "import os, dsmd_mpi.run as run; start = run.world.start\n"
        f"run.world.start = lambda: (start(), os.kill(os.getpid(), {int(signal.SIGUSR1)}))[0]\n"
        "run.main('--iterations 1e9 --output out'.split())"
    )
    assert "SIGUSR1 stopped the run" in run(python(0, ["-c", code])).stderr


@pytest.mark.slow
def test_an_ascii_locale_breaks_nothing(here):
    rows = "".join(f"{k},{('süß', 'né')[k % 2]}\n" for k in range(8))
    (here / "rows.csv").write_text(f"größe,état\n{rows}", encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    code = "import dsmd_mpi; dsmd_mpi.solve(data='rows.csv', loss='hinge', agents=2, output='out')"
    for words in (
        ["-c", code],
        "-m dsmd_mpi.report out",
        "-m dsmd_mpi.predict out rows.csv --output p.csv",
        "-m dsmd_mpi.run --help",
    ):
        succeed(python(0, words), env=ascii_only)
    assert "größe" in (here / "out/model.csv").read_text(encoding="utf-8")
    assert "süß" in (here / "out/report.html").read_text(encoding="utf-8")

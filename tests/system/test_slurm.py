import os
import pty
import shutil
import sys

import pytest

import dsmd_mpi
from helpers import (
    ENV,
    OPEN_MPI,
    ROOT,
    assert_same,
    only_message,
    run,
    solve,
    started,
    succeed,
    wait_until,
)

pytestmark = pytest.mark.timeout(400)
SMALL = {"agents": 4, "set": "box", "realizations": 2}
FLAGS = ["--set", "box", "--realizations", "2", "--no-report"]


@pytest.fixture
def cluster(slurm, here):
    class Cluster:
        def call(self, *words, **env):
            return succeed(list(map(str, words)), env=slurm | env).stdout

        def submit(self, script, options, *arguments, **env):
            words = ["--parsable", "--output=log", "--ntasks=4", *options.split()]
            self.job = self.call("sbatch", *words, ROOT / "scripts" / script, *arguments, **env)
            self.job = self.job.strip()

        def log(self):
            return (here / "log").read_text() if (here / "log").exists() else ""

        def wait_for(self, text):
            wait_until(lambda: text in self.log() or not self.queued(), 200, pause=0.2)
            assert text in self.log(), self.log()

        def queued(self):
            return self.call("squeue", "--noheader").strip()

        def outcome(self):
            wait_until(lambda: not self.queued(), 200, pause=0.5)
            return self.call("scontrol", "show", "job", self.job)

    found = Cluster()
    yield found
    print(found.log())
    found.call("scancel", "--user=root")
    found.outcome() if hasattr(found, "job") else None


def test_a_signalled_job_requeues_and_ends_with_the_same_bits(cluster):
    cluster.submit("run.sbatch", "", *FLAGS, "--iterations", 99000, "--output", "my run")
    cluster.wait_for("mixing rate")
    cluster.call("scancel", "--batch", "--signal=USR1", cluster.job)
    outcome = cluster.outcome()
    assert "JobState=COMPLETED" in outcome and "Restarts=1" in outcome
    assert f"--mpi={'pmix' if OPEN_MPI else 'pmi2'}" in cluster.log()
    assert "resuming after round" in cluster.log()
    resumed, unbroken = dsmd_mpi.load("my run"), solve(**SMALL, iterations=99000)
    assert_same(resumed, unbroken, 1e-12)
    assert (resumed.trace().estimate == unbroken.trace().estimate).all()


def test_the_time_limit_requeues_and_a_cancelled_job_keeps_its_work(cluster):
    cluster.submit("run.sbatch", "--time=2 --signal=B:USR1@80", *FLAGS, "--iterations", 1e9)
    cluster.wait_for("resuming after round")
    first = dsmd_mpi.load(f"runs/job-{cluster.job}").rounds
    cluster.call("scancel", cluster.job)
    assert "JobState=CANCELLED" in cluster.outcome()
    assert dsmd_mpi.load(f"runs/job-{cluster.job}").rounds > first


def test_the_default_job_is_forty_ranks(cluster):
    cluster.submit("run.sbatch", "--ntasks=40", "--iterations", 12, "--no-report")
    assert "JobState=COMPLETED" in cluster.outcome()
    assert dsmd_mpi.load(f"runs/job-{cluster.job}").ranks == 40


def test_a_chosen_launcher_and_bad_input(cluster):
    launcher = "mpirun -n 4" + " --bind-to none" * OPEN_MPI
    cluster.submit("run.sbatch", "", "--set", "cube", DSMD_LAUNCHER=launcher)
    assert "ExitCode=2:0" in cluster.outcome()
    assert cluster.log().count("unknown set") == 1


def test_a_sweep(cluster, here):
    (here / "study.toml").write_text('output = "one"\n')
    lines = "# seeds", "study.toml --seed 1  # a remark", "study.toml --seed 2", "--agents 2"
    (here / "sweep.txt").write_text("\n".join(lines))
    cluster.submit("sweep.sbatch", "--array=0-2", "sweep.txt", *FLAGS, "--iterations", 9)
    cluster.outcome()
    for task in 0, 1:
        found = dsmd_mpi.load(f"runs/sweep-{cluster.job}/{task}")
        assert_same(found, solve(**SMALL, iterations=9, seed=task + 1), 1e-12)
    assert [run.ranks for run in dsmd_mpi.load(f"runs/sweep-{cluster.job}").runs] == [4, 4, 2]


def test_a_launcher_that_does_not_fit_is_named(slurm, here):
    command = [sys.executable, "-m", "dsmd_mpi.run", *FLAGS, "--iterations=4"]
    done = run(["srun", "--mpi=none", "-n", "4", *command], env=slurm)
    assert "each is rank 0 of 1" in only_message(done, 2)
    assert "one agent" in succeed(["srun", "--mpi=none", "-n", "1", *command], env=slurm).stdout


def test_a_requeued_task_leaves_the_rest_of_its_sweep_alone(cluster, here):
    (here / "sweep.txt").write_text("--iterations 9\n--iterations 1e9\n--iterations 1e9\n")
    cluster.submit("sweep.sbatch", "--array=0-2 --ntasks=1 --output=log%a", "sweep.txt", *FLAGS)

    def log(task):
        return (here / f"log{task}").read_text() if (here / f"log{task}").exists() else ""

    wait_until(lambda: "results in" in log(0) and all("agent" in log(k) for k in (1, 2)), 100)
    cluster.call("scancel", "--batch", "--signal=USR1", f"{cluster.job}_2")
    wait_until(lambda: "resuming after round" in log(2), 200, pause=0.5)
    assert [log(task).count("srun --mpi") for task in range(3)] == [1, 1, 2]


def test_a_job_that_is_preempted_with_a_grace_time_comes_back(cluster):
    cluster.submit("run.sbatch", "", *FLAGS, "--iterations", 1e9)
    cluster.wait_for("mixing rate")
    cluster.call("sbatch", "--partition=urgent", "--ntasks=40", "--output=/dev/null", "--wrap=true")
    cluster.wait_for("resuming after round")


def test_a_job_whose_owner_signals_its_steps_stays_stopped(cluster):
    cluster.submit("run.sbatch", "", *FLAGS, "--iterations", 1e9)
    cluster.wait_for("mixing rate")
    cluster.call("scancel", "--signal=TERM", cluster.job)
    assert "Restarts=0" in cluster.outcome() and "SIGTERM stopped" in cluster.log()


def test_a_warning_before_the_ranks_can_catch_it_still_requeues(cluster):
    launcher = "mpirun -n 4" + " --bind-to none" * OPEN_MPI
    cluster.submit("run.sbatch", "", *FLAGS, "--iterations", 1e9, DSMD_LAUNCHER=launcher)
    wait_until(lambda: "dsmd_mpi.run" in cluster.log(), pause=0.001)
    cluster.call("scancel", "--batch", "--signal=USR1", cluster.job)
    wait_until(lambda: cluster.log().count("dsmd_mpi.run") == 2, 200, pause=0.5)


def test_a_plugin_that_is_listed_but_fails_gives_way_to_mpirun(cluster, here):
    (here / "srun").write_text(
        '#!/bin/sh\ncase "$1" in --mpi=pmi*) echo "cannot load the plugin"; exit 1;; esac\n'
        f'exec {shutil.which("srun")} "$@"\n'
    )
    (here / "srun").chmod(0o755)
    cluster.submit("run.sbatch", "", *FLAGS, "--iterations", 9, PATH=f"{here}:{ENV['PATH']}")
    assert "JobState=COMPLETED" in cluster.outcome()
    assert "failed a trial job: cannot load" in cluster.log() and "mpirun -n 4" in cluster.log()


def test_a_job_submitted_from_inside_a_step_is_one_process(cluster):
    job = f"{sys.executable} -m dsmd_mpi.run --agents 4 --iterations 4 --no-report"
    submit = f'[ "$SLURM_PROCID" = 1 ] || sbatch -n 2 --output=log --wrap "{job}"'
    cluster.call("srun", "-n", 2, "sh", "-c", submit)
    cluster.wait_for("4 agents on 1 rank")


def test_in_an_interactive_shell_python_is_alone_and_srun_is_checked(slurm, here):
    doctor = f"{sys.executable} -m dsmd_mpi.doctor"
    shell = f"{doctor} >alone 2>&1; srun --overlap --mpi=none -n 2 {doctor} >inner 2>&1"
    shell = f'[ "$SLURM_PROCID" = 0 ] || exit 0; {shell}'  # as a bash with no terminal would
    ours, theirs = pty.openpty()
    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    with started(["srun", "--pty", "-n", "2", "sh", "-c", shell], slurm, **terminal) as job:
        job.wait(60)
    for end in ours, theirs:
        os.close(end)
    assert "no fault found" in (here / "alone").read_text()
    assert "each is rank 0 of 1" in (here / "inner").read_text()

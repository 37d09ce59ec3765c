import json
import sys

import pytest

import dsmd_mpi
from helpers import (
    BIN,
    OPEN_MPI,
    assert_same,
    finish,
    only_message,
    run,
    started,
    study,
    succeed,
    wait_for_file,
    wait_until,
)

NODES = ["node1", "node2", "node3"]


@pytest.fixture
def across_hosts(network, here):
    (here / "hosts").write_text("".join(f"{n}{' slots=' if OPEN_MPI else ':'}2\n" for n in NODES))
    if OPEN_MPI:
        words = f"--hostfile hosts --prtemca plm_ssh_agent {network} --bind-to none"
        words += " --prtemca plm_ssh_no_tree_spawn 1 --mca pml ob1 --mca btl tcp,self"
        words += " --mca mpi_yield_when_idle 1"
    else:
        words = f"-f hosts -launcher ssh -launcher-exec {network} -genv UCX_TLS tcp,self"
        words += " -genv MPIR_CVAR_CH4_PROGRESS_THROTTLE 1"
        words += " -genv MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT 1"
    return [str(BIN / "mpirun"), *words.split(), "-n", "6", sys.executable, "-m", "dsmd_mpi.run"]


def bytes_from(node):
    (link,) = json.loads(succeed(["ip", "-json", "-stats", "link", "show", node]).stdout)
    return link["stats64"]["rx"]["bytes"]


def test_three_hosts_over_tcp_give_the_answer_of_one(across_hosts):
    before = bytes_from("node2")
    succeed([*across_hosts, "--iterations", "124", "--output", "spread", "--no-report"])
    succeed(study(6, "--iterations 124 --output local"))
    spread = dsmd_mpi.load("spread")
    assert spread.hosts == NODES
    assert bytes_from("node2") - before > 124 * 50 * 960 * 0.9  # two links, half active
    assert_same(spread, dsmd_mpi.load("local"), 1e-12)


def test_three_hosts_keep_local_checkpoints_each_in_a_folder_of_its_own(across_hosts, here):
    *launch, _, _, _ = across_hosts
    script = (
        f'mkdir -p "$(hostname)" && cd "$(hostname)" && exec {sys.executable} -m dsmd_mpi.run "$@"'
    )
    (here / "apart.sh").write_text(script)
    command = [*launch, "sh", str(here / "apart.sh"), "--output", "out", "--no-report"]
    endless = ["--local-checkpoints", "--iterations", "1e9", "--checkpoint-every", "0"]
    with started([*command, *endless]) as job:
        wait_for_file(job, here / "node1/out/results.h5")
    rounds = str(dsmd_mpi.load("node1/out/checkpoint.h5").rounds + 30)
    succeed([*command, "--resume", "--iterations", rounds])
    succeed(study(6, f"--iterations {rounds} --output whole"))
    assert_same(dsmd_mpi.load("node1/out"), dsmd_mpi.load("whole"), 1e-12)
    assert sorted(path.name[-5] for path in (here / "node3/out").iterdir()) == ["4", "5"]
    next((here / "node3/out").glob("*-5.npz")).unlink()
    assert "rank 5: the part out/state-" in only_message(run([*command, "--resume"]), 2)


def test_three_hosts_agree_without_waiting(across_hosts):
    options = "--asynchronous --bits 8 --method tracking --set box --noise 0.25 --iterations 1020"
    succeed([*across_hosts, *options.split(), "--output", "out", "--no-report"])
    results = dsmd_mpi.load("out")
    assert results.hosts == NODES and results.trace().error[-1].max() < 2e-3


@pytest.mark.parametrize("mode", ["", "--asynchronous"])
def test_a_host_that_drops_off_ends_the_job_and_the_work_is_kept(across_hosts, here, mode):
    options = f"--iterations 1e9 --output out --stall-timeout 3 --checkpoint-every 0.5 {mode}"
    with started([*across_hosts, *options.split()]) as job:
        wait_for_file(job, here / "out/results.h5")
        succeed(["ip", "link", "set", "node3", "down"])
        try:
            first_words = wait_until(lambda: "dsmd_mpi" in (line := job.stderr.readline()) and line)
        finally:
            succeed(["ip", "link", "set", "node3", "up"])
        done = finish(job)
    done.stderr = first_words + done.stderr
    assert "rank 4, 5 does not answer" in only_message(done)
    rounds = dsmd_mpi.load("out").rounds + 1000
    succeed(study(6 if mode else 2, f"--resume --output out --iterations {rounds}"))
    assert dsmd_mpi.load("out").complete

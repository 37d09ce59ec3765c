import errno
import json
import os
import resource
import signal
import socket

import h5py
import numpy as np
import pytest

import dsmd_mpi
from dsmd_mpi import InputError, RunError
from dsmd_mpi.store import lock
from helpers import (
    OPEN_MPI,
    ORACLE_METHODS,
    assert_same,
    finish,
    sensors,
    solve,
    started,
    study,
    succeed,
    wait_for_file,
)

SMALL = {"agents": 4, "realizations": 2, "dim": 3}


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"method": ORACLE_METHODS, "links": "all"}, marks=pytest.mark.slow),
        {
            "method": ["dsmd", "tracking"],
            "graph": "one-peer-exponential",
            "links": 0.7,
            "gossip": 3,
        },
    ],
)
def test_resuming_gives_the_bits_of_an_unbroken_run(here, options):
    for rounds in 1, 4, 13, 13, 50:
        solve(**SMALL, **options, iterations=rounds, output="out", resume=True)
    assert_same(dsmd_mpi.load("out"), solve(**SMALL, **options, iterations=50))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"iterations": 5}, "less than the 9 done"),
        ({"graph": "path"}, "graph's links"),
        ({"data": lambda i: (1, [i == 2, 0])}, "data of agent 2 have changed"),
    ],
)
def test_changes_are_refused_by_name(here, change, cause):
    options = {"data": lambda i: (1, [0, 0]), "agents": 3, "graph": "ring", "iterations": 9}
    solve(**options, output="out")
    with pytest.raises(InputError, match=cause):
        solve(**options | change, output="out", resume=True)


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT])
@pytest.mark.slow
def test_a_signal_checkpoints_and_the_run_resumes_on_another_rank_count(here, number):
    ranks = 0 if OPEN_MPI and number != signal.SIGUSR1 else 2  # its mpirun passes on no others
    options = "--agents 4 --realizations 2 --dim 3 --output out"
    with started(study(ranks, f"{options} --iterations 1e9 --checkpoint-every 0.2")) as job:
        wait_for_file(job, here / "out/results.h5")
        assert not dsmd_mpi.load("out").complete
        with pytest.raises(InputError, match="another job is writing"):
            solve(output="out", overwrite=True)
        job.send_signal(number)
        done = finish(job)
    assert done.returncode == 75 and done.stderr.count("--resume") == 1, done.stderr
    rounds = dsmd_mpi.load("out").rounds + 10
    succeed(study(3, f"--resume --output out --iterations {rounds}"))
    assert_same(dsmd_mpi.load("out"), solve(**SMALL, iterations=rounds), 1e-12)


@pytest.mark.parametrize("room", [500, 20_000])
def test_a_full_disk_leaves_the_last_good_files(here, room):
    solve(**SMALL, iterations=9, output="out")
    before = {path.name: path.read_bytes() for path in (here / "out").iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(RunError, match="cannot write a checkpoint") as caught:
            solve(**SMALL, iterations=20, output="out", resume=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path.name: path.read_bytes() for path in (here / "out").iterdir()} == before
    assert_same(caught.value.result.results, solve(**SMALL, iterations=20))


def test_a_damaged_checkpoint_is_noticed(here):
    solve(**SMALL, iterations=9, output="out")
    with h5py.File("out/checkpoint.h5", "r+") as file:
        file["state/0/agent/w"][0, 0, 0] += 1e-9
    with pytest.raises(InputError, match="damaged"):
        solve(**SMALL, iterations=20, output="out", resume=True)


def test_files_hold_no_private_numbers(here):
    a, b, data = sensors(3, 4)
    solve(data=data, agents=3, method=["dsmd", "tracking"], iterations=9, output="out")
    for name in "checkpoint.h5", "results.h5":
        stored = (here / "out" / name).read_bytes()
        assert not any(x.tobytes() in stored for x in np.append(a, b))


def test_a_lock_held_by_hdf5_does_not_matter(here):
    import fcntl

    solve(**SMALL, iterations=9, output="out")
    with open("out/checkpoint.h5", "rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(OSError) as caught:
            h5py.File("out/checkpoint.h5")
        assert caught.value.errno == errno.EAGAIN
        assert solve(**SMALL, iterations=12, output="out", resume=True).rounds == 12


def test_a_silent_owner_on_another_host_loses_the_folder(here, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.3)
    first = lock.Lock(here)
    first.acquire()
    owner = json.loads((here / ".lock").read_text())
    assert (owner["host"], owner["pid"]) == (socket.gethostname(), os.getpid())
    first.release()
    (here / ".lock").write_text(json.dumps(owner | {"space": "elsewhere"}))
    second = lock.Lock(here)
    second.acquire()
    with pytest.raises(RunError, match="taken it over"):
        first.verify()
    second.release()

"""SIGKILL at seeded random moments. Every resumed run must end with the unbroken run's bits."""

import random
import signal
import time

import numpy as np
import pytest

import dsmd_mpi
from dsmd_mpi.store.checkpoint import Checkpoint
from helpers import (
    alive,
    assert_same,
    family,
    finish,
    kill,
    ranks_of,
    started,
    study,
    succeed,
    wait_until,
)

OPTIONS = (
    "--agents 6 --graph directed-ring --links half --method epoch-dsmd tracking --realizations 4"
)
SWAPS = "--agents 6 --set box --noise 1 --method tracking --realizations 4"


def freeze_while_writing(writer, folder, name):
    """Stops rank 0 at a moment when it has the file half written."""

    def writing():
        return any(folder.glob(f".{name}.*.partial"))

    while True:
        wait_until(writing, 20, pause=0.001)
        writer.send_signal(signal.SIGSTOP)
        wait_until(lambda: writer.status() == "stopped", pause=0.001)
        if writing():
            return
        writer.send_signal(signal.SIGCONT)


def kill_and_resume(here, options, seed):
    part = "state-*-0.npz" if "--local-checkpoints" in options else None
    rng, moment = random.Random(seed), (None, "checkpoint.h5", part, "results.h5")[seed % 4]
    endless = f"{options} --output out --checkpoint-every 0 --iterations 1e9"
    with started(study(2, endless)) as job:
        job.stdout.readline()
        ranks = ranks_of(job)
        time.sleep(rng.uniform(0, 1))
        if moment:
            freeze_while_writing(ranks[0], here / "out", moment)
        kill(ranks[:1] if moment else rng.choice([ranks[:1], ranks[1:], family(job)]))
        assert finish(job, 30).returncode != 0
    wait_until(lambda: not any(map(alive, ranks)))
    had_checkpoint = (here / "out/checkpoint.h5").exists()
    if (here / "out/results.h5").exists():
        assert not dsmd_mpi.load("out").complete
    rounds = 1000 + (dsmd_mpi.load("out/checkpoint.h5").rounds if had_checkpoint else 0)
    output = succeed(study(2, f"{options} --output out --resume --iterations {rounds}")).stdout
    assert ("resuming after round" in output) == had_checkpoint
    assert not [*(here / "out").glob(".*")]
    return dsmd_mpi.load("out")


@pytest.mark.parametrize("seed", range(24))
def test_a_kill_loses_nothing(here, seed):
    options = OPTIONS if seed < 16 else f"{SWAPS} --delay 2 --lose 0.1 --bits 6"
    resumed = kill_and_resume(here, options, seed)
    succeed(study(2, f"{options} --output unbroken --iterations {resumed.rounds}"))
    assert_same(resumed, dsmd_mpi.load("unbroken"))


@pytest.mark.parametrize("seed", range(12))
def test_a_kill_leaves_one_whole_generation_of_local_checkpoints(here, seed):
    resumed = kill_and_resume(here, f"{OPTIONS} --local-checkpoints", seed)
    succeed(study(2, f"{OPTIONS} --output unbroken --iterations {resumed.rounds}"))
    assert_same(resumed, dsmd_mpi.load("unbroken"))
    assert len(list(here.glob("out/state-*"))) == 2


@pytest.mark.parametrize("seed", range(12))
def test_a_kill_loses_or_doubles_no_asynchronous_swap(here, seed):
    assert kill_and_resume(here, f"{SWAPS} --asynchronous", seed).complete
    # Tracking keeps Σ y = Σ g for ever, so one lost swap would show here.
    saved = Checkpoint(here / "out/checkpoint.h5")
    y, g, owed = (
        saved.read(x, [slice(None)])[0] for x in ("0/agent/y", "0/agent/g", "swaps/agent/owed")
    )
    np.testing.assert_allclose((y + owed[..., 10:]).sum(axis=0), g.sum(axis=0), atol=1e-9)

"""A file with a flipped bit is refused, or gives what it gave before."""

import shutil

import numpy as np
import pytest

import dsmd_mpi
from dsmd_mpi import InputError, report
from dsmd_mpi.store import checkpoint
from helpers import assert_same, solve

RNG = np.random.default_rng(0)
OPTIONS = {"data": (RNG.normal(size=(30, 3)), np.arange(30.0)), "loss": "squared", "method": "dsmd"}


def flipped(path, count):
    whole = path.read_bytes()
    filled = np.flatnonzero(np.frombuffer(whole, np.uint8))
    for place in np.random.default_rng(1).choice(filled, count):
        spoiled = bytearray(whole)
        spoiled[place] ^= 1 << place % 8
        path.write_bytes(spoiled)
        yield


@pytest.mark.timeout(100, method="thread")
def test_results(here):
    solve(**OPTIONS, iterations=12, output="out")
    sound, refused = dsmd_mpi.load("out"), 0
    for _ in flipped(here / "out/results.h5", 150):
        try:
            found = dsmd_mpi.load("out")
        except InputError as error:
            refused += "results.h5" in str(error)
            continue
        assert_same(found, sound)
        assert (found.model, found.config, found.rounds) == (
            sound.model,
            sound.config,
            sound.rounds,
        )
    assert refused > 50


@pytest.mark.timeout(100, method="thread")
@pytest.mark.filterwarnings("ignore::dsmd_mpi.ConvergenceWarning")
def test_a_checkpoint(here):
    solve(**OPTIONS, iterations=12, output="first")
    whole = solve(**OPTIONS, iterations=16)
    for _ in flipped(here / "first/checkpoint.h5", 60):
        shutil.copytree("first", "out", dirs_exist_ok=True)
        try:
            found = solve(**OPTIONS, iterations=16, output="out", resume=True)
        except InputError as error:
            assert "checkpoint.h5" in str(error)
            continue
        assert_same(found, whole, but=["gap", "excess"])


def test_report_overwrites_nothing_from_damaged_results(here):
    results = solve(**OPTIONS, iterations=12, output="out")
    path, summary = here / "out/results.h5", (here / "out/summary.json").read_text()
    number = results.trace().estimate.tobytes()
    path.write_bytes(path.read_bytes().replace(number, bytes([number[0] ^ 1]) + number[1:]))
    with pytest.raises(InputError, match=r"results\.h5"):
        report.main(["out"])
    assert (here / "out/summary.json").read_text() == summary and not (
        here / "out/report.html"
    ).exists()


def test_a_resume_never_replaces_the_results_of_another_run(here, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    solve(agents=2, iterations=12, output="out")
    with monkeypatch.context() as patched:
        patched.setattr(checkpoint, "write", full)
        solve(agents=2, iterations=12, seed=1, output="out", overwrite=True)
    with pytest.raises(InputError):
        solve(agents=2, iterations=12, output="out", resume=True)
    assert dsmd_mpi.load("out").config["seed"] == 1


@pytest.mark.parametrize(
    "options", [{"lower": 2, "upper": 3}, {"sigma_f": 1e-300}, {"sigma_f": 1e300}, {"noise": 1e300}]
)
@pytest.mark.filterwarnings("ignore::dsmd_mpi.ConvergenceWarning")
def test_extreme_numbers_do_not_cost_the_report(here, options):
    small = {"agents": 4, "set": "box", "noise": 0.25, "iterations": 28, "realizations": 2}
    dsmd_mpi.solve(**small | options, output="out", quiet=True)
    assert "<img" in (here / "out/report.html").read_text()

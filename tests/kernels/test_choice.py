import shutil

import pytest

import dsmd_mpi
from dsmd_mpi.kernels.choice import compiled, description
from helpers import ROOT, assert_same, solve, study, succeed

pytestmark = pytest.mark.skipif(compiled is None, reason="the twins are running")
OPTIONS = "--agents 5 --iterations 60 --realizations 3 --output out"


def test_the_twins_give_the_same_run_and_results_say_which_ran(here):
    done = succeed(study(0, OPTIONS), env={"DSMD_KERNELS": "numpy"})
    twins, ours = dsmd_mpi.load("out"), solve(agents=5, iterations=60, realizations=3)
    assert_same(twins, ours, 1e-5)
    assert (twins.kernels, ours.kernels) == ("numpy", description())
    assert "-bit vectors" in ours.kernels and "twins" not in done.stderr


def test_kernels_that_are_older_than_their_sources_do_not_run(here):
    shutil.copytree(ROOT / "dsmd_mpi", "dsmd_mpi")
    with open("dsmd_mpi/kernels/steps.c", "a") as source:
        source.write("\n")
    assert succeed(study(2, OPTIONS)).stderr.count("older than their sources") == 1
    assert dsmd_mpi.load("out").kernels == "numpy"


def test_every_vector_width_gives_the_same_bits():
    options, widest = {"agents": 5, "iterations": 60, "realizations": 3}, compiled.width()
    expected = solve(**options)
    try:
        compiled.width(128)
        assert_same(solve(**options), expected)
    finally:
        compiled.width(widest)

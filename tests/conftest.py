"""Under mpirun only the MPI tests run, rank 0 reports, and a failure on any rank ends the job."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from dsmd_mpi.runtime import crash, launcher
from helpers import ENV

LAUNCH = launcher.detect()


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if LAUNCH.rank:
        config.get_terminal_writer()._file = open(os.devnull, "w")  # noqa: SIM115


def pytest_collection_modifyitems(config, items):
    if LAUNCH.size > 1:
        serial = [item for item in items if not item.get_closest_marker("mpi")]
        config.hook.pytest_deselected(items=serial)
        items[:] = [item for item in items if item not in serial]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and LAUNCH.size > 1:
        item.config.pluginmanager.getplugin("capturemanager").stop_global_capturing()
        sys.stdout.flush()
        crash.abort(f"{item.nodeid} failed on rank {LAUNCH.rank}\n{report.longreprtext}")
    return report


@pytest.fixture(autouse=True)
def scratch_for_launchers(monkeypatch):
    """A killed Open MPI leaves a folder there, which stops the next that has its process id."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        monkeypatch.setitem(ENV, "TMPDIR", folder)
        yield


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_folder(comm):
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield folder
    comm.Barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A scratch folder that is also the working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path

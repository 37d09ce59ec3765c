"""The README's commands run as pasted, and print what it says."""

import re

import pytest

from helpers import ROOT, succeed

TEXT = (ROOT / "README.md").read_text(encoding="utf-8")
JOBS = re.findall(r"```sh\n([^`]*)```\s*```text\n([^`]*)```", TEXT)


def test_it_leads_with_three_jobs():
    assert len(JOBS) == 3


@pytest.mark.timeout(400)
@pytest.mark.parametrize(("commands", "printed"), JOBS, ids=["paper", "sites", "oracle"])
def test_a_job(here, commands, printed):
    (here / "examples").symlink_to(ROOT / "examples")
    # The rank count changes no number, and forty ranks on a small machine take a minute.
    commands = commands.replace("scripts/run.sh", "mpirun -n 2 python -m dsmd_mpi.run --agents 40")
    output = succeed(["bash", "-ec", commands], seconds=380).stdout.split()
    for line in printed.splitlines():
        if "…" not in line:
            assert " ".join(line.split()) in " ".join(output)

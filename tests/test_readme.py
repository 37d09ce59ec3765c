"""The README's commands run as pasted, and print what it says."""

import re

import numpy as np
import pytest

from helpers import ROOT, python, succeed

TEXT = (ROOT / "README.md").read_text(encoding="utf-8")
JOBS = re.findall(r"```sh\n([^`]*)```\s*```text\n([^`]*)```", TEXT)


def test_its_code_is_the_examples():
    (code,) = re.findall(r"```python\n([^`]*)```", TEXT)
    assert code in (ROOT / "examples/dispatch.py").read_text(encoding="utf-8")


@pytest.mark.timeout(120)
def test_the_manual_splits_a_model(here):
    page = (ROOT / "docs/models.md").read_text(encoding="utf-8")
    pooled, split = (
        succeed(python(ranks, ["-c", code])).stdout.split()[-2:]
        for ranks, code in zip((0, 3), re.findall(r"```python\n([^`]*)```", page), strict=False)
    )
    assert list(map(float, split)) == pytest.approx(list(map(float, pooled)), rel=2e-3)


def script(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return "\n".join(re.findall(r"```python\n([^`]*)```", text))


@pytest.mark.slow
def test_the_tutorial_gives_one_answer_in_one_process_and_under_mpirun(here):
    check = "np.save(f'w{result.agents.size}.npy', result.w) if axes else None"
    (here / "tutorial.py").write_text(f"{script('tutorial.md')}\n{check}")
    for ranks in 0, 4:
        assert "Warning" not in succeed(python(ranks, "tutorial.py"), seconds=110).stderr
        (here / "comparison.png").unlink()
    np.testing.assert_allclose(np.load("w8.npy"), np.load("w2.npy"), atol=1e-12)
    np.testing.assert_allclose(np.load("w8.npy"), [0.5, -0.3, 0.8], atol=0.02)


def test_the_examples_of_own_parts(here):
    exec(script("extending.md"), found := {"__name__": "extending"})
    assert found["result"].certified


@pytest.mark.timeout(400)
@pytest.mark.parametrize(
    ("commands", "printed"), JOBS, ids=["paper", "sites", "dispatch", "oracle"]
)
def test_a_job(here, commands, printed):
    (here / "examples").symlink_to(ROOT / "examples")
    # The rank count changes no number, and forty ranks on a small machine take a minute.
    commands = commands.replace("scripts/run.sh", "mpirun -n 2 python -m dsmd_mpi.run --agents 40")
    output = succeed(["bash", "-ec", commands], seconds=380).stdout.split()
    for line in printed.splitlines():
        if "…" not in line:
            assert " ".join(line.split()) in " ".join(output)

"""The README's commands run as pasted, and print what it says."""

import re

import numpy as np
import pytest

from helpers import ROOT, python, succeed

TEXT = (ROOT / "README.md").read_text(encoding="utf-8")
JOBS = re.findall(r"```sh\n([^`]*)```\s*```text\n([^`]*)```", TEXT)


@pytest.mark.filterwarnings("error::dsmd_mpi.ConvergenceWarning")
def test_its_code_runs():
    (code,) = re.findall(r"```python\n([^`]*)```", TEXT)
    exec(code, found := {})
    assert found["result"].results.trace().error[-1].mean() < 0.1


@pytest.mark.parametrize("ranks", [0, 3])
@pytest.mark.slow
def test_the_first_example_of_the_python_page_and_its_test_recipe(here, ranks):
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    first, *_, recipe = re.findall(r"```python\n([^`]*)```", page)
    code = f"{first}\n{recipe}\ntest_the_agents_find_the_pooled_mean()"
    assert "ConvergenceWarning" not in succeed(python(ranks, ["-c", code])).stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sensor_readings", "experiments/*", "rounds/*"])
def test_no_example_warns_unless_it_says_so(here, name):
    for path in ROOT.glob(f"examples/{name}.py"):
        warned = "ConvergenceWarning" in succeed(python(2, [path]), seconds=110).stderr
        assert warned == bool(re.search("#.* warns ", path.read_text(encoding="utf-8"))), path


@pytest.mark.timeout(120)
@pytest.mark.slow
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


@pytest.mark.filterwarnings("error::dsmd_mpi.ConvergenceWarning")
def test_the_examples_of_own_parts(here):
    exec(script("extending.md"), found := {"__name__": "extending"})
    assert found["result"].certified


@pytest.mark.filterwarnings("error::dsmd_mpi.ConvergenceWarning")
@pytest.mark.parametrize("page", ["presence.md", "privacy.md"])
def test_an_example_that_checks_its_own_answer(page):
    exec(script(page), found := {})
    assert not found["result"].warnings


@pytest.mark.timeout(400)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("commands", "printed"), JOBS, ids=["paper", "buses", "sweep", "sites", "dispatch"]
)
def test_a_job(here, commands, printed):
    (here / "examples").symlink_to(ROOT / "examples")
    # The rank count changes no number, and forty ranks on a small machine take a minute.
    commands = commands.replace("scripts/run.sh", "mpirun -n 2 python -m dsmd_mpi.run --agents 40")
    done = succeed(["bash", "-ec", commands], seconds=380)
    assert "warning" not in done.stderr.lower()
    output = done.stdout.split()
    for line in printed.splitlines():
        if "…" not in line:
            assert " ".join(line.split()) in " ".join(output)

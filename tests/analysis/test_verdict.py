"""What a user is told about an answer, and the files that go with it."""

import csv
import json
import shlex

import numpy as np
import pandas
import pytest
from sklearn import datasets

import dsmd_mpi
from dsmd_mpi import ConvergenceWarning
from helpers import DATA, only_message, python, run, solve, study, succeed

CLEAN = DATA / "cases" / "clean.csv"
NO_MPI = {"MPI4PY_LIBMPI": "/absent/libmpi.so"}


@pytest.mark.slow
def test_an_uncertified_run_says_so_and_its_resume_command_works(here):
    options = f"--data {CLEAN} --loss logistic --agents 3 --iterations 9 --output 'my run'"
    done = succeed(study(2, options))
    assert (
        done.stderr.count("warning: primal-dual is not certified") == 1 and ", gap " in done.stdout
    )
    summary = json.loads((here / "my run/summary.json").read_text())["none_noise0"]["primal-dual"]
    assert (summary["certified"], summary["rounds"], summary["test_score"]) == (False, 9, None)
    again = succeed(shlex.split(done.stderr.split("To go on: ")[1].splitlines()[0]))
    assert "is certified after" in again.stdout and "warning" not in again.stderr
    assert run(study(2, f"{options} --overwrite --tolerance 1e-4")).returncode == 3


def test_the_papers_methods_on_raw_data_warn_and_point_to_primal_dual():
    with pytest.warns(ConvergenceWarning, match="not certified.*worse than its start.*primal-dual"):
        result = dsmd_mpi.solve(data=CLEAN, loss="logistic", agents=3, method="dsmd", quiet=True)
    assert result.certified is False and result.gap > 0.01


def test_an_own_oracle_that_ends_worse_than_its_start_warns():
    with pytest.warns(ConvergenceWarning, match="worse than its start point"):
        solve(lambda w: w - 0.1, cost=lambda w: (w[0] - 0.1) ** 2, dim=1, set="box", sigma_f=1e-4,
              method="dsps", iterations=99)  # fmt: skip


@pytest.mark.parametrize(("sigma", "warns"), [(1, False), (300, True)])
def test_a_wrong_sigma_shows_as_a_run_that_still_travels(here, sigma, warns):
    def run_to(rounds, **more):
        more |= {"dim": 2, "agents": 3, "sigma_f": sigma, "iterations": rounds, "no_report": True}
        return dsmd_mpi.solve(lambda w, agent, rng: w - agent + rng.normal(size=2), **more)

    half, result = run_to(1020, output="out"), run_to(2044)
    assert any("still travelling" in message for message in result.warnings) == warns
    assert result.movement == pytest.approx(np.linalg.norm(result.w - half.w), rel=0.35)
    spread = np.sum((result.results.trace().estimate - result.w) ** 2, axis=-1).mean()
    assert result.disagreement == pytest.approx(spread)
    assert run_to(2044, output="out", resume=True).movement == result.movement


def test_the_model_sheet_is_in_raw_units_and_predict_applies_it(here):
    frame = datasets.load_diabetes(as_frame=True, scaled=False).frame
    frame.to_csv("rows.csv", index=False)
    frame.iloc[:5, -2::-1].to_csv("new.csv", index=False, sep=";")
    dsmd_mpi.solve(data="rows.csv", loss="squared", standardize=True, agents=3, output="out")
    sheet = pandas.read_csv("out/model.csv", index_col="column").coefficient
    expected = frame.iloc[:, :-1] @ sheet.drop("intercept") + sheet["intercept"]
    for name, count in ("rows.csv", 442), ("new.csv", 5):
        succeed(python(0, f"-m dsmd_mpi.predict out {name} --output p.csv"), env=NO_MPI)
        np.testing.assert_allclose(pandas.read_csv("p.csv").prediction, expected[:count])
    refused = run(python(0, "-m dsmd_mpi.predict out new.csv --output new.csv"))
    assert "would replace" in only_message(refused, 2)
    page = (here / "out/report.html").read_text(encoding="utf-8")
    order = [
        page.index(x)
        for x in ("Certified.", "The gap, which", "largest coeff", "residuals", "site")
    ]
    assert order == sorted(order) and 'class="tag holds"' not in page and "x limit" not in page


def test_predict_takes_fewer_or_more_sparse_features(here):
    (here / "rows").write_text("+1 1:1\n-1 2:1\n+1 1:2 3:1\n")
    (here / "new").write_text("2:1\n1:1 99:-50\n")
    solve(data="rows", loss="hinge", output="out")
    done = succeed(python(0, "-m dsmd_mpi.predict out new"))
    assert (
        done.stdout.split() == ["prediction", "-1", "1"] and "beyond the model's 3" in done.stderr
    )


def test_names_and_labels_stay_text(here):
    rows = [["=1+1", "<b>$x$", "y"]] + [[k, k % 3, ("@a", "-b", "+c;=d")[k % 3]] for k in range(12)]
    with open("rows.csv", "w", newline="") as stream:
        csv.writer(stream).writerows(rows)
    dsmd_mpi.solve(data="rows.csv", loss="logistic", agents=2, method="primal-dual", output="out")
    succeed(python(0, "-m dsmd_mpi.predict out rows.csv --output p.csv"))
    model = pandas.read_csv("out/model.csv")
    assert list(model) == ["column", "'+c;=d", "'-b", "'@a"] and model.column[0] == "'=1+1"
    assert pandas.read_csv("p.csv").prediction.str.startswith("'").all()
    assert "<b>$" not in (here / "out/report.html").read_text(encoding="utf-8")


def test_an_asynchronous_report_plots_against_time(here):
    dsmd_mpi.solve(agents=3, set="box", noise=1, iterations=30, asynchronous=True, output="out")
    page = (here / "out/report.html").read_text(encoding="utf-8")
    assert "against wall time" in page and "does not repeat bit for bit" in page

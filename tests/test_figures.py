"""The studies of examples/methods and examples/paper give the figures that the manual quotes."""

import re
from functools import cache

import numpy as np
import pytest

from dsmd_mpi.analysis.summary import slope
from dsmd_mpi.study.toml_file import read_toml
from helpers import ROOT, python, solve, succeed

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
STUDIES = {path.stem: path for path in ROOT.glob("examples/*/*.toml")}
FOUR = "dsmd", "epoch-dsmd", "tracking", "centralized"


@cache
def results(study, **changes):
    return solve(**read_toml(str(STUDIES[study])) | changes)


def error(study, method, scenario=None, **changes):
    return results(study, **changes).trace(method, scenario).error[-1].mean()


def quoted(page, start):
    """The numbers in the row of a table that starts so."""
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8").replace("−", "-")
    (row,) = (line for line in text.splitlines() if line.startswith(f"| {start}"))
    return [x.strip() for x in row.split("|") if re.fullmatch(r" -?[\d.]+(e-\d+)? ", x)]


def assert_quoted(page, start, values):
    """To within one unit of the last digit."""
    for text, value in zip(quoted(page, start), values, strict=False):
        digits, _, power = text.partition("e")
        unit = 10.0 ** (int(power or 0) - len(digits.partition(".")[2]))
        assert abs(value - float(text)) <= unit, (start, text, value)
    assert len(quoted(page, start)) >= len(values)


def test_every_study_is_checked_here():
    source = (ROOT / "tests/test_figures.py").read_text(encoding="utf-8")
    assert all(f'"{name}"' in source for name in STUDIES)


def test_the_table_of_methods():
    changing = results("changing")["box_noise0.25"].methods
    for method in changing:
        errors = [error("changing", method, f"{x}_noise0.25") for x in ("box", "simplex")]
        if method in results("fixed")["box_noise0.25"].methods:
            errors.append(error("fixed", method))
        assert_quoted("methods", f"`{method}` |", errors)
    for method in "pg-extra", "nids":
        assert_quoted("methods", f"`{method}` |", [error("fixed", method)])


@pytest.mark.parametrize(
    ("start", "study", "methods"),
    [
        ("box, 7 of 10", "active-box", FOUR),
        ("sparse optimum", "sparse-simplex", FOUR),
        ("`fixed-gossip.toml`", "fixed-gossip", FOUR[:3]),
        ("`chebyshev.toml`", "chebyshev", FOUR[:3]),
        ("directed ring, half", "one-way", (*FOUR[:3], "gradient-push")),
    ],
)
def test_a_row_of_errors(start, study, methods):
    assert_quoted("methods", start, [error(study, method) for method in methods])


def test_tracking_with_four_exchanges():
    limit = results("gossip")["box_noise0.25"].facts["limit_times_T"] / 4092
    assert round(error("gossip", "tracking") / limit, 2) == 1.16


def test_the_hinge_loss():
    output = succeed(python(0, [ROOT / "examples/methods/hinge.py"]), seconds=800).stdout
    errors = [float(x) for x in re.findall(r"^none_noise0 +\S+ +(\S+)", output, re.MULTILINE)]
    assert_quoted("methods", "hinge loss", errors[:4])
    assert_quoted("methods", "the same, rows sorted", errors[4:])


@pytest.mark.parametrize(("costs", "study"), [("equal", "equal-costs"), ("unequal", "long")])
def test_the_rates(costs, study):
    for label in "DSMD", "Epoch-DSMD":
        trace = results(study).trace(label.lower(), "box_noise0.25")
        at = np.isin(trace.iteration, [1020, 4092, 16380, 262140])
        assert_quoted("paper", f"{costs} b_i, {label}", (trace.iteration * trace.error.mean(1))[at])


@pytest.mark.parametrize(
    ("start", "study"),
    [
        ("entropic, σ_F = 2 min a_i |", "equal-costs"),
        ("entropic, σ_F = 2 min a_i / d", "equal-costs-sigma-over-d"),
        ("Euclidean |", "equal-costs-euclidean"),
    ],
)
def test_the_slopes_on_the_simplex(start, study):
    traces = (results(study).trace(method, "simplex_noise0.25") for method in FOUR[:2])
    assert_quoted("paper", start, list(map(slope, traces)))


@pytest.mark.parametrize(
    ("start", "study", "method", "domain"),
    [
        ("Epoch-DSMD, σ_F = 2 min a_i |", "figures", "epoch-dsmd", "simplex"),
        ("MAMD", "figures", "mamd", "simplex"),
        ("Epoch-DSMD, σ_F = 2 min a_i / d", "sigma-over-d", "epoch-dsmd", "simplex"),
        ("DSPS, step 1/(σ_F √t)", "figures", "dsps", "box"),
        ("Epoch-DSMD |", "figures", "epoch-dsmd", "box"),
        ("DSPS, step 1/(σ_F t)", "dsps-1-over-t", "dsps", "box"),
    ],
)
def test_the_rankings(start, study, method, domain):
    errors = [error(study, method, f"{domain}_noise{variance}") for variance in (0.25, 0.5)]
    assert_quoted("paper", start, errors)

"""The few numbers that describe each method's run."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsmd_mpi.analysis import verdict
from dsmd_mpi.analysis.bounds import bound_per_agent
from dsmd_mpi.analysis.verdicts.base import last
from dsmd_mpi.core.epochs import epoch_ends
from dsmd_mpi.store.records import Results, Scenario, Trace

LABEL_SCORES = "train_auc", "test_auc", "train_log_loss", "test_log_loss"
#: Numbers, and a few words such as the status.
Figures = dict[str, Any]
Summary = dict[str, dict[str, Figures]]


def slope(trace: Trace) -> float | None:
    """Of log error against log T, fitted over the last three epoch ends."""
    at = np.isin(trace.iteration, epoch_ends(int(trace.iteration[-1]))[-3:])
    if trace.error is None or at.sum() < 3 or not np.all(trace.error[at].mean(axis=1) > 0):
        return None
    return np.polyfit(np.log(trace.iteration[at]), np.log(trace.error[at].mean(axis=1)), 1)[0]


def _numbers(results: Results, scenario: Scenario, name: str) -> Figures:
    trace, limit = scenario.methods[name], scenario.facts["limit_times_T"]
    error = None if trace.error is None else trace.error[-1].mean()
    numbers = {
        "final_error": error,
        "final_objective": None if trace.objective is None else trace.objective[-1],
        "slope": slope(trace),
        "bound": bound_per_agent(results, scenario, name),
        "times_limit": error * trace.oracle_calls[-1] / limit
        if limit and error is not None
        else None,
        "final_disagreement": trace.disagreement[-1],
        "oracle_calls": trace.oracle_calls[-1],
        "bytes_sent": trace.bytes_sent[-1],
        "gap": verdict.gap_of(trace),
        "excess": None if results.model else last(trace.excess),
        "violation": last(trace.violation),
        "train_score": trace.scores and trace.scores.train,
        "test_score": trace.scores and trace.scores.test,
        **{name: getattr(trace.scores, name, None) for name in LABEL_SCORES},
        "l2": results.config["l2"] if results.model else None,
        "l1": results.config.get("l1", 0.0) if results.model else None,
        "movement": None if trace.movement is None else trace.movement[-1],
    }
    return {
        key: float(x) if x is not None and math.isfinite(x) else None for key, x in numbers.items()
    } | {
        "certified": verdict.certified(results, trace),
        "rounds": int(trace.iteration[-1]),
        "status": verdict.status(results, trace, name),
    }


def summarize(results: Results) -> Summary:
    return {
        title: {name: _numbers(results, scenario, name) for name in scenario.methods}
        for title, scenario in results.scenarios.items()
    }


#: Key, heading and format of each column of the tables.
COLUMNS = (
    ("final_error", "error", ".2e"),
    ("slope", "slope", ".2f"),
    ("times_limit", "x limit", ".3g"),
    ("final_objective", "objective", ".8g"),
    ("gap", "gap", ".1e"),
    ("excess", "excess", ".1e"),
    ("violation", "violation", ".1e"),
    ("certified", "certified", ""),
    ("rounds", "rounds", "d"),
    ("train_score", "train score", ".4g"),
    ("test_score", "test score", ".4g"),
    ("train_auc", "train AUC", ".4f"),
    ("test_auc", "test AUC", ".4f"),
    ("train_log_loss", "train log-loss", ".4g"),
    ("test_log_loss", "test log-loss", ".4g"),
    ("final_disagreement", "disagreement", ".1e"),
    ("movement", "moved", ".1e"),
)
Column = tuple[str, str, str]


def shown(value: float | None, style: str = ".3g") -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else format(value, style)


def filled(columns: Sequence[Column], rows: Sequence[Figures]) -> list[Column]:
    """Without empty columns, and without the rounds where every method runs to the end."""
    kept = [column for column in columns if any(row.get(column[0]) is not None for row in rows)]
    return [c for c in kept if c[0] != "rounds" or any(key == "certified" for key, _, _ in kept)]


def as_cells(summary: Summary) -> list[list[str]]:
    """A table, with its headings first."""
    rows = [(title, name, row) for title, rows in summary.items() for name, row in rows.items()]
    columns = filled(COLUMNS, [numbers for *_, numbers in rows])
    cells = [["scenario", "method", *(heading for _, heading, _ in columns)]]
    cells += [[s, m, *(shown(row[key], style) for key, _, style in columns)] for s, m, row in rows]
    return cells


def as_text(summary: Summary) -> str:
    cells = as_cells(summary)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(f"{x:{'<' if k < 2 else '>'}{widths[k]}}" for k, x in enumerate(row))
        for row in cells
    )

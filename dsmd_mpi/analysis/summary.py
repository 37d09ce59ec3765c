"""The few numbers that describe each method's run."""

import math

import numpy as np

from dsmd_mpi.analysis.bounds import bound_per_agent
from dsmd_mpi.methods.epoch_dsmd import epoch_ends
from dsmd_mpi.store.records import Results, Scenario, Trace

Summary = dict[str, dict[str, dict[str, float | None]]]


def slope(trace: Trace) -> float | None:
    """Of log error against log T, fitted over the last three epoch ends."""
    at = np.isin(trace.iteration, epoch_ends(int(trace.iteration[-1]))[-3:])
    if trace.error is None or at.sum() < 3 or not np.all(trace.error[at].mean(axis=1) > 0):
        return None
    return np.polyfit(np.log(trace.iteration[at]), np.log(trace.error[at].mean(axis=1)), 1)[0]


def _numbers(results: Results, scenario: Scenario, name: str) -> dict[str, float | None]:
    trace, limit = scenario.methods[name], scenario.facts["limit_times_T"]
    error = None if trace.error is None else trace.error[-1].mean()
    numbers = {
        "final_error": error,
        "final_objective": None if trace.objective is None else trace.objective[-1],
        "slope": slope(trace),
        "bound": bound_per_agent(results, scenario, name),
        "times_limit": error * trace.iteration[-1] / limit if limit and error is not None else None,
        "final_disagreement": trace.disagreement[-1],
        "oracle_calls": trace.oracle_calls[-1],
        "bytes_sent": trace.bytes_sent[-1],
    }
    return {k: float(x) if x is not None and math.isfinite(x) else None for k, x in numbers.items()}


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
    ("final_disagreement", "disagreement", ".1e"),
)


def shown(value: float | None, style: str = ".3g") -> str:
    return "-" if value is None else format(value, style)


def as_text(summary: Summary) -> str:
    rows = [(title, name, row) for title, rows in summary.items() for name, row in rows.items()]
    columns = [c for c in COLUMNS if any(numbers[c[0]] is not None for *_, numbers in rows)]
    cells = [["scenario", "method", *(heading for _, heading, _ in columns)]]
    cells += [[s, m, *(shown(row[key], style) for key, _, style in columns)] for s, m, row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(f"{x:{'<' if k < 2 else '>'}{widths[k]}}" for k, x in enumerate(row))
        for row in cells
    )

"""The few numbers that describe each method's run."""

import math
from typing import Any

import numpy as np

from dsmd_mpi.analysis import verdict
from dsmd_mpi.analysis.assumptions import FAILS, convexity
from dsmd_mpi.analysis.bounds import bound_per_agent
from dsmd_mpi.core.epochs import epoch_ends
from dsmd_mpi.plotting.curves import Curve, best_measure, curves_of
from dsmd_mpi.store.run import RunData
from dsmd_mpi.store.traces import Scenario, Trace, last

LABEL_SCORES = "train_auc", "test_auc", "train_log_loss", "test_log_loss"
#: Numbers, and a few words such as the status.
Figures = dict[str, Any]
Summary = dict[str, dict[str, Figures]]


def slope(trace: Trace) -> float | None:
    """Of log error against log T, fitted over the last three epoch ends."""
    at = np.isin(trace.iteration, epoch_ends(int(trace.iteration[-1]))[-3:])
    if trace.present is not None:  # each change starts the error anew
        return None
    if trace.error is None or at.sum() < 3 or not np.all(trace.error[at].mean(axis=1) > 0):
        return None
    return np.polyfit(np.log(trace.iteration[at]), np.log(trace.error[at].mean(axis=1)), 1)[0]


def _numbers(results: RunData, scenario: Scenario, name: str) -> Figures:
    trace, limit = scenario.methods[name], scenario.facts["limit_times_T"]
    error = None if trace.error is None else trace.series()["error"][-1]
    assumption = convexity(scenario, trace, scenario.facts["own_oracle"])
    numbers = {
        "final_error": error,
        "final_objective": None if trace.objective is None else trace.objective[-1],
        "slope": slope(trace),
        "bound": bound_per_agent(results, scenario, name),
        "times_limit": error * trace.oracle_calls[-1] / limit
        if limit and error is not None
        else None,
        "final_disagreement": trace.disagreement[-1],
        "farthest": last(trace.farthest),
        "regret": last(trace.regret),
        "oracle_calls": trace.oracle_calls[-1],
        "method_calls": last(trace.method_calls),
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
    return (
        {
            key: float(x) if x is not None and math.isfinite(x) else None
            for key, x in numbers.items()
        }
        | {
            "bound_is_nominal": None if numbers["bound"] is None else assumption.status == FAILS,
            "certified": verdict.certified(results, trace),
            "rounds": int(trace.iteration[-1]),
            "status": verdict.status(results, trace, name),
            "farthest_agent": verdict.farthest_agent(results, trace),
        }
        | _companions(trace)
        | {f"final_{key}": last(x) for key, x in trace.measures.items()}
    )


def _companions(trace: Trace) -> Figures:
    """Each is named after its figure's key, with a suffix."""
    found = {}
    for name, series in trace.companions.items():
        found[name if name.rpartition("_")[0] == "regret" else f"final_{name}"] = last(series)
    for name, value in trace.scores.companions.items() if trace.scores else ():
        figure, _, suffix = name.rpartition("_")
        found[f"{figure}_score_{suffix}" if figure in ("train", "test") else name] = value
    return found


def best_first(results: RunData, scenario: str) -> list[str]:
    """The methods in their order, but each one's settings from the best to the worst."""
    curves = curves_of(results, scenario)
    families, measure = [x.family for x in curves], best_measure(curves)

    def place(curve: Curve) -> tuple[int, float]:
        value = last(curve.series.get(measure))
        return families.index(curve.family), math.inf if value is None else value

    return [
        x.method
        for x in (sorted(curves, key=place) if len(set(families)) < len(curves) else curves)
    ]


def summarize(results: RunData) -> Summary:
    with np.errstate(all="ignore"):
        return {
            title: {name: _numbers(results, scenario, name) for name in best_first(results, title)}
            for title, scenario in results.scenarios.items()
        }

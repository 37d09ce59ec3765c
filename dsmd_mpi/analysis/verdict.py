"""How far a run's answer can be trusted, and what to do if it cannot."""

import math
import shlex

from dsmd_mpi.store.records import Results, Scenario, Trace

#: An estimate is still travelling if it moved this share of its whole way in half the run.
TRAVELLING = 0.03
ROUNDING = 1e-9


def gap_of(trace: Trace) -> float | None:
    return float(trace.gap[-1]) if trace.gap is not None and math.isfinite(trace.gap[-1]) else None


def certified(results: Results, trace: Trace) -> bool | None:
    """None where there is no certificate to be had."""
    return None if trace.gap is None else bool(trace.gap[-1] <= results.tolerance)


def worse_than_start(results: Results, trace: Trace) -> bool:
    start = trace.facts.get("start_objective")
    if start is None or trace.objective is None or certified(results, trace):
        return False
    return not trace.objective[-1] <= start + ROUNDING * abs(start)


def still_travelling(trace: Trace) -> bool:
    """Noise also moves an estimate, but not ever farther from its start."""
    if trace.movement is None or trace.distance is None:
        return False
    outward = trace.distance[-1] >= trace.distance.max()
    return bool(outward and trace.movement[-1] > TRAVELLING * trace.distance[-1])


def _first(scenario: Scenario) -> tuple[str, Trace]:
    return next(iter(scenario.methods.items()))


def falls_short(results: Results) -> bool:
    """Whether a first method is above the --tolerance that was given."""
    verdicts = (certified(results, _first(scenario)[1]) for scenario in results.scenarios.values())
    return results.config.get("tolerance") is not None and False in verdicts


def warnings(results: Results) -> list[str]:
    """At most one for each scenario, about its first method: the one whose answer is used."""
    found = []
    for title, scenario in results.scenarios.items():
        name, trace = _first(scenario)
        if faults := _faults(results, trace):
            where = f" in {title}" * (len(results.scenarios) > 1)
            found.append(f"{name}{where} {'. It '.join(faults)}. {_remedy(results, name, trace)}")
    return found


def _faults(results: Results, trace: Trace) -> list[str]:
    faults, gap = [], gap_of(trace)
    value = math.nan if trace.objective is None else trace.objective[-1]
    if certified(results, trace) is False:
        size = "its estimate lies outside the set"
        if gap is not None:
            least = max(0, value * (1 - gap))
            size = (
                f"its gap is {gap:.2g}, above the tolerance {results.tolerance:g}, so its "
                f"objective is {value:.7g} and the optimum may be as low as {least:.7g}"
            )
        faults.append(f"is not certified after {trace.iteration[-1]} rounds: {size}")
    if results.model and trace.gap is None:
        faults.append("has no certificate, as its rounds were made by version 0.1")
    if worse_than_start(results, trace):
        start = trace.facts["start_objective"]
        faults.append(f"ends worse than its start point ({value:.7g} against {start:.7g})")
    if trace.movement is not None and trace.distance is not None and still_travelling(trace):
        faults.append(
            f"is still travelling: it moved {trace.movement[-1]:.2g} over the last half of the "
            f"run, and is {trace.distance[-1]:.2g} from its start"
        )
    return faults


def _remedy(results: Results, name: str, trace: Trace) -> str:
    config, network, ways = results.config, results.network, []
    if results.model and name != "primal-dual":
        ways.append("--method primal-dual, which needs no tuning")
    if trace.movement is not None and name != "adaptive":
        ways.append('method="adaptive", which needs no sigma_f')
    if trace.gap is not None and not config["standardize"]:
        ways.append("--standardize")
    if network["mixing_rate"] > 0.5:
        ways.append(
            "a denser graph, such as --graph "
            + ("complete" if network["agents"] <= 16 else "exponential")
        )
    if trace.gap is not None and name == "primal-dual":
        ways.append("a larger --l2")
    return (f"Try {'; or '.join(ways)}. " if ways else "") + _more_rounds(results)


def _more_rounds(results: Results) -> str:
    config = results.config
    longer, folder = 4 * config["iterations"] + 12, config["output"]
    if folder is None:
        return f"For more rounds, pass iterations={longer}"
    if config["python_objects"]:
        return f"To go on, call solve again with resume=True, iterations={longer}"
    launch = ["mpirun", "-n", str(results.ranks)] * (results.ranks > 1)
    words = [
        "--resume",
        "--output",
        "./" * folder.startswith("-") + folder,
        "--iterations",
        str(longer),
    ]
    return "To go on: " + shlex.join([*launch, "python", "-m", "dsmd_mpi.run", *words])


def remarks(results: Results) -> list[str]:
    """What is worth knowing, but is no fault of the first method."""
    found, scores = [], results.trace().scores
    if scores and scores.wants_intercept and (gap_of(results.trace()) or 1) < 0.05:
        found.append("the model has no constant term, and would clearly gain from --intercept")
    worse = {
        name: None
        for scenario in results.scenarios.values()
        for name, trace in list(scenario.methods.items())[1:]
        if worse_than_start(results, trace)
    }
    if worse:
        first = _first(next(iter(results.scenarios.values())))[0]
        found.append(f"worse than the start point: {', '.join(worse)}. The answer is {first}'s")
    return found


def headline(results: Results) -> str | None:
    """One line on a certified first method."""
    name, trace = _first(next(iter(results.scenarios.values())))
    if not certified(results, trace):
        return None
    return (
        f"{name} is certified after {trace.iteration[-1]} rounds: its objective is within "
        f"{gap_of(trace):.1e} of the optimum, relatively"
    )

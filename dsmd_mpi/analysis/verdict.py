"""How far a run's answer can be trusted, and what to do if it cannot."""

from dsmd_mpi.core.errors import as_name
from dsmd_mpi.core.notes import texts
from dsmd_mpi.interfaces.verdict import Verdict
from dsmd_mpi.kinds.presentations import presentation_of
from dsmd_mpi.store.run import RunData
from dsmd_mpi.store.traces import Status, Trace, last


def _on(results: RunData, trace: Trace, name: str = "") -> Verdict:
    has_proofs = results.kind == "oracle" or not trace.facts.get("moves")
    kind = presentation_of(results).verdict if has_proofs else Verdict
    return kind(results, as_name(name), trace)


def _firsts(results: RunData) -> dict[str, Verdict]:
    """The verdict on each scenario's first method, whose answer is used."""
    return {
        title: _on(results, results.trace(None, title), scenario.first)
        for title, scenario in results.scenarios.items()
    }


def gap_of(trace: Trace) -> float | None:
    return last(trace.gap)


def objective_of(trace: Trace) -> float | None:
    """At the point that is returned."""
    if trace.answer and trace.answer.objective is not None:
        return trace.answer.objective
    return last(trace.objective)


def certified(results: RunData, trace: Trace) -> bool | None:
    return _on(results, trace).certified()


def status(results: RunData, trace: Trace, name: str = "") -> Status:
    return _on(results, trace, name).status()


def farthest_agent(results: RunData, trace: Trace) -> str | None:
    return _on(results, trace).farthest_agent()


def excess_of(results: RunData, trace: Trace) -> float | None:
    return _on(results, trace).excess()


def proviso(results: RunData, trace: Trace) -> str:
    return _on(results, trace).proviso()


def falls_short(results: RunData) -> bool:
    """Whether a first method is above the --tolerance that was given."""
    verdicts = (verdict.certified() for verdict in _firsts(results).values())
    is_given = any(map(results.config.get, ("tolerance", "absolute_tolerance")))
    return is_given and False in verdicts


def warnings(results: RunData) -> list[str]:
    found, told = [], set()
    for title, verdict in _firsts(results).items():
        where = f" ({results[title].title})" if len(results.scenarios) > 1 else ""
        for name, trace in results[title].methods.items():
            if trace.answer and trace.has_diverged and trace is not verdict.trace:
                found.append(f"{as_name(name)}{where} {trace.answer.fault}")
        if (answer := verdict.trace.answer) and answer.fault:
            if answer.fault not in told:
                found.append(f"{verdict.name}{where} {answer.fault}")
            told.add(answer.fault)
        elif faults := verdict.faults():
            ways = verdict.ways()
            sentences = [f"{verdict.name}{where} {'. It '.join(faults)}", verdict.late_change()]
            if ways:
                sentences.append(f"Try {'; or '.join(ways)}")
            sentences.append(verdict.more_rounds())
            found.append(". ".join(filter(None, sentences)))
        found += texts(verdict.messages(), "warning")
    return list(dict.fromkeys(found))


def notes(results: RunData) -> list[str]:
    first = next(iter(_firsts(results).values()))
    worse = {
        as_name(name): None
        for scenario in results.scenarios.values()
        for name, trace in scenario.methods.items()
        if name != scenario.first and _on(results, trace).worse_than_start()
    }
    others = f"worse than the start point: {', '.join(worse)}. The answer is {first.name}'s"
    faults = {
        f"{as_name(name)} {trace.answer.fault}": None
        for scenario in results.scenarios.values()
        for name, trace in scenario.methods.items()
        if name != scenario.first and trace.answer and trace.answer.fault and not trace.has_diverged
        if trace.answer.fault != first.answer.fault
    }
    return [*texts(first.messages(), "note"), *faults, *([others] if worse else [])]


def headline(results: RunData) -> str | None:
    return next(iter(_firsts(results).values())).headline()

"""What a run of the paper's problem has found, in words."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from dsmd_mpi.analysis import assumptions, claims
from dsmd_mpi.analysis.claims import Measured, Outcome
from dsmd_mpi.analysis.description import joined
from dsmd_mpi.core.errors import counted, printable
from dsmd_mpi.store.run import RunData
from dsmd_mpi.store.traces import Scenario, Trace, last

RATES = {"dsmd": "ln T/T", "epoch-dsmd": "1/T"}
#: The method that Epoch-DSMD is said to beat on each set.
RIVALS = {"simplex": "mamd", "box": "dsps"}


class Finding(NamedTuple):
    """One claim on one set, at those of its noise levels that have the same outcome."""

    outcome: Outcome
    claim: str
    #: The set, with the noise levels unless they are all of its own.
    place: str
    #: What is measured, and its value with its error bar at each noise level.
    quantity: str
    values: list[str]
    #: Why the outcome is not "holds", where the figures do not show that.
    reason: str
    #: Why the theorem does not cover this run; empty if it does.
    uncovered: str


def with_error(value: float, error: float | None) -> str:
    """A positive value gets three digits, and a slope two decimals."""
    if value and not 1e-3 <= abs(value) < 1e4:
        power = math.floor(math.log10(abs(value)))
        scaled = with_error(value / 10.0**power, error and error / 10.0**power)
        return f"({scaled})e{power}" if "±" in scaled else f"{scaled}e{power}"
    decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value > 0 else 2
    if not error or not math.isfinite(error):
        return f"{value:.{decimals}f}"
    # An error bar is rounded up, so that it never reads 0.
    bar = math.ceil(error * 10**decimals * (1 - 1e-9)) / 10**decimals
    return f"{value:.{decimals}f} ± {bar:.{decimals}f}"


def _by_set(run: RunData) -> dict[str, list[Scenario]]:
    found: dict[str, list[Scenario]] = {}
    for scenario in run.scenarios.values():
        found.setdefault(scenario.facts["set"], []).append(scenario)
    return found


def _place(scenarios: Sequence[Scenario], levels: int) -> str:
    """The set, with the noise levels of these scenarios unless they are all its `levels`."""
    name = printable(scenarios[0].facts["set"])
    name = "no set" if name == "none" else name
    if len(scenarios) == levels:
        return name
    return f"{name}, noise variance {joined([format(x.facts['noise'], 'g') for x in scenarios])}"


def _grouped(
    claim: str,
    quantity: str,
    scenarios: list[Scenario],
    test: Callable[[Scenario], Measured | None],
    uncovered: str = "",
) -> Iterator[Finding]:
    tested = [(x, found) for x in scenarios if (found := test(x))]
    for outcome in dict.fromkeys(found.outcome for _, found in tested):
        alike = [(x, found) for x, found in tested if found.outcome == outcome]
        yield Finding(
            outcome,
            claim,
            _place([x for x, _ in alike], len(scenarios)),
            quantity,
            [with_error(found.value, found.error) for _, found in alike],
            alike[0][1].reason,
            uncovered,
        )


def _own(scenario: Scenario, method: str) -> Trace | None:
    """The trace of one of the paper's methods, unless a user's has its name or it has diverged."""
    trace = scenario.methods.get(method)
    if trace is None or trace.error is None or trace.has_diverged:
        return None
    return (
        trace if trace.facts.get("family", method) == method and trace.facts["built_in"] else None
    )


def _rate(run: RunData, method: str, scenario: Scenario) -> Measured | None:
    trace = _own(scenario, method)
    return claims.rate(run, scenario, trace) if trace and trace.facts["own_step"] else None


def _ranking(run: RunData, rival: str, scenario: Scenario) -> Measured | None:
    ours, theirs = _own(scenario, "epoch-dsmd"), _own(scenario, rival)
    return (
        claims.beats(run, scenario, ours, theirs)
        if ours and theirs and ours.facts["own_step"]
        else None
    )


def _uncovered(run: RunData, scenario: Scenario, trace: Trace) -> str:
    if assumptions.network(run.network, run.swaps).status == assumptions.FAILS:
        return "these links do not meet the theorems' assumption"
    if assumptions.convexity(scenario, trace, own_oracle=False).status != assumptions.FAILS:
        return ""
    if trace.facts["mirror"] == "entropic":
        return "no σ_F meets the theorems' assumption under the entropic map"
    return "σ_F is larger than the theorems allow"


def _bound(run: RunData, method: str, number: int) -> Iterator[Finding]:
    """Where the error comes nearest to it. Scenarios that the theorem covers go first."""
    tested = []
    for scenario in run.scenarios.values():
        if (trace := _own(scenario, method)) and (found := claims.bound(run, scenario, method)):
            tested.append((_uncovered(run, scenario, trace), found, scenario, trace))
    if tested:
        uncovered, found, scenario, trace = max(tested, key=lambda x: (not x[0], x[1].value))
        claim, place = f"Theorem {number} bounds {trace.facts['label']}", _place([scenario], 1)
        values = [with_error(found.value, found.error)]
        yield Finding(found.outcome, claim, place, "error/bound", values, "", uncovered)


def findings(run: RunData) -> list[Finding]:
    """One for each claim that this run can test."""
    found: list[Finding] = []
    if run.stays is not None:
        return found
    sets = _by_set(run)
    for method, rate in RATES.items():
        for scenarios in sets.values():
            if trace := _own(scenarios[0], method):
                claim = f"{trace.facts['label']}'s rate is {rate}"
                test, uncovered = partial(_rate, run, method), _uncovered(run, scenarios[0], trace)
                found += _grouped(claim, "slope", scenarios, test, uncovered)
    for name, rival in RIVALS.items():
        claim, test = f"Epoch-DSMD beats {rival.upper()}", partial(_ranking, run, rival)
        found += _grouped(claim, "factor", sets.get(name, []), test)
    for number, method in enumerate(RATES, 1):
        found += _bound(run, method, number)
    return found


def caveats(run: RunData) -> list[str]:
    """What a reader must know before the findings."""
    if run.stays is not None:
        return ["the paper's agents never leave, so its claims are not tested under --present"]
    found = []
    if run.config["step"] is not None:
        found.append("--step has replaced the paper's own steps, so its claims are not tested")
    ends = claims.last_ends(run.trace(), 1)
    if ends and ends[0] != run.rounds:
        found.append(f"rates and rankings are those of round {ends[0]:,}, the last epoch end")
    return found if findings(run) or winners(run) or run.config["step"] is not None else []


def tally(found: Sequence[Finding]) -> str:
    """One sentence."""
    counts = Counter(x.outcome for x in found)
    verbs: dict[Outcome, tuple[str, str]] = {
        "holds": ("holds", "hold"),
        "fails": ("fails", "fail"),
        "too short": ("needs a longer run", "need a longer run"),
        "unclear": ("is unclear", "are unclear"),
    }
    parts = [f"{counts[k]} {one if counts[k] == 1 else many}" for k, (one, many) in verbs.items()]
    parts = [part for part in parts if not part.startswith("0")]
    return f"Of {counted(len(found), 'test')} of the paper's claims, {joined(parts)}."


def _winner(run: RunData, scenario: Scenario) -> tuple[str, Measured] | None:
    """The two methods with the least error, in words, and how the first beats the second."""
    traces = [x for x in scenario.methods.values() if x.error is not None and not x.has_diverged]
    if len(traces) < 2 or run.stays is not None or not (ends := claims.last_ends(traces[0], 1)):
        return None

    def error(trace: Trace) -> float:
        value = last(trace.series()["error"][trace.iteration <= ends[0]])
        return math.inf if value is None else value

    first, second = sorted(traces, key=error)[:2]
    if (found := claims.beats(run, scenario, first, second)) is None:
        return None
    best, next_best = printable(first.facts["label"]), printable(second.facts["label"])
    if found.outcome == "holds":
        return f"{best} wins, ahead of {next_best}", found
    if found.outcome == "too short":
        return f"{best} leads so far, ahead of {next_best}", found
    if found.reason == claims.NO_ERROR_BAR:
        return f"{best} is ahead of {next_best}, in one realization", found
    return f"{best} and {next_best} are too close to rank", found


def winners(run: RunData, most_figures: int | None = None) -> list[str]:
    """For each set: which method has the least error. The paper ranks only some pairs."""
    lines = []
    for scenarios in _by_set(run).values():
        tested = [(x, found) for x in scenarios if (found := _winner(run, x))]
        for words in dict.fromkeys(words for _, (words, _) in tested):
            alike = [(x, found) for x, (own, found) in tested if own == words]
            factors = joined(
                [with_error(found.value, found.error) for _, found in alike[:most_figures]]
            )
            place = _place([x for x, _ in alike], len(scenarios))
            lines.append(f"{place}: {words} (factor {factors})")
    return lines


class OpenChoice(NamedTuple):
    """What a ranking hangs on, and the paper does not state."""

    rival: str
    name: str
    value: str


def open_choices(run: RunData) -> list[OpenChoice]:
    found = []
    for name, rival in RIVALS.items():
        scenarios = [x for x in _by_set(run).get(name, []) if _ranking(run, rival, x)]
        if not scenarios:
            continue
        if rival == "dsps":
            found.append(OpenChoice("DSPS", "DSPS's step", "1/(σ_F √t)"))
        else:
            sigma = scenarios[0].methods["epoch-dsmd"].facts["sigma_f"]
            found.append(OpenChoice("MAMD", "σ_F", f"{sigma:.3g}"))
    return found

"""The paper's assumptions and constants for one scenario, and each bound beside its measurement."""

from typing import NamedTuple

from dsmd_mpi.analysis import assumptions, bounds
from dsmd_mpi.store.run import RunData
from dsmd_mpi.store.traces import Scenario


class Theory(NamedTuple):
    """What the paper has to say about one scenario."""

    assumptions: list[tuple[str, assumptions.Assumption]]
    #: Or why there are none.
    constants: bounds.Constants | str
    bounds: list[tuple[str, float, float | None]]
    nominal: bool


def theory_of(results: RunData, scenario: Scenario) -> Theory | None:
    """None where the paper has nothing to say about a user's own problem."""
    # If several methods have the same theorem, only the first is listed.
    methods = reversed(scenario.methods.items())
    covered = {t.facts["theorem"]: t for n, t in methods if bounds.has_theorem(n, t)}
    if not covered and (results.kind != "sensors" or results.stays is not None):
        return None
    example = next(iter(reversed(covered.values()) if covered else scenario.methods.values()))
    known: bounds.Constants | str = "the paper's theorems cover none of these methods"
    if covered:
        known = bounds.constants(results, scenario, example)
    convexity = assumptions.convexity(scenario, example, scenario.facts["own_oracle"])
    rows: list[tuple[str, float, float | None]] = []
    T = results.rounds
    if not isinstance(known, str):
        if (trace := covered.get(1)) and T >= 3:
            worst = None if trace.error is None else trace.error[-1].max()
            rows.append(("Theorem 1: DSMD, worst agent's error", known.theorem_1(T), worst))
            measured = bounds.measured_lemma_sum(trace)
            rows.append(("Lemma 1: DSMD, summed distances", known.lemma_1(T), measured))
        if trace := covered.get(2):
            total = None if trace.error is None else trace.error[-1].sum()
            rows.append(("Theorem 2: Epoch-DSMD, summed errors", known.theorem_2(T), total))
    verdicts = [
        ("1. The network", assumptions.network(results.network, results.swaps)),
        ("2. Strong convexity", convexity),
        ("3. Bounded subgradients", assumptions.gradients(scenario)),
    ]
    return Theory(verdicts, known, rows, convexity.status == assumptions.FAILS)

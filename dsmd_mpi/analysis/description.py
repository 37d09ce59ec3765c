"""What was run, in a title and a sentence."""

from collections.abc import Sequence

from dsmd_mpi.core.errors import counted, some
from dsmd_mpi.core.facts import active_links
from dsmd_mpi.kinds.presentations import presentation_of
from dsmd_mpi.store.run import RunData
from dsmd_mpi.store.traces import last

#: The number of the paper's figure for each set and noise variance.
FIGURES = {("simplex", 0.25): 1, ("simplex", 0.5): 2, ("box", 0.25): 3, ("box", 0.5): 4}
#: The options that the paper states, or whose default stands for its setting.
PAPER = {"agents": 40, "graph": "ring", "links": "half", "dim": 10, "gossip": 1, "spread": 1.0}
PAPER |= {"lower": [-1.0], "upper": [1.0], "support": None, "step": None, "directed": False}


def joined(words: Sequence[str]) -> str:
    if len(words) > 6:
        return some(words, 5)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def is_generated(run: RunData) -> bool:
    """Whether it solves the paper's problem, on costs that it has drawn itself."""
    facts = next(iter(run.scenarios.values())).facts
    return run.kind == "sensors" and "coordinates" not in facts and run.config["data"] is None


def has_papers_setting(run: RunData) -> bool:
    is_alike = all(run.config.get(name, value) == value for name, value in PAPER.items())
    return is_generated(run) and is_alike and not run.swaps and run.stays is None


def title(run: RunData) -> str:
    if not is_generated(run):
        return presentation_of(run).title(run)
    return "The paper's study" if has_papers_setting(run) else "A variant of the paper's study"


def figure_name(run: RunData, scenario: str) -> str:
    """Such as "Figure 3", if the paper has a figure of this scenario."""
    facts = run[scenario].facts
    number = FIGURES.get((facts["set"], facts["noise"]))
    if number is None or not is_generated(run):
        return ""
    return f"Figure {number}" if has_papers_setting(run) else f"Like the paper's Figure {number}"


def uses_network(run: RunData) -> bool:
    traces = [trace for scenario in run.scenarios.values() for trace in scenario.methods.values()]
    return run.network["agents"] > 1 and any(trace.facts["uses_network"] for trace in traces)


def sentence(run: RunData) -> str:
    network, config = run.network, run.config
    labels = {
        x.facts["label"]: None for own in run.scenarios.values() for x in own.methods.values()
    }
    words = f"{counted(network['agents'], 'agent')} ran {joined(list(labels))}"
    words += f" for {counted(run.rounds, 'round')}"
    if config["realizations"] > 1:
        words += f" in each of {config['realizations']:,} realizations"
    if is_generated(run):
        words += f", on generated costs aᵢ‖w − bᵢ‖² in {counted(config['dim'], 'dimension')}"
    if run.stays is not None:
        words += ", coming and going"
    if uses_network(run):
        links = counted(network["links"], "link")
        return f"{words}, over the graph “{network['name']}” ({links}, {active_links(network)})."
    return f"{words}, using sums over all agents." if network["agents"] > 1 else f"{words}."


def lowest_errors(runs: dict[str, RunData]) -> list[str]:
    """For each scenario that several of these runs have: which has the least final error."""
    errors: dict[str, list[tuple[float, str, str]]] = {}
    for name, run in runs.items():
        for scenario in run.scenarios.values() if run.complete else ():
            for trace in scenario.methods.values():
                if (error := last(trace.series().get("error"))) is not None:
                    errors.setdefault(scenario.title, []).append(
                        (error, name, trace.facts["label"])
                    )
    lines = []
    for title, found in errors.items():
        if len({name for _, name, _ in found}) > 1:
            error, name, method = min(found)
            lines.append(f"The least final error ({title}) is {error:.2e}, by {method} in {name}.")
    return lines

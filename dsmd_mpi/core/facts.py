"""The typed records that results keep as JSON. They stay dictionaries, as users index them."""

import re
from collections.abc import Collection
from typing import TypedDict


class _Shape(TypedDict):
    name: str
    agents: int
    links: int
    phases: int
    schedule: str
    #: Every link of a phase is always active.
    periodic: bool
    directed: bool
    push_sum: bool
    doubly_stochastic: bool
    #: The least weight that an agent keeps, and the least of all weights.
    self_weight: float
    xi: float
    mixing_rate: float
    mixing_rate_estimated: bool


class ConnectivityFacts(TypedDict, total=False):
    """The connectivity window B that a run observed, and how much of the run was examined."""

    B: int | None
    B_rounds: int
    B_realizations: int


class TraceFacts(TypedDict):
    """Facts about a network that follows a contact trace or a cycle of phases."""

    #: The slot, in words; None for phases.
    slot: str | None
    #: For each agent: the most rounds in a row with no link.
    alone: list[int]
    #: (agent, stretch of the cycle): the percentage of rounds in which the agent has a link.
    contact: list[list[int]]


class NetworkFacts(_Shape, ConnectivityFacts, total=False):
    #: The links and the layout, only for graphs that are small enough to draw.
    pairs: list[list[int]]
    positions: list[list[float]] | None
    #: Each agent's name, where the user's graph has names other than 0, 1, 2, …
    names: list[str]
    #: Two-way links only: the fraction of steps that use a link; a bound on P(t)'s eigenvalues.
    activity: float
    least_eigenvalue: float
    #: Whether its links take turns, by phases or by a user's schedule, and not by chance alone.
    takes_turns: bool
    #: The most agents that can send to one.
    largest_degree: int
    trace: TraceFacts
    #: Whether it is a contact trace in which some agent is alone at times.
    bursty: bool
    #: Whether the phases are the slots of a contact trace, which wait for no method.
    timed: bool
    #: For a trace: the rounds to halve the disagreement, in its slowest stretch.
    halving: int
    #: The roots of the polynomial in Chebyshev acceleration.
    roots: list[float]
    checksum: int


class _Variable(TypedDict, total=False):
    #: The name of the kind of problem.
    kind: str
    #: The shape of the user's w, which takes the first coordinates.
    shape: list[int]
    complex: bool
    #: The layout and the shapes of a nested w.
    tree: list
    #: What the user's data call the coordinates.
    coordinates: list[str]
    #: Bounds of a box, the simplex or the orthant: one for all coordinates, or one for each.
    lower: list[float | None]
    upper: list[float | None]
    #: If one file holds all readings.
    sensors: "list[SensorFacts]"


class SensorFacts(TypedDict):
    """One sensor's readings, and its links summed over the slots or phases."""

    name: str
    count: int
    mean: list[float]
    contacts: int


class ScenarioFacts(_Variable):
    set: str
    noise: float
    dim: int
    G: float | None
    diameter: float | None
    curvature: float
    own_oracle: bool
    limit_times_T: float | None


class Traits(TypedDict):
    """The class attributes of a method that results keep. `Method` explains each."""

    theorem: int | None
    tunes_itself: bool
    by_epochs: bool
    uses_network: bool


class _Constants(Traits):
    label: str
    mirror: str
    sigma_f: float
    sigma_phi: float | None
    mirror_span: float | None
    start_norm: float
    own_step: bool
    built_in: bool


#: Why an oracle's proof was withdrawn. Checkpoints store an index, so keep the order.
DOUBTS = {
    "none": "",
    "random": "the oracle gave two answers at one point",
    "sigma": "the cost is flatter than sigma_f says",
    "convexity": "the oracle's answers are not the subgradients of any convex cost",
    "cost": "the oracle and the cost disagree",
    "optimum": "the oracle and the given optimum disagree",
}


class LowerPoint(TypedDict):
    """A point near an oracle's answer where the mean cost is lower."""

    distance: float
    gain: float
    #: 1 if all agents' subgradients at the answer lead toward this point; 0 if they cancel.
    one_sided: float


class MaskFacts(TypedDict):
    """What the rounding of --mask does to a problem."""

    #: How far it may take F/m, and the mean subgradient.
    cost_rounding: float
    slope_rounding: float
    #: Whether the data may be lost in it.
    drowns: bool


class MethodFacts(_Constants, total=False):
    #: The changes that a warning may advise, each with the options that must go to allow it.
    advisable: dict[str, list[str]]
    lower_point: LowerPoint
    #: Whether the costs change from round to round, and whether the oracle has changed its data.
    moves: bool
    changes_data: bool
    #: Under --present: the first round after the last join or leave.
    last_change: int
    mask: MaskFacts
    #: The name of the method that `using` was called on, and what that has set.
    family: str
    settings: dict[str, float | str | None]
    #: Whether its subgradients are random.
    noisy: bool
    #: Whether it can tell when it has converged.
    ends_itself: bool
    #: F/m at the start point.
    start_objective: float | None
    #: For an own oracle: the bound on (F − F*)/m there, or why there is none.
    start_excess: float
    no_proof: str
    #: The relative precision of its answers, if they are coarser than doubles.
    precision: float
    #: For agents' own models: whether the solver has shown that no point meets all constraints.
    infeasible: bool
    #: Whether the solver has shown that the objective is unbounded.
    unbounded: bool
    #: The constraint that is violated most, in words, and each agent's largest violation.
    worst: str
    violations: list[float]


FIXED_NETWORK = (
    "the network is fixed, because a graph was given; --links half makes it change, as in the paper"
)


def active_links(facts: NetworkFacts) -> str:
    """When the links are active, in words that follow their number."""
    schedule = facts["schedule"]
    drawn = {"all": "", "half": "half of them"}.get(schedule, f"those that {schedule!r} picks")
    if re.fullmatch(r"[\d.]+(e-\d+)?", schedule):
        drawn = f"a random {100 * float(schedule):g}% of them"
    if facts["phases"] == 1:
        return f"{drawn or 'all'} active in each round"
    is_trace = "trace" in facts and facts["trace"]["slot"]
    turns = "as the contacts come and go" if is_trace else f"in {facts['phases']:,} phases"
    return f"active {turns}" + (f", and then only {drawn}" if drawn else "")


def is_fixed_by_default(facts: NetworkFacts, given: Collection[str]) -> bool:
    """Whether the network never changes, only because the user has named a graph."""
    names_graph = "graph" in given or "positions" in given
    return names_graph and "links" not in given and facts["phases"] == 1 and facts["links"] > 0

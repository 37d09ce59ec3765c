"""The base graph with its weights. Only rank 0 ever holds all of it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, checksum
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.notes import note
from dsmd_mpi.network.parts import connected_parts, in_words
from dsmd_mpi.network.phases import Phases

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

MAX_LINKS = 10_000_000
#: Bytes per link on rank 0 while the network is planned.
LINK_BYTES = 400.0
#: Wide enough for weights typed with six digits, such as 0.333333.
TOLERANCE = 1e-5
#: The most by which printing with five digits, as in 0.1429, changes a weight.
PRINTING = 5e-5


class BadWeights(InputError):
    """The links may be sound, but their values cannot be mixing weights."""

    def __init__(self, name: str, cause: str, hint: str = "") -> None:
        super().__init__(f"{name}: {cause}. {hint}".rstrip(". "))
        self.cause = cause


@dataclass(frozen=True)
class Links:
    """Links as a user or a generator lists them: unchecked, and perhaps repeated."""

    source: Indices
    target: Indices
    weight: Array | None = None
    phase: Indices | None = None
    #: The number of phases, if those with no link are rounds too.
    period: int | None = None


@dataclass(frozen=True)
class Network:
    """The agents' links, with their weights in each phase."""

    name: str
    agents: int
    source: Indices
    target: Indices
    phases: Phases
    directed: bool
    #: The weights are only column-stochastic, so each agent carries a mass.
    push_sum: bool
    positions: Array | None = None
    #: None where the agents are simply 0, 1, 2, …
    names: list[str] | None = None
    #: For a contact trace: a round's length, in words.
    slot: str | None = None
    has_given_weights: bool = False

    @property
    def weight(self) -> Array:
        """(phase, link): the fraction of the source's z that the target gets."""
        return self.phases.dense()

    def name_of(self, agent: int) -> str:
        return str(agent) if self.names is None else self.names[agent]

    def arcs(self) -> tuple[Indices, Indices, Indices]:
        """Sender, receiver and link number of each direction of each link."""
        link = np.arange(len(self.source))
        if self.directed:
            return self.source, self.target, link
        ends = self.source, self.target
        return np.concatenate(ends), np.concatenate(ends[::-1]), np.tile(link, 2)

    def adjacency(self, weight: Array | None = None) -> "csr_matrix":
        """A sparse matrix with each link's weight at (receiver, sender)."""
        from scipy import sparse

        sender, receiver, link = self.arcs()
        values = np.ones(len(link)) if weight is None else weight[link]
        return sparse.csr_matrix((values, (receiver, sender)), shape=(self.agents, self.agents))

    def matrix(self, phase: int, activity: float = 1.0) -> "csr_matrix":
        """The expected P(t) in a phase when each link is active with probability `activity`."""
        from scipy import sparse

        links = self.adjacency(activity * self.phases.at(phase + 1))
        return links + sparse.diags(1 - np.asarray(links.sum(axis=0)).ravel())

    def dense_matrix(self, phase: int, activity: float = 1.0) -> Array:
        sender, receiver, link = self.arcs()
        links = np.zeros((self.agents, self.agents))
        links[receiver, sender] = activity * self.phases.at(phase + 1)[link]
        return links + np.diag(1 - links.sum(axis=0))

    def turns(self) -> tuple[Indices, Indices, Indices]:
        """A turn is an agent in a phase in which it has a link, as phase × agents + agent.

        Gives the turns, and the indices among them of each entry's source and target.
        """
        link, first = self.phases.link, self.phases.phase * self.agents
        ends = np.concatenate([first + self.source[link], first + self.target[link]])
        size = self.phases.period * self.agents
        if size > 16 * len(ends):
            turns, places = np.unique(ends, return_inverse=True)
        else:  # marking them is faster than sorting them
            is_turn = np.zeros(size, bool)
            is_turn[ends] = True
            turns, places = np.flatnonzero(is_turn), is_turn.cumsum()[ends] - 1
        return turns, places[: len(link)], places[len(link) :]

    def loads(self) -> "Loads":
        turns, source, target = self.turns()
        weight = self.phases.weight
        if self.directed:
            given, received = (np.bincount(x, weight, len(turns)) for x in (source, target))
        else:
            ends = np.append(source, target)
            given = received = np.bincount(ends, np.tile(weight, 2), len(turns))
        return Loads(turns, source, target, given.astype(float), received.astype(float))

    def is_balanced(self) -> bool:
        """Whether every agent receives as much weight as it gives, in every phase."""
        loads = self.loads()
        return bool(np.abs(loads.received - loads.given).max(initial=0) <= 1e-12)

    def checksum(self, is_dense: bool = True) -> int:
        weights = (self.weight,) if is_dense else self.phases[:3]
        return checksum(self.source, self.target, *weights)


class Loads(NamedTuple):
    """`Network.turns`, with the weight that the agent gives and receives in each."""

    turns: Indices
    source: Indices
    target: Indices
    given: Array
    received: Array


def make_network(
    name: str,
    agents: int,
    links: Links,
    directed: bool,
    first_id: int = 0,
    names: list[str] | None = None,
    connected: bool = True,
    by_phase: bool = False,
) -> Network:
    """Check the links and give them weights. Without `names`, agents count from `first_id`.

    With `by_phase`, the degrees in the weights count only the links of each phase.
    """
    if names is None and first_id:
        names = [str(first_id + agent) for agent in range(agents)]
    if names is not None and all(text == str(agent) for agent, text in enumerate(names)):
        names = None
    given = np.ones(len(links.source)) if links.weight is None else links.weight
    if len(bad := given[~((given >= 0) & (given <= 1))]):
        raise BadWeights(name, f"mixing weights lie between 0 and 1, and {bad[0]:g} does not")
    source, target = links.source, links.target
    phase, period = np.zeros_like(source) if links.phase is None else links.phase, links.period
    if period is None and links.phase is not None:
        distinct, phase = np.unique(phase, return_inverse=True)
        period = len(distinct)
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    loop = source == target
    used = ~loop & (given > 0)
    pairs, link = np.unique((source * agents + target)[used], return_inverse=True)
    count, given = max(1, len(pairs)), given[used]
    entries, entry = np.unique(phase[used] * count + link, return_inverse=True)
    weight = np.zeros(len(entries))
    weight[entry] = given
    phases = Phases.of(*divmod(entries, count), weight, period or 1, len(pairs))
    push_sum = directed and links.weight is None
    network = Network(name, agents, *divmod(pairs, agents), phases, directed, push_sum, names=names)
    if len(clash := np.flatnonzero(weight[entry] != given)):
        i, j = map(network.name_of, divmod(pairs[link[clash[0]]], agents))
        hint = "" if directed else "If the links are one-way, add --directed"
        raise BadWeights(name, f"the link between {i} and {j} has two different weights", hint)
    if connected:
        _require_connected(network)
    if links.weight is None:
        return replace(network, phases=phases._replace(weight=_default_weights(network, by_phase)))
    _require_doubly_stochastic(network, (phase * agents + source)[loop], links.weight[loop])
    return replace(network, has_given_weights=True)


def _default_weights(network: Network, by_phase: bool) -> Array:
    """Metropolis weights on two-way links; on one-way links a sender splits its z evenly."""
    if network.directed or by_phase:
        _, source, target, degree, _ = network.loads()
    else:
        degree = np.bincount(network.arcs()[0], minlength=network.agents).astype(float)
        source, target = network.source[network.phases.link], network.target[network.phases.link]
    if network.directed:
        return 1 / (1 + degree[source])
    return 1 / (1 + np.maximum(degree[source], degree[target]))


def parts_of(network: Network) -> Indices:
    """For each agent, the number of the part in which all can reach each other."""
    return connected_parts(network.agents, network.source, network.target, network.directed)


def _require_connected(network: Network) -> None:
    part = parts_of(network)
    if not part.any():
        return
    fault = "not strongly connected" if network.directed else "disconnected"
    raise InputError(
        f"{network.name}: the graph is {fault}, so the agents can never agree. It has "
        f"{in_words(part, network.name_of)}. "
        f"--largest-part with --agents {np.bincount(part).max()} keeps the largest"
    )


def _require_doubly_stochastic(network: Network, looped: Indices, kept: Array) -> None:
    """`looped` lists the turns with a self-loop, and `kept` those self-loops' weights."""
    loads = network.loads()
    turns = np.union1d(loads.turns, looped)
    given, received = np.zeros((2, len(turns)))
    places = turns.searchsorted(loads.turns)
    given[places], received[places] = loads.given, loads.received
    own = np.maximum(1 - given, 0)
    own[turns.searchsorted(looped)] = kept
    if network.directed:
        hint = "With --link-values ignore, --directed uses push-sum, which needs no balance"
    else:
        hint = "--link-values ignore has valid ones chosen, and --directed makes links one-way"

    def named(place: int) -> tuple[str, str]:
        phase, agent = divmod(int(turns[place]), network.agents)
        return network.name_of(agent), f" in phase {phase}" if network.phases.period > 1 else ""

    # Only the diagonal is mended, so one-way weights must be balanced as they are.
    terms = np.ones(len(turns))
    np.add.at(terms, places[np.append(loads.source, loads.target)], 1)
    is_balanced = np.abs(given - received).max(initial=0) <= TOLERANCE
    room = np.minimum(PRINTING * terms, 0.01) if is_balanced else TOLERANCE
    for verb, linked in ("gives", given), ("receives", received):
        total = linked + own
        if np.any(excess := np.abs(total - 1) > room):
            agent, where = named(place := int((np.abs(total - 1) * excess).argmax()))
            cause = f"agent {agent} {verb} {total[place]:.6g} in all{where}, not 1"
            raise BadWeights(network.name, f"the weights are not doubly stochastic: {cause}", hint)
        if linked.max(initial=0) > 1 - 1e-12:
            agent, where = named(int(linked.argmax()))
            raise BadWeights(
                network.name,
                f"agent {agent} keeps no weight on itself{where}, so the iterates may swap for "
                "ever and never agree",
                hint,
            )
    if (off := np.abs(given + own - 1).max(initial=0)) > TOLERANCE:
        note(
            f"{network.name}: its weights add up to 1 only within {off:.1g}, as if rounded for "
            "printing. Each agent's own weight was mended"
        )

"""The base graph with its weights. Only rank 0 ever holds all of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dsmd_mpi.core.arrays import Array, Indices, checksum
from dsmd_mpi.core.errors import InputError, some

MAX_LINKS = 10_000_000
MAX_PHASE_ENTRIES = 100_000_000
#: Wide enough for weights typed with six digits, such as 0.333333.
TOLERANCE = 1e-5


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


@dataclass(frozen=True)
class Network:
    """The agents' links, with their weights in each phase."""

    name: str
    agents: int
    source: Indices
    target: Indices
    #: (phase, link): the share of the source's z that the target gets; 0 outside the link's phases.
    weight: Array
    directed: bool
    #: The weights are only column-stochastic, so each agent carries a mass.
    push_sum: bool
    positions: Array | None = None
    #: None where the agents are simply 0, 1, 2, …
    names: list[str] | None = None

    def name_of(self, agent: int) -> str:
        return str(agent) if self.names is None else self.names[agent]

    def arcs(self) -> tuple[Indices, Indices, Indices]:
        """Sender, receiver and link number of each direction of each link."""
        link = np.arange(len(self.source))
        if self.directed:
            return self.source, self.target, link
        ends = self.source, self.target
        return np.concatenate(ends), np.concatenate(ends[::-1]), np.tile(link, 2)

    def adjacency(self, weight: Array | None = None) -> sparse.csr_matrix:
        """A sparse matrix with each link's weight at (receiver, sender)."""
        sender, receiver, link = self.arcs()
        values = np.ones(len(link)) if weight is None else weight[link]
        return sparse.csr_matrix((values, (receiver, sender)), shape=(self.agents, self.agents))

    def matrix(self, phase: int, activity: float = 1.0) -> sparse.csr_matrix:
        """The expected P(t) in a phase when each link is active with probability `activity`."""
        links = self.adjacency(activity * self.weight[phase])
        return links + sparse.diags(1 - np.asarray(links.sum(axis=0)).ravel())

    def self_weights(self) -> Array:
        """(phase, agent): the diagonal of P(t) when every link of the phase is active."""
        sender, _, link = self.arcs()
        return np.array([1.0 - np.bincount(sender, row[link], self.agents) for row in self.weight])

    def is_balanced(self) -> bool:
        """Whether every agent receives as much weight as it gives, in every phase."""
        _, receiver, link = self.arcs()
        received = [np.bincount(receiver, row[link], self.agents) for row in self.weight]
        return bool(np.abs(received + self.self_weights() - 1).max() <= 1e-12)

    def checksum(self) -> int:
        return checksum(self.source, self.target, self.weight)


def make_network(
    name: str,
    agents: int,
    links: Links,
    directed: bool,
    first_id: int = 0,
    names: list[str] | None = None,
    connected: bool = True,
) -> Network:
    """Check the links and give them weights. Without `names`, agents count from `first_id`."""
    if names is None and first_id:
        names = [str(first_id + agent) for agent in range(agents)]
    if names is not None and all(text == str(agent) for agent, text in enumerate(names)):
        names = None
    if links.weight is not None:
        for value in links.weight[~((links.weight >= 0) & (links.weight <= 1))][:1]:
            raise BadWeights(name, f"mixing weights lie between 0 and 1, and {value:g} does not")
    source, target = links.source, links.target
    phase = np.zeros_like(source) if links.phase is None else links.phase
    phases = int(phase.max(initial=0)) + 1
    if len(np.unique(phase)) != phases and len(phase):
        raise InputError(
            f"{name}: phases must count 0, 1, 2, … without a gap, but are {some(np.unique(phase))}"
        )
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    loop = source == target
    pairs, link = np.unique((source * agents + target)[~loop], return_inverse=True)
    if phases * max(len(pairs), agents) > MAX_PHASE_ENTRIES:
        raise InputError(f"{name}: phases × links is over the limit of {MAX_PHASE_ENTRIES:,}")
    weight = np.zeros((phases, len(pairs)))
    given = np.ones(len(link)) if links.weight is None else links.weight[~loop]
    weight[phase[~loop], link] = given
    clash = np.flatnonzero(weight[phase[~loop], link] != given)
    used = weight.any(axis=0)
    push_sum = directed and links.weight is None
    ends = divmod(pairs[used], agents)
    network = Network(name, agents, *ends, weight[:, used], directed, push_sum, names=names)
    if len(clash):
        i, j = map(network.name_of, divmod(pairs[link[clash[0]]], agents))
        hint = "" if directed else "If the links are one-way, add --directed"
        raise BadWeights(name, f"the link between {i} and {j} has two different weights", hint)
    if connected:
        _require_connected(network)
    if links.weight is None:
        return replace(network, weight=_default_weights(network))
    diagonal = network.self_weights()
    diagonal[phase[loop], source[loop]] = links.weight[loop]
    _require_doubly_stochastic(network, diagonal)
    return network


def _default_weights(network: Network) -> Array:
    """Metropolis weights on two-way links; on one-way links a sender splits its z evenly."""
    source, target, present = network.source, network.target, network.weight
    if network.directed:
        degree = np.array([np.bincount(source, row, network.agents) for row in present])
        return present / (1 + degree[:, source])
    degree = np.bincount(network.arcs()[0], minlength=network.agents)
    return present / (1 + np.maximum(degree[source], degree[target]))


def parts_of(network: Network) -> Indices:
    """For each agent, the number of the part in which all can reach each other."""
    return connected_components(network.adjacency(), connection="strong")[1]


def _require_connected(network: Network) -> None:
    part = parts_of(network)
    if (count := int(part.max()) + 1) == 1:
        return
    smallest = np.argsort(np.bincount(part), kind="stable")[:6]
    members = [np.flatnonzero(part == k) for k in smallest]
    parts = [f"{{{some(map(network.name_of, own.tolist()), 60)}}}" for own in members]
    fault = "not strongly connected" if network.directed else "disconnected"
    raise InputError(
        f"{network.name}: the graph is {fault}, so the agents can never agree. It has {count} "
        f"parts: {' and '.join(parts)}{' and more' if count > len(parts) else ''}"
    )


def _require_doubly_stochastic(network: Network, diagonal: Array) -> None:
    sender, receiver, link = network.arcs()
    if network.directed:
        hint = "With --link-values ignore, --directed uses push-sum, which needs no balance"
    else:
        hint = "--link-values ignore has valid ones chosen, and --directed makes links one-way"
    for phase, (row, own) in enumerate(zip(network.weight, diagonal, strict=True)):
        where = f" in phase {phase}" if len(diagonal) > 1 else ""
        for verb, ends in ("gives", sender), ("receives", receiver):
            linked = np.bincount(ends, row[link], network.agents)
            total = linked + np.maximum(own, 0)
            agent = int(np.abs(total - 1).argmax())
            if abs(total[agent] - 1) > TOLERANCE:
                raise BadWeights(
                    network.name,
                    f"the weights are not doubly stochastic: agent {network.name_of(agent)} "
                    f"{verb} {total[agent]:.6g} in all{where}, not 1",
                    hint,
                )
            if linked.max() > 1 - 1e-12:
                raise BadWeights(
                    network.name,
                    f"agent {network.name_of(int(linked.argmax()))} keeps no weight on itself"
                    f"{where}, so the iterates may swap for ever and never agree",
                    hint,
                )

"""The base graph with its weights. Only rank 0 ever holds all of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dsmd_mpi.core.arrays import Array, Indices, checksum
from dsmd_mpi.core.errors import InputError, some

MAX_LINKS = 10_000_000
MAX_PHASE_ENTRIES = 100_000_000
#: Wide enough for weights typed with six digits, such as 0.333333.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Links:
    """Links as a user or a generator lists them: unchecked, and perhaps repeated."""

    source: Indices
    target: Indices
    weight: Array | None = None
    phase: Indices | None = None


@dataclass(frozen=True)
class Network:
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

    def arcs(self) -> tuple[Indices, Indices, Indices]:
        """Sender, receiver and link number of each direction of each link."""
        link = np.arange(len(self.source))
        if self.directed:
            return self.source, self.target, link
        ends = self.source, self.target
        return np.concatenate(ends), np.concatenate(ends[::-1]), np.tile(link, 2)

    def adjacency(self, weight: Array | None = None) -> Any:
        """A sparse matrix with each link's weight at (receiver, sender)."""
        sender, receiver, link = self.arcs()
        values = np.ones(len(link)) if weight is None else weight[link]
        return sparse.csr_matrix((values, (receiver, sender)), shape=(self.agents, self.agents))

    def matrix(self, phase: int, activity: float = 1.0) -> Any:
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
    name: str, agents: int, links: Links, directed: bool, first_id: int = 0
) -> Network:
    """Check the links and give them weights. Messages number the agents from `first_id`."""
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
    if len(clash):
        i, j = np.add(divmod(pairs[link[clash[0]]], agents), first_id)
        hint = "" if directed else ". If the links are one-way, add --directed"
        raise InputError(f"{name}: the link between {i} and {j} has two different weights{hint}")
    used = weight.any(axis=0)
    push_sum = directed and links.weight is None
    network = Network(
        name, agents, *divmod(pairs[used], agents), weight[:, used], directed, push_sum
    )
    _require_connected(network, first_id)
    if links.weight is None:
        return replace(network, weight=_default_weights(network))
    diagonal = network.self_weights()
    diagonal[phase[loop], source[loop]] = links.weight[loop]
    _require_doubly_stochastic(network, diagonal, first_id)
    return network


def _default_weights(network: Network) -> Array:
    """Metropolis weights on two-way links; on one-way links a sender splits its z evenly."""
    source, target, present = network.source, network.target, network.weight
    if network.directed:
        degree = np.array([np.bincount(source, row, network.agents) for row in present])
        return present / (1 + degree[:, source])
    degree = np.bincount(network.arcs()[0], minlength=network.agents)
    return present / (1 + np.maximum(degree[source], degree[target]))


def _require_connected(network: Network, first_id: int) -> None:
    count, part = connected_components(network.adjacency(), connection="strong")
    if count == 1:
        return
    smallest = np.argsort(np.bincount(part), kind="stable")[:6]
    parts = [f"{{{some(np.flatnonzero(part == k) + first_id, 60)}}}" for k in smallest]
    fault = "not strongly connected" if network.directed else "disconnected"
    raise InputError(
        f"{network.name}: the graph is {fault}, so the agents can never agree. It has {count} "
        f"parts: {' and '.join(parts)}{' and more' if count > len(parts) else ''}"
    )


def _require_doubly_stochastic(network: Network, diagonal: Array, first_id: int) -> None:
    sender, receiver, link = network.arcs()
    if network.directed:
        hint = "Without a weight column, --directed uses push-sum, which needs no balance"
    else:
        hint = "Remove the weights to have valid ones chosen, or add --directed for one-way links"
    for phase, (row, own) in enumerate(zip(network.weight, diagonal, strict=True)):
        where = f" in phase {phase}" if len(diagonal) > 1 else ""
        for verb, ends in ("gives", sender), ("receives", receiver):
            linked = np.bincount(ends, row[link], network.agents)
            total = linked + np.maximum(own, 0)
            agent = int(np.abs(total - 1).argmax())
            if abs(total[agent] - 1) > TOLERANCE:
                raise InputError(
                    f"{network.name}: the weights are not doubly stochastic: agent "
                    f"{agent + first_id} {verb} {total[agent]:.6g} in all{where}, not 1. {hint}"
                )
            if linked.max() > 1 - 1e-12:
                raise InputError(
                    f"{network.name}: agent {linked.argmax() + first_id} keeps no weight on itself"
                    f"{where}, so the iterates may swap for ever and never agree. {hint}"
                )

"""What the network means for a run: how fast it mixes, and the constants of Assumption 1."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dsmd_mpi.core.arrays import Mask
from dsmd_mpi.core.facts import NetworkFacts, Window
from dsmd_mpi.network.graph import Network
from dsmd_mpi.network.schedules import (
    AllLinks,
    HalfLinks,
    LinkQuery,
    LinkSchedule,
    RandomLinks,
    activity,
    follows,
)

#: Up to this many, all eigenvalues take less time than the power method's steps.
DENSE_AGENTS = 500
POWER_STEPS = 200
#: More would swell the results, and could not be told apart in a picture.
PICTURED_LINKS = 3000
#: The most (exchange, link, realization) entries that the search for B looks at.
WINDOW_BUDGET = 40_000_000


def whole(network: Network, realizations: int, seed: int) -> LinkQuery:
    total = len(network.source)
    return LinkQuery(np.arange(total), network.source, network.target, total, realizations, seed)


def describe(network: Network, schedule: LinkSchedule, gossip: int, seed: int) -> NetworkFacts:
    """The facts about a network that a results file keeps."""
    links = len(network.source)
    self_weight = float(network.self_weights().min())
    fixed_links, chance = follows(schedule, AllLinks), _activity(network, schedule, seed)
    facts: NetworkFacts = {
        "name": network.name,
        "agents": network.agents,
        "links": links,
        "phases": len(network.weight),
        "schedule": schedule.name,
        "periodic": fixed_links,
        "directed": network.directed,
        "push_sum": network.push_sum,
        "doubly_stochastic": not network.push_sum or (fixed_links and network.is_balanced()),
        "self_weight": self_weight,
        # K exchanges act as one matrix, whose entries are products of K weights.
        "xi": float(network.weight[network.weight > 0].min(initial=self_weight)) ** gossip,
        "mixing_rate": mixing_rate(network, chance) ** gossip,
        "mixing_rate_estimated": network.agents > DENSE_AGENTS,
    }
    if not network.directed:
        facts["activity"] = min(1.0, chance * gossip / len(network.weight))
        facts["least_eigenvalue"] = least_eigenvalue(network)
    if network.names is not None:
        facts["names"] = network.names
    if links <= PICTURED_LINKS:
        facts["pairs"] = np.column_stack([network.source, network.target]).tolist()
        facts["positions"] = None if network.positions is None else network.positions.tolist()
    return facts


def _activity(network: Network, schedule: LinkSchedule, seed: int) -> float:
    """The chance that a link is active in its phase."""
    links = len(network.source)
    if follows(schedule, AllLinks) or not links:
        return 1.0
    if follows(schedule, HalfLinks):
        return (links + 1) // 2 / links
    if isinstance(schedule, RandomLinks) and follows(schedule, RandomLinks):
        return schedule.probability
    rounds = np.arange(1, 2 + min(255, 2**20 // links))
    return float(activity(schedule, whole(network, 1, seed), rounds, np.ones((1, 1), bool)).mean())


def least_eigenvalue(network: Network) -> float:
    """No symmetric P(t) has one below this. Fewer active links only raise it."""
    matrices = [network.matrix(phase) for phase in range(len(network.weight))]
    if network.agents <= DENSE_AGENTS:
        return min(float(np.linalg.eigvalsh(matrix.toarray())[0]) for matrix in matrices)
    kept = np.array([matrix.diagonal() for matrix in matrices])
    return float((kept[:, network.source] + kept[:, network.target]).min()) - 1


def mixing_rate(network: Network, chance: float) -> float:
    """The factor by which the expected P(t) shrinks disagreement in one exchange.

    Large networks get a power iteration from the distances to a far agent, in linear time.
    """
    m = network.agents
    matrices = [network.matrix(phase, chance) for phase in range(len(network.weight))]
    if m <= DENSE_AGENTS:
        product = np.eye(m) - 1 / m
        for matrix in matrices:
            product = matrix @ product
        radius = np.abs(np.linalg.eigvals(product)).max()
        return min(1.0, float(radius) ** (1 / len(matrices))) if radius > 1e-12 else 0.0
    links = network.adjacency()
    x = np.zeros(m)
    for _ in range(2):
        x = csgraph.dijkstra(links, directed=False, indices=int(x.argmax()), unweighted=True)
    if np.isinf(x).any():  # a network that follows from names may have several parts
        return 1.0
    periods = max(2, POWER_STEPS // len(matrices))
    factors = []
    for step in range(periods * len(matrices) + 1):
        x -= x.mean()
        factors.append(math.sqrt(x @ x))
        if factors[-1] < 1e-12:
            return 0.0
        x = matrices[step % len(matrices)] @ (x / factors[-1])
    return min(1.0, math.exp(np.log(factors[-(periods // 2) * len(matrices) :]).mean()))


def connecting_window(
    network: Network, schedule: LinkSchedule, query: LinkQuery, rounds: int, gossip: int
) -> Window:
    """B as this run saw it, with the number of rounds and realizations that were examined.

    B is the least length for which the links of rounds sB+1 … (s+1)B connect the network,
    for every s and in every realization.
    """
    phases = len(network.weight)
    if follows(schedule, AllLinks):
        query, rounds = replace(query, realizations=1), phases * phases
    per_round = max(1, query.total * gossip)
    rounds = min(rounds, max(64, WINDOW_BUDGET // per_round)) if phases > 1 or rounds > 1 else 1
    realizations = min(query.realizations, max(1, WINDOW_BUDGET // (per_round * rounds)))
    query = replace(query, realizations=realizations)

    seen = np.empty((realizations, rounds, query.total), bool)
    chunk = max(1, 2**17 // (per_round * realizations))
    for start in range(0, rounds, chunk):
        count = min(chunk, rounds - start)
        exchanges = np.arange(start * gossip, (start + count) * gossip) + 1
        active = activity(schedule, query, exchanges, network.weight > 0)
        active = active.reshape(count, gossip, query.total, realizations)
        seen[:, start : start + count] = active.transpose(3, 0, 1, 2).any(axis=2)

    def works(length: int) -> bool:
        spans = seen[:, : rounds // length * length]
        spans = spans.reshape(realizations, rounds // length, length, query.total)
        few = max(1, 2**12 // max(1, query.total))  # most lengths already fail on these
        return _all_connected(network, spans[0, :few]) and all(
            _all_connected(network, span) for span in spans
        )

    window = next(filter(works, range(1, rounds + 1)), None) if works(rounds) else None
    return {"B": window, "B_rounds": rounds, "B_realizations": realizations}


def _all_connected(network: Network, windows: Mask) -> bool:
    """Whether the links of each of `windows` (window, round, link) connect the agents strongly."""
    unions = np.logical_or.reduce(windows, axis=1)
    unions = unions[~unions.all(axis=1)]
    if not len(unions):
        return True
    if unions.sum(axis=1).min() < network.agents - 1:
        return False
    window, link = np.nonzero(unions)
    size, shift = len(unions) * network.agents, window * network.agents
    ends = shift + network.source[link], shift + network.target[link]
    graph = sparse.csr_matrix((np.ones(len(link), bool), ends), shape=(size, size))
    return csgraph.connected_components(graph, network.directed, "strong")[0] == len(unions)

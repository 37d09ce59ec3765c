"""What the network means for a run, and the constants of Assumption 1."""

from dataclasses import replace

import numpy as np

from dsmd_mpi.core.arrays import Indices, Mask
from dsmd_mpi.core.facts import ConnectivityFacts, NetworkFacts, TraceFacts
from dsmd_mpi.core.guard import overrides
from dsmd_mpi.network.graph import Network
from dsmd_mpi.network.parts import connected_parts
from dsmd_mpi.network.rates import (
    halving_rounds,
    is_estimated,
    least_eigenvalue,
    longest_halving,
    mixing_rate,
)
from dsmd_mpi.network.schedules import (
    AllLinks,
    HalfLinks,
    LinkQuery,
    LinkSchedule,
    RandomLinks,
    activity,
    follows,
)

#: Limits on what is stored for figures. More would bloat the results and be unreadable.
PICTURED_LINKS, PICTURED_AGENTS, PICTURED_STRETCHES = 3000, 500, 240
#: The most (exchange, link, realization) entries that the search for B looks at.
WINDOW_BUDGET = 40_000_000


def whole(network: Network, realizations: int, seed: int) -> LinkQuery:
    total = len(network.source)
    return LinkQuery(np.arange(total), network.source, network.target, total, realizations, seed)


def describe(network: Network, schedule: LinkSchedule, gossip: int, seed: int) -> NetworkFacts:
    """The facts about a network that a results file keeps."""
    links, phases, loads = len(network.source), network.phases, network.loads()
    self_weight = 1 - float(loads.given.max(initial=0))
    each = gossip if network.slot else 1  # a slot has a phase for each of its exchanges
    fixed_links, chance = follows(schedule, AllLinks), _activity(network, schedule, seed)
    facts: NetworkFacts = {
        "name": network.name,
        "agents": network.agents,
        "links": links,
        "phases": phases.period // each,
        "schedule": schedule.name,
        "periodic": fixed_links,
        "directed": network.directed,
        "push_sum": network.push_sum,
        "doubly_stochastic": not network.push_sum or (fixed_links and network.is_balanced()),
        "self_weight": self_weight,
        # K exchanges act as one matrix, whose entries are products of K weights.
        "xi": float(phases.weight.min(initial=self_weight)) ** gossip,
        "mixing_rate": mixing_rate(network, chance) ** gossip,
        "mixing_rate_estimated": is_estimated(network),
        "largest_degree": int(np.bincount(network.arcs()[1]).max(initial=0)),
    }
    if not network.directed:
        facts["activity"] = min(1.0, chance * gossip / phases.period)
        facts["takes_turns"] = phases.period > each or overrides(type(schedule), "active")
        facts["least_eigenvalue"] = least_eigenvalue(network, loads)
    if network.slot or phases.period > 1:
        phase, agent = divmod(loads.turns, network.agents)
        first = phase % each == 0
        facts["trace"] = _contacts(network, phase[first] // each, agent[first], facts["phases"])
        facts["timed"] = bool(network.slot)
        facts["bursty"] = bool(network.slot and max(facts["trace"]["alone"]))
    if network.slot:
        _add_halving(facts, network, chance, each)
    if network.names is not None:
        facts["names"] = network.names
    if links <= PICTURED_LINKS:
        facts["pairs"] = np.column_stack([network.source, network.target]).tolist()
        facts["positions"] = None if network.positions is None else network.positions.tolist()
    return facts


def _add_halving(facts: NetworkFacts, network: Network, chance: float, gossip: int) -> None:
    """Of a trace, where the rate over a whole pass may say little about any stretch of it."""
    rounds = halving_rounds(facts["mixing_rate"])
    if rounds is None:
        return
    if rounds < facts["phases"]:
        rounds = max(rounds, max(facts["trace"]["alone"]) + 1)
        if not network.push_sum:
            rounds = max(rounds, -(-longest_halving(network, chance) // gossip))
    facts["halving"] = rounds
    if not facts["mixing_rate"] and rounds > 1:
        facts["mixing_rate"] = 0.5 ** (1 / rounds)


def _contacts(network: Network, slot: Indices, agent: Indices, slots: int) -> TraceFacts:
    """Contact statistics, from the (slot, agent) pairs that have a link, sorted by time."""
    m, order = network.agents, np.argsort(agent, kind="stable")
    slot, agent = slot[order], agent[order]
    # An agent's last contact is followed by its first one in the next cycle.
    following, first = np.roll(slot, -1), np.flatnonzero(np.diff(agent, prepend=-1))
    following[np.roll(first, -1) - 1] = slot[first] + slots
    alone = np.full(m, slots)
    if len(first):
        alone[agent[first]] = np.maximum.reduceat(following - slot - 1, first)
    facts: TraceFacts = {"slot": network.slot, "alone": alone.tolist(), "contact": []}
    if m <= PICTURED_AGENTS:
        count = min(slots, PICTURED_STRETCHES)
        linked = np.bincount(agent * count + slot * count // slots, minlength=m * count)
        shares = linked.reshape(m, count) / np.bincount(np.arange(slots) * count // slots)
        facts["contact"] = np.ceil(100 * shares).astype(int).tolist()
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
    return float(activity(schedule, whole(network, 1, seed), rounds, None).mean())


def connecting_window(
    network: Network, schedule: LinkSchedule, query: LinkQuery, rounds: int, gossip: int
) -> ConnectivityFacts:
    """The observed B, with the number of rounds and realizations that were examined.

    B is the least length for which the links of rounds sB+1 … (s+1)B connect the network,
    for every s and in every realization. A long cycle gets its own length, which always does.
    """
    phases, per_round = network.phases.period, max(1, query.total * gossip)
    if follows(schedule, AllLinks):
        query, rounds = replace(query, realizations=1), phases * phases
        if phases > 1 and rounds * max(per_round, 500) > WINDOW_BUDGET:
            length = -(-phases // gossip)
            is_whole = _all_connected(network, np.ones((1, 1, query.total), bool))
            return {"B": length if is_whole else None, "B_rounds": length, "B_realizations": 1}
    rounds = min(rounds, max(64, WINDOW_BUDGET // per_round)) if phases > 1 or rounds > 1 else 1
    realizations = min(query.realizations, max(1, WINDOW_BUDGET // (per_round * rounds)))
    query = replace(query, realizations=realizations)

    seen = np.empty((realizations, rounds, query.total), bool)
    chunk = max(1, 2**17 // (per_round * realizations))
    for start in range(0, rounds, chunk):
        count = min(chunk, rounds - start)
        exchanges = np.arange(start * gossip, (start + count) * gossip) + 1
        active = activity(schedule, query, exchanges, network.phases)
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
    return bool(connected_parts(size, *ends, network.directed).max() + 1 == len(unions))

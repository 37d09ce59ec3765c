"""From a study's options to its network and each rank's part of it, on rank 0."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.errors import InputError, counted
from dsmd_mpi.core.facts import NetworkFacts, Window
from dsmd_mpi.network import chebyshev, diagnostics, partition
from dsmd_mpi.network.catalogue import GRAPH_NAMES
from dsmd_mpi.network.drafts import finish
from dsmd_mpi.network.graph import MAX_LINKS, Links, Network, make_network
from dsmd_mpi.network.local_graph import LocalGraph
from dsmd_mpi.network.named import ONE_WAY, draft_of, named_links
from dsmd_mpi.network.schedules import AllLinks, follows
from dsmd_mpi.problems.base import Source
from dsmd_mpi.readers.graphs import read_graph, read_places
from dsmd_mpi.study.config import Study


class Plan(NamedTuple):
    """The whole network and what is known of it, which only rank 0 has."""

    network: Network
    facts: NetworkFacts
    #: How a user's graph was read.
    reading: list[str]

    def brief(self) -> NetworkFacts:
        """The facts that every rank gets: none that grow with the network."""
        facts = self.facts.copy()
        for name in ("pairs", "positions", "names"):
            facts.pop(name, None)  # type: ignore[misc]
        return facts

    def window(self, study: Study, rounds: int) -> Window:
        links = diagnostics.whole(self.network, study.realization_count, study.seed)
        schedule = study.schedule()
        return diagnostics.connecting_window(self.network, schedule, links, rounds, study.gossip)


def plan_network(
    study: Study, ranks: int, keep_order: bool, source: Source | None = None
) -> tuple[Plan, list[LocalGraph]]:
    reading: list[str] = []
    if (network := source.default_network() if source else None) is None:
        network, reading = _checked_graph(study, not (source and source.may_be_disconnected))
    owner = partition.assign(network, ranks, keep_order)
    facts = diagnostics.describe(network, study.schedule(), study.gossip, study.seed)
    if study.chebyshev:
        facts["roots"], facts["mixing_rate"] = chebyshev.accelerate(
            network, facts["periodic"], study.gossip
        )
    if study.swaps:
        _require_room_for_swaps(network, study.swaps)
    local_graphs = partition.cut(network, owner, study.realization_count, study.seed)
    return Plan(network, facts, reading), local_graphs


def _require_room_for_swaps(network: Network, flag: str) -> None:
    if network.directed:
        raise InputError(f"{flag} swaps over two-way links, and {network.name} has one-way ones")
    at_once = replace(network, weight=network.weight.max(axis=0, keepdims=True))
    if at_once.self_weights().min() <= 0:
        raise InputError(
            f"with {flag} the phases of {network.name} overlap, and together their weights "
            "leave an agent none of its own. Use --link-values ignore"
        )


def build_network(study: Study) -> Network:
    return _checked_graph(study)[0]


def _checked_graph(study: Study, connected: bool = True) -> tuple[Network, list[str]]:
    network, *reading = _base_graph(study, connected)
    given_one_way = network.directed and not network.push_sum
    if given_one_way and not follows(study.schedule(), AllLinks):
        raise InputError(
            f"{network.name}: dropping one-way links would unbalance the given weights. "
            "Use --links all, or --link-values ignore to mix by push-sum"
        )
    return network, reading


def _base_graph(study: Study, connected: bool) -> tuple[Network] | tuple[Network, str]:
    m, graph = study.agent_count, study.graph
    if study.positions is not None:
        return _within_radius(study, study.positions, connected)
    if not isinstance(graph, str):
        draft = draft_of("graph", "a networkx graph", graph)
        return finish(draft, m, study.directed or graph.is_directed(), study.link_values, connected)
    if graph in GRAPH_NAMES:
        directed = study.directed or graph in ONE_WAY
        links = named_links(graph, m, study.degree, study.seed, directed)
        return (make_network(graph, m, links, directed),)
    return finish(
        read_graph(graph, m, study.dialect()), m, study.directed, study.link_values, connected
    )


def _within_radius(study: Study, path: str, connected: bool) -> tuple[Network, str]:
    assert study.radius is not None
    positions, ids = read_places(path, study.agent_count, study.dialect())
    from scipy.spatial import KDTree

    tree = KDTree(positions)
    reach = study.radius * (1 + 1e-12)  # a pair at exactly the radius must survive rounding
    if (tree.count_neighbors(tree, reach) - len(positions)) // 2 > MAX_LINKS:
        raise InputError(f"--radius {study.radius:g} is over the limit of {MAX_LINKS:,} links")
    pairs = tree.query_pairs(reach, output_type="ndarray")
    if study.directed:
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
    name = f"{path} within {study.radius:g}"
    network = make_network(
        name, ids.agents, Links(*pairs.T), study.directed, 0, ids.names, connected
    )
    reading = (
        f"{path}: {counted(positions.shape[1], 'coordinate')} for {ids.agents} agents {ids.order}"
    )
    return replace(network, positions=positions), reading

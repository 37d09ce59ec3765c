"""From a study's options to its network, on rank 0."""

from dataclasses import replace

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.network.graph import MAX_LINKS, Links, Network, make_network
from dsmd_mpi.network.named import ONE_WAY, links_of, named_links
from dsmd_mpi.network.schedules import AllLinks
from dsmd_mpi.readers.graphs import read_links, read_positions
from dsmd_mpi.study.config import GRAPH_NAMES, Study


def build_network(study: Study) -> Network:
    network = _base_graph(study)
    given_one_way = network.directed and not network.push_sum
    if given_one_way and not isinstance(study.schedule(), AllLinks):
        raise InputError(
            f"{network.name}: dropping one-way links would unbalance the given weights. "
            "Use --links all, or leave the weights out to mix by push-sum"
        )
    return network


def _base_graph(study: Study) -> Network:
    m, graph = study.agent_count, study.graph
    if study.positions is not None:
        return _within_radius(study, study.positions)
    if not isinstance(graph, str):
        if len(graph) != m:
            raise InputError(
                f"the graph has {len(graph)} nodes, so pass agents={len(graph)}, not {m}"
            )
        return make_network("graph", m, links_of(graph), study.directed or graph.is_directed())
    if graph in GRAPH_NAMES:
        directed = study.directed or graph in ONE_WAY
        links = named_links(graph, m, study.degree, study.seed, directed)
        return make_network(graph, m, links, directed)
    links, first_id = read_links(graph, m, study.dialect())
    return make_network(graph, m, links, study.directed, first_id)


def _within_radius(study: Study, path: str) -> Network:
    from scipy.spatial import KDTree

    assert study.radius is not None
    positions, first_id = read_positions(path, study.agent_count, study.dialect())
    tree = KDTree(positions)
    reach = study.radius * (1 + 1e-12)  # a pair at exactly the radius must survive rounding
    if (tree.count_neighbors(tree, reach) - len(positions)) // 2 > MAX_LINKS:
        raise InputError(f"--radius {study.radius:g} is over the limit of {MAX_LINKS:,} links")
    pairs = tree.query_pairs(reach, output_type="ndarray")
    if study.directed:
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
    name = f"{path} within {study.radius:g}"
    network = make_network(name, len(positions), Links(*pairs.T), study.directed, first_id)
    return replace(network, positions=positions)

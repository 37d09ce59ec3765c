"""The connected parts of a graph. A small one needs no SciPy, whose import all ranks await."""

from collections.abc import Callable

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import some

#: Up to 20,000 nodes and links, NumPy finishes in less time than importing SciPy takes.
SMALL = 20_000


def connected_parts(size: int, source: Indices, target: Indices, directed: bool) -> Indices:
    """For each node, the number of the part in which all can reach each other."""
    if directed or size + len(source) > SMALL:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        links = sparse.csr_matrix((np.ones(len(source), bool), (source, target)), (size, size))
        return connected_components(links, directed, "strong")[1]
    # Each part joins its least neighbour, until no link is left between two parts.
    least = np.arange(size)
    while np.any((first := least[source]) != (second := least[target])):
        np.minimum.at(least, np.maximum(first, second), np.minimum(first, second))
        while np.any(least[least] != least):
            least = least[least]
    return np.unique(least, return_inverse=True)[1]


def in_words(part: Indices, name_of: Callable[[int], str]) -> str:
    """How many parts there are, and the members of the smallest."""
    count, smallest = int(part.max()) + 1, np.argsort(np.bincount(part), kind="stable")[:6]
    members = [np.flatnonzero(part == k).tolist() for k in smallest]
    parts = [f"{{{some(map(name_of, own), 60)}}}" for own in members]
    return f"{count} parts: {' and '.join(parts)}{' and more' if count > len(parts) else ''}"

"""Short descriptions of users' objects, so that ranks and checkpoints can compare them."""

from numbers import Number
from typing import TYPE_CHECKING, Any
from zlib import crc32

import numpy as np

from dsmd_mpi.core.arrays import checksum
from dsmd_mpi.costs.losses import Loss
from dsmd_mpi.geometry.mirrors import MirrorMap
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.network.catalogue import GivenGraph
from dsmd_mpi.network.schedules import LinkSchedule
from dsmd_mpi.study.values import GivenTable

if TYPE_CHECKING:
    from networkx import Graph


def describe(value: Any) -> str:
    if hasattr(value, "is_directed"):
        return _describe_graph(value)
    if isinstance(value, GivenGraph):
        return _describe_given(value.graph)
    if isinstance(value, GivenTable):
        return _describe_given(value.table)
    if isinstance(value, type):
        changes = getattr(value, "configured", {})
        if not changes and value.__module__ != "configured":
            return value.__qualname__
        settings = [f"{key}={_setting(key, item)}" for key, item in sorted(changes.items())]
        return (
            f"{value.__qualname__}.using({', '.join([repr(vars(value).get('name')), *settings])})"
        )
    if isinstance(value, ConvexSet | MirrorMap | LinkSchedule | Loss):
        settings = [
            f"{name}={item}" if np.ndim(item) == 0 else f"{name}=#{checksum(np.asarray(item)):08x}"
            for name, item in sorted(vars(value).items())
            if not name.startswith("_") and _is_numeric(item)
        ]
        return f"{type(value).__qualname__}({', '.join(settings)})"
    return f"a step rule with η₁ = {float(value(1))!r} and η₁₀₀ = {float(value(100))!r}"


def _setting(key: str, item: object) -> str:
    """Describes a setting that `Method.using` was given."""
    if _is_numeric(item) and np.asarray(item).ndim:
        return f"#{checksum(np.asarray(item)):08x}"
    if isinstance(item, Number | str | None):
        return str(item)
    if key in ("step", "mirror"):
        return describe(item)
    code = getattr(item, "__code__", None)
    if code is None:
        return type(item).__qualname__
    numbers = [x for x in code.co_consts if isinstance(x, Number)]
    return f"{code.co_name}{numbers}"


def _is_numeric(item: object) -> bool:
    if isinstance(item, list | tuple):
        return all(isinstance(entry, Number) for entry in item)
    return isinstance(item, Number) or (isinstance(item, np.ndarray) and item.dtype != object)


def _describe_given(graph: Any) -> str:
    if isinstance(graph, list):
        digest = crc32(" ".join(map(_describe_graph, graph)).encode())
        return f"a list of {len(graph)} graphs #{digest:08x}"
    if hasattr(graph, "tocoo"):
        matrix = graph.tocoo(copy=True)
        matrix.sum_duplicates()
        digest = checksum(matrix.data, np.array([matrix.row, matrix.col], np.int64))
    elif (cells := np.asarray(graph)).dtype.kind in "biuf":
        digest = checksum(cells)
    else:
        digest = crc32(ascii(cells.tolist()).encode())
    return f"{type(graph).__name__} of the shape {graph.shape} #{digest:08x}"


def _describe_graph(graph: "Graph") -> str:
    digest = 0
    for source, target, data in graph.edges(data=True):
        ends = [str(source), str(target)]
        edge = ends if graph.is_directed() else sorted(ends), data.get("weight"), data.get("phase")
        digest += crc32(repr(edge).encode())  # a sum, because the order of edges does not matter
    kind = type(graph).__name__
    return f"{kind} of {len(graph)} nodes and {graph.number_of_edges()} edges #{digest % 2**32:08x}"

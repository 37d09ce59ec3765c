"""Files of links and of positions."""

import os
import re

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError, some, unknown
from dsmd_mpi.core.text import Dialect
from dsmd_mpi.network.catalogue import GRAPH_NAMES
from dsmd_mpi.network.graph import Links
from dsmd_mpi.readers.layout import Known
from dsmd_mpi.readers.reader import read_table
from dsmd_mpi.readers.table import Table

_LINK_COLUMNS = {
    **dict.fromkeys(("source", "src", "from"), "source"),
    **dict.fromkeys(("target", "dst", "to"), "target"),
    "weight": "weight",
    "phase": "phase",
}
_AXIS = re.compile(r"(?:(?:pos|position|loc|location)[ _]?)?([xyz])(?:[^a-z].*)?", re.I)
_ID = re.compile(r".*id|agent|node|sensor|index", re.I)


def _read(path: str, dialect: Dialect, known: Known) -> Table:
    """Without its columns of remarks. An unknown column of numbers may be a misspelt one."""
    table = read_table(path, dialect._replace(header=None), known)
    if list(table.words.get(2, {}).values()) == ["{}"] * len(table.lines):
        table = table.without([2])  # networkx's edge lists end each line so
    strange = [k for k, name in enumerate(table.names) if not known(name)]
    return table.without([k for k in strange if np.isnan(table.numbers[:, k]).all()])


def read_links(path: str, agents: int, dialect: Dialect) -> tuple[Links, int]:
    """The links with agents counted from 0, and the id of the first agent in the file."""
    if not os.path.exists(path) and not re.search(r"[./]", path):
        raise unknown("graph name or file", path, GRAPH_NAMES)
    table = _read(path, dialect, lambda name: name.casefold() in _LINK_COLUMNS)
    roles = [_LINK_COLUMNS.get(name.casefold()) for name in table.names] or _guess_roles(table)
    if None in roles or len(set(roles)) < len(roles) or not {"source", "target"} <= set(roles):
        raise InputError(
            f"{path}: a graph file has the columns source, target, and optionally weight and "
            f"phase, but these are {some(table.names) or table.width}"
        )
    ends = np.column_stack([table.whole(roles.index(end)) for end in ("source", "target")])
    first_id = _first_id(table, ends, agents)
    weight = table.finite([roles.index("weight")])[:, 0] if "weight" in roles else None
    if weight is not None:
        for row in np.flatnonzero((weight < 0) | (weight > 1))[:1]:
            raise table.refuse(
                row, f"doubly stochastic weights lie between 0 and 1, and {weight[row]:g} does not"
            )
    phase = table.whole(roles.index("phase")) if "phase" in roles else None
    return Links(ends[:, 0] - first_id, ends[:, 1] - first_id, weight, phase), first_id


def _guess_roles(table: Table) -> list[str | None]:
    """With no header, phases are told from weights by being whole numbers."""
    extra = table.finite(range(table.width))[:, 2:]
    return ["source", "target"][: table.width] + [
        "weight" if np.any(column % 1) else "phase" for column in extra.T
    ]  # type: ignore[return-value]


def _first_id(table: Table, ids: Indices, agents: int) -> int:
    low, high = int(ids.min()), int(ids.max())
    first = 1 if low >= 1 and high >= agents else 0
    if high - first >= agents:
        row = np.argwhere(ids == high)[0, 0]
        count = high - first + 1
        raise table.refuse(
            row, f"names agent {high}, but there are only {agents} agents. "
            f"Start {count} ranks, or add --agents {count}"
        )  # fmt: skip
    return first


def read_positions(path: str, agents: int, dialect: Dialect) -> tuple[Array, int]:
    """Each agent's coordinates, and the id of the first agent in the file."""
    table = _read(path, dialect, lambda name: bool(_AXIS.fullmatch(name) or _ID.fullmatch(name)))
    if (rows := len(table.lines)) != agents:
        hint = f"Start {rows} ranks" + (f", or add --agents {rows}" if rows > agents else "")
        raise InputError(f"{path}: has {rows} positions, but there are {agents} agents. {hint}")
    if table.names:
        axes = {
            m[1].lower(): k for k, name in enumerate(table.names) if (m := _AXIS.fullmatch(name))
        }
        columns = [axes[axis] for axis in sorted(axes)]
        rest = [k for k in range(table.width) if k not in columns]
        if not columns or len(rest) > 1 or (rest and not _ID.fullmatch(table.names[rest[0]])):
            raise InputError(
                f"{path}: a position file has the columns x, y and optionally z and id, all in "
                f"one unit of length, but these are {some(table.names)}"
            )
    else:
        first = np.sort(table.finite([0])[:, 0])
        has_ids = table.width > 2 and first[0] in (0, 1) and np.all(np.diff(first) == 1)
        rest, columns = [0] * bool(has_ids), list(range(int(has_ids), table.width))
        if len(columns) > 3 or (len(columns) == 3 and not has_ids and not np.any(first % 1)):
            raise InputError(
                f"{path}: add a header such as id, x, y or x, y, z to name the columns"
            )
    positions = table.finite(columns)
    if not rest:
        return positions, 0
    ids = table.whole(rest[0])
    first_id, order = _first_id(table, ids, agents), np.argsort(ids, kind="stable")
    for repeat in np.flatnonzero(np.diff(ids[order]) == 0)[:1]:
        raise table.refuse(order[repeat + 1], f"the id {ids[order[repeat]]} appears twice")
    return positions[order], first_id

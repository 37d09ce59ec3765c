"""Tables with the columns agent, join and leave."""

from collections.abc import Sequence

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.notes import note
from dsmd_mpi.core.presence import NEVER
from dsmd_mpi.core.text import Dialect
from dsmd_mpi.readers.containers import from_frame
from dsmd_mpi.readers.reader import read_table
from dsmd_mpi.readers.table import Table, match_names

COLUMNS = "agent", "site", "join", "leave"


def read_stays(given: object, dialect: Dialect, agents: int, names: Sequence[str]) -> Indices:
    """Rows of (agent, join, leave) from a path or a data frame. The agents may have `names`."""
    if isinstance(given, str):
        dialect = dialect._replace(header=None, pads=True, is_sparse=True)
        table = read_table(given, dialect, lambda name: name.casefold() in COLUMNS)
    else:
        table = from_frame("--present", given)
    agent, join, leave = _columns(table)
    joins, leaves = _rounds(table, join, 1), _rounds(table, leave, NEVER)
    if len(backward := np.flatnonzero(leaves < joins)):
        row = backward[0]
        cause = f"leaves in round {leaves[row]}, before it joins in round {joins[row]}"
        raise table.refuse(row, f"the agent {cause}")
    return np.column_stack([_agents(table, agent, agents, names), joins, leaves])


def _columns(table: Table) -> tuple[int, int | None, int | None]:
    """Where the agent, join and leave are. One of the last two may be left out."""
    if not table.names and table.width == 3:
        return 0, 1, 2
    agent, site, join, leave = match_names(COLUMNS, table.names)
    agent = site if agent is None else agent
    # A column of another name may be meant for the one that is missing.
    is_whole = None not in (join, leave) or (table.width == 2 and (join, leave) != (None, None))
    if agent is not None and is_whole:
        return agent, join, leave
    found = some(table.names) or f"{table.width} with no names"
    raise InputError(
        f"{table.source}: --present needs the columns agent, join and leave, and these are {found}"
    )


def _rounds(table: Table, column: int | None, if_empty: int) -> Indices:
    if column is None:
        return np.full(len(table.numbers), if_empty)
    if table.position(column) in table.meanings:
        cause = f"{table.title(column)} holds dates or times, and --present takes rounds"
        raise InputError(f"{table.source}: {cause}")
    if words := table.real_words(column):
        raise table.bad_cell(min(words), column, ". --present takes rounds, or an empty cell")
    values = np.nan_to_num(table.numbers[:, column], nan=if_empty, posinf=NEVER)
    if len(bad := np.flatnonzero((values % 1 != 0) | (values < 0))):
        cause = f"must be a round 1, 2, …, or empty, and not {values[bad[0]]:g}"
        raise table.refuse(bad[0], f"{table.title(column)} {cause}")
    return np.minimum(values, NEVER).astype(np.intp)


def _agents(table: Table, column: int, agents: int, names: Sequence[str]) -> Indices:
    cells = table.texts(column)
    if "" in cells:
        raise table.bad_cell(cells.index(""), column)
    if not names:
        first = int(str(agents) in cells and "0" not in cells)
        names = [str(first + k) for k in range(agents)]
        if first:
            note(f"{table.source}: its agents are counted from 1")
    distinct = list(dict.fromkeys(cells))
    places = dict(zip(distinct, match_names(distinct, names), strict=True))
    for row, cell in enumerate(cells):
        if places[cell] is None:
            raise table.refuse(row, f"--present has no agent {cell!r}. They are {some(names)}")
    return np.array([places[cell] for cell in cells], np.intp)

"""Contact traces that are lists of commands: the ONE simulator's events, and ION's plans."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dsmd_mpi.core.errors import InputError, counted
from dsmd_mpi.core.notes import note
from dsmd_mpi.core.text import Dialect
from dsmd_mpi.network.drafts import Draft
from dsmd_mpi.network.slots import Times
from dsmd_mpi.readers import link_lists, traces
from dsmd_mpi.readers.cells import Row
from dsmd_mpi.readers.delimited import split_lines
from dsmd_mpi.readers.layout import build_table
from dsmd_mpi.readers.lines import Lines

EVENTS = re.compile(r'^[ \t"]*[-+]?\d[\d.,eE+]*[\s,;|"]+CONN[\s,;|"]', re.M)
PLAN = re.compile(r"^[ \t]*a[ \t]+contact[ \t]+[+\d]", re.M)
_ION_DATE = re.compile(r"(\d{4})/(\d\d)/(\d\d)-")


def read_events(path: str, lines: Lines, agents: int, dialect: Dialect) -> Draft:
    """A link is up while any of its contacts is. One that is never closed lasts to the end."""
    rows, _, separator = split_lines(path, lines)
    is_up: list[bool] = []

    def connections() -> Iterator[Row]:
        for line, cells in rows:
            cells = [cell.strip() for cell in cells]
            if cells[1:2] != ["CONN"]:
                continue
            if len(cells) < 5 or cells[4].lower() not in ("up", "down"):
                raise InputError(f"{path}, line {line}: an event is `time CONN i j up`, or `down`")
            is_up.append(cells[4].lower() == "up")
            yield line, [cells[2], cells[3], cells[0]]

    table = build_table(path, connections(), [], dialect._replace(header="no"), None, separator)
    ends, ids = link_lists.ends_of(table, [0, 1], agents)
    moments = table.finite([2])[:, 0]
    pairs = (ends.min(axis=1) * ids.agents + ends.max(axis=1)).tolist()
    stops, opened, strays = np.full(len(moments), moments.max()), defaultdict(list), 0
    for row in np.argsort(moments, kind="stable").tolist():
        if is_up[row]:
            opened[pairs[row]].append(row)
        elif opened[pairs[row]]:
            stops[opened[pairs[row]].pop()] = moments[row]
        else:
            strays += 1
    if strays:
        note(f"{path}: {counted(strays, 'event')} took down a link that was not up")
    kind = "the ONE simulator's events"
    draft = Draft(path, kind, ends[:, 0], ends[:, 1], ids, times=Times(moments, stops))
    return draft.only(np.flatnonzero(is_up))


def read_plan(path: str, lines: Lines, agents: int, dialect: Dialect) -> Draft:
    def contacts() -> Iterator[Row]:
        for line, text in lines:
            words = text.partition("#")[0].split()
            if words[:2] != ["a", "contact"]:
                continue
            if len(words) < 6:
                raise InputError(
                    f"{path}, line {line}: a contact is `a contact +start +end from to`"
                )
            moments = (_ION_DATE.sub(r"\1-\2-\3T", word).lstrip("+") for word in words[2:4])
            yield line, [*words[4:6], *moments]

    table = build_table(path, contacts(), [], dialect._replace(header="no"), None, " ")
    ends, ids = link_lists.ends_of(table, [0, 1], agents)
    times = traces.times_of(table, traces.Columns([0, 1], 2, 3), None)
    return Draft(path, "a contact plan", ends[:, 0], ends[:, 1], ids, times=times, is_directed=True)

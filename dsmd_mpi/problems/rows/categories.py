"""The sites agree on which columns hold categories, and on their names."""

import unicodedata

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.notes import note
from dsmd_mpi.core.text import natural
from dsmd_mpi.readers.column_rules import name_rows
from dsmd_mpi.readers.datasets import Dataset
from dsmd_mpi.readers.labels import fold
from dsmd_mpi.readers.table import Table
from dsmd_mpi.runtime.team import Team

#: A site with this many rows can tell alone that words name them, and need not show the words.
ENOUGH_ROWS = 20


def _table(part: Dataset) -> Table:
    assert part.features is not None
    return part.features


def agree(team: Team, parts: list[Dataset]) -> tuple[list[Dataset], dict[int, list[str]]]:
    """The parts without columns that only name the rows, and the categories of those that stay."""
    found = team.gather({k for part in parts for k in part.worded | part.coded})
    columns = team.broadcast(sorted(set().union(*found)))
    agreed = {column: _categories(team, parts, column) for column in columns}
    kept = [k for k in range(parts[0].rows.dim) if agreed.get(k, ()) is not None]
    if len(kept) < parts[0].rows.dim:
        with team.together():
            if not kept:
                raise InputError(f"{parts[0].source}: has no feature but all-different words")
        parts = [part.in_order(kept) for part in parts]
    return parts, {new: names for new, old in enumerate(kept) if (names := agreed.get(old))}


def _categories(team: Team, parts: list[Dataset], column: int) -> list[str] | None:
    """None for a column to leave out."""
    cells = [[text for text in _table(part).texts(column) if text] for part in parts]
    own = [set(texts) for texts in cells]
    plain = any(name_rows(len(a), len(b), ENOUGH_ROWS) for a, b in zip(own, cells, strict=True))
    told, distinct, filled = team.sum([plain, sum(map(len, own)), sum(map(len, cells))]).tolist()
    asked = column in parts[0].coded
    if asked or not (told and name_rows(distinct, filled, ENOUGH_ROWS)):
        names = team.broadcast(sorted(set().union(*team.gather(set().union(*own))), key=natural))
        if asked or not name_rows(len(names), filled):
            if team.is_root:
                _note_lookalikes(_table(parts[0]), column, names)
            return names
    if team.is_root:
        table = _table(parts[0])
        note(
            f"{table.source}: {table.title(column)} is left out, as its words (nearly) all "
            f"differ; --categorical {table.key(column)} keeps it"
        )
    return None


def _note_lookalikes(table: Table, column: int, names: list[str]) -> None:
    """Unlike labels they are not merged, because codes such as "a" and "A" may well differ."""
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(fold(unicodedata.normalize("NFKC", name)), name)) != name:
            note(
                f"{table.source}: in {table.title(column)}, {other!r} and {name!r} are two "
                "categories. If they are one, spell them alike"
            )
            return


def described(table: Table, categories: dict[int, list[str]]) -> str:
    listed = (f"{table.title(k)} ({some(names, 4)})" for k, names in categories.items())
    return f"one 0/1 feature for each category of {some(listed, 10)}"

"""The sparse LIBSVM format: `label index:value index:value …` on each line."""

import re
from collections.abc import Iterable
from itertools import islice

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.objectives.rows import SparseRows
from dsmd_mpi.readers.cells import to_numbers
from dsmd_mpi.readers.delimited import uncomment
from dsmd_mpi.readers.table import Table, require_size

MAX_FEATURES = 100_000_000
CHUNK_LINES = 20_000
_START = re.compile(r"\s*[^\s:;]+\s+(qid:\d+\s+)?\d+:[-+\d.,eE]+(\s|$)")
_ENTRIES = re.compile(r"(?:\s*\d{1,15}:[^\s:_]+(?!\S))*\s*")


def looks_like_libsvm(lines: Iterable[str]) -> bool:
    content = (line for line in lines if line.strip() and uncomment(line) is None)
    return any(map(_START.match, islice(content, 100)))


def read_libsvm(source: str, stream: Iterable[str]) -> tuple[SparseRows, Table]:
    """The rows, with indices as written, and a one-column table of their labels."""
    stripped = ((n, line.partition("#")[0].strip(" \t\n\x1a")) for n, line in enumerate(stream, 1))
    content = ((number, line) for number, line in stripped if line and uncomment(line) is None)
    labels, lines, lengths, blocks = [], [], [0], []
    while chunk := list(islice(content, CHUNK_LINES)):
        texts = []
        for number, line in chunk:
            label, *rest = line.split(None, 1)
            text = re.sub(r"^qid:\d+", "", rest[0]) if rest else ""
            if ":" in label or not _ENTRIES.fullmatch(text):
                raise InputError(f"{source}, line {number}: expected `label index:value …`")
            labels.append(label)
            lines.append(number)
            lengths.append(text.count(":"))
            texts.append(text)
        blocks.append(to_numbers(" ".join(texts).replace(":", " ").split(), "point", False)[0])
        require_size(source, sum(map(len, blocks)) // 2)
    numbers, words = to_numbers(labels, "point", grouped=False)
    table = Table(source, [], numbers[:, None], np.array(lines), {0: words} if words else {})
    index, values = np.concatenate(blocks).reshape(-1, 2).T
    starts = np.cumsum(lengths)
    return checked_rows(table, starts, index.astype(np.intp), values.copy()), table


def checked_rows(
    table: Table, starts: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> SparseRows:
    row = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    for entry in np.flatnonzero(columns > MAX_FEATURES)[:1]:
        raise table.refuse(
            row[entry], f"feature {columns[entry]} is over the limit of {MAX_FEATURES:,}"
        )
    for entry in np.flatnonzero(~np.isfinite(values))[:1]:
        raise table.refuse(row[entry], f"feature {columns[entry]} is not a finite number")
    places = row * (MAX_FEATURES + 1) + columns
    if np.any(places[1:] <= places[:-1]):
        order = np.argsort(places, kind="stable")
        columns, values, places = columns[order], values[order], places[order]
        for entry in np.flatnonzero(places[1:] == places[:-1])[:1]:
            raise table.refuse(row[entry], f"feature {columns[entry]} appears twice")
    return SparseRows(starts, columns, values, int(columns.max(initial=0)) + 1)

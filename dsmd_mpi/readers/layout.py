"""Turns a file's rows into a table, by the guesses of `header_rules`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.limits import pause
from dsmd_mpi.core.notes import quoted
from dsmd_mpi.core.text import Dialect, tidy
from dsmd_mpi.readers import header_rules as rules
from dsmd_mpi.readers.cells import Row, decimal_mark, to_numbers
from dsmd_mpi.readers.header_rules import Known
from dsmd_mpi.readers.lines import NEWLINE, Lines
from dsmd_mpi.readers.table import Table, require_size

SAMPLE_CELLS = 20_000
CHUNK_CELLS = 100_000
_NO_NAME = re.compile(r"(unnamed: [\d.]+)?", re.I)


def build_table(
    source: str,
    rows: Iterable[Row],
    comments: list[Row],
    dialect: Dialect,
    known: Known | None,
    separator: str | None,
    lines: Lines | None = None,
) -> Table:
    """`separator` is None for a spreadsheet. `lines` is what `rows` is drawn from, if known."""
    unit = "line" if separator else "row"
    rows = (row for row in rows if any(map(str.strip, row[1])))
    sample = _sample(rows)
    find = rules.find_sparse_data if dialect.is_sparse else rules.find_data
    first, header = find(rules.Sample(source, unit, sample), dialect.header, known)
    data = sample[first:]
    width = rules.usual_width(data)
    if header is None and dialect.header != "no":
        header = rules.commented_header(comments, data[0][0], width, known)
    names = [tidy(cell) for cell in header[1]] if header else []
    if header and len(names) == width - 1 and rules.is_index([cells[0] for _, cells in data]):
        names.insert(0, "")
    used = max(len(trimmed(cells)) for _, cells in data if len(cells) == width)
    width = max(len(trimmed(names)), used)
    if header and len(trimmed(names)) != width:
        raise InputError(
            f"{source}, {unit} {header[0]}: the header names {len(trimmed(names))} columns, "
            f"but the rows have {width}"
        )
    mark = dialect.decimal or decimal_mark(source, data, commas_likely=separator == ";")
    table = Table(source, names[:width], np.empty((0, width)), np.empty(0, np.intp), {}, unit)
    blocks, count = [], 0
    chunk: list[Row] = data
    while chunk:
        if dialect.pads:
            chunk = [(line, cells + [""] * (width - len(cells))) for line, cells in chunk]
        blocks.append(_convert(table, chunk, count, mark, dialect.decimal is not None))
        count += len(chunk)
        while lines and separator and mark == "point":
            if (block := lines.numbers(separator, partial(_grid, width, separator))) is None:
                break
            blocks.append(block)
            require_size(source, (count := count + len(block[1])) * width)
        require_size(source, count * width)
        pause()
        chunk = list(islice(rows, max(1, CHUNK_CELLS // width)))
    table.numbers, table.lines = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return _without_index(table, header[0], any_case=known is not None) if header else table


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample, cells = [], 0
    for line, row in rows:
        sample.append((line, [cell.strip() for cell in row]))
        cells += len(row)
        if cells > SAMPLE_CELLS and len(sample) >= (30 if cells < 100 * SAMPLE_CELLS else 3):
            break
    return sample


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _grid(
    width: int, separator: str, numbers: Array, ends: NDArray[np.uint8], line: int
) -> tuple[Array, Indices] | None:
    """Numbers as rows with their lines, if every line has `width` of them."""
    pattern = np.append(np.full(width - 1, ord(separator), np.uint8), np.uint8(NEWLINE))
    if len(ends) % width or np.any(ends.reshape(-1, width) != pattern):
        return None
    return numbers.reshape(-1, width), line + np.arange(len(ends) // width)


def _convert(
    table: Table, chunk: list[Row], first: int, mark: str, grouped: bool
) -> tuple[Array, Indices]:
    """The numbers and the lines of rows `first` and on. Their words go into the table."""
    width = table.width
    for line, cells in chunk:
        if len(cells) < width or any(map(str.strip, cells[width:])):
            raise InputError(
                f"{table.source}, {table.unit} {line}: has {len(trimmed(cells))} values, "
                f"but the table has {width} columns"
            )
    flat = list(chain.from_iterable(cells[:width] for _, cells in chunk))
    numbers, words = to_numbers(flat, mark, grouped)
    for place, word in words.items():
        table.words.setdefault(place % width, {})[first + place // width] = word
    return numbers.reshape(-1, width), np.array([line for line, _ in chunk])


def _without_index(table: Table, header_line: int, any_case: bool) -> Table:
    unnamed = 0
    while unnamed < table.width - 1 and _NO_NAME.fullmatch(table.names[unnamed]):
        if len(table.words.get(unnamed, ())) == 1 < len(table.lines) - 1:
            table.finite([unnamed])  # one word among row numbers marks a row of totals
        unnamed += 1
    if unnamed and len(table.lines) == table.width - unnamed:
        table.index = table.texts(unnamed - 1)
    table = table.without(range(unnamed))
    table.unnamed, table.positions = unnamed, None
    for name, count in Counter(map(str.casefold, table.names) if any_case else table.names).items():
        if count > 1 or not name:
            cause = f"names {quoted(name)} twice" if name else "leaves a column unnamed"
            raise InputError(f"{table.source}, {table.unit} {header_line}: the header {cause}")
    return table

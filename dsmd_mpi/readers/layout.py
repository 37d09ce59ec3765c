"""Finds the table among a file's rows: titles, the header, an index column and the data."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.text import Dialect, tidy
from dsmd_mpi.readers.cells import Row, decimal_mark, looks_numeric, to_numbers
from dsmd_mpi.readers.table import Table, require_size

#: Whether a column name is one that the caller expects.
Known = Callable[[str], bool]

SAMPLE_CELLS = 20_000
CHUNK_CELLS = 1_000_000


def build_table(
    source: str,
    rows: Iterable[Row],
    comments: list[Row],
    dialect: Dialect,
    known: Known | None,
    separator: str | None,
) -> Table:
    """`separator` is None for a spreadsheet."""
    unit = "line" if separator else "row"
    rows = (row for row in rows if any(map(str.strip, row[1])))
    sample = _sample(rows)
    first, header = _find_data(source, unit, sample, dialect.header, known)
    data = sample[first:]
    width = _usual_width(data)
    if header is None and dialect.header != "no":
        header = _commented_header(comments, data[0][0], width, known)
    names = [tidy(cell) for cell in header[1]] if header else []
    if header and len(names) == width - 1 and _is_index([cells[0] for _, cells in data]):
        names.insert(0, "")  # R leaves out the heading of its row names
    width = max(len(_trimmed(names)), _usual_width([(n, _trimmed(cells)) for n, cells in data]))
    if header and len(_trimmed(names)) != width:
        raise InputError(
            f"{source}, {unit} {header[0]}: the header names {len(_trimmed(names))} columns, "
            f"but the rows have {width}"
        )
    mark = dialect.decimal or decimal_mark(source, data, commas_likely=separator == ";")
    table = _convert(source, unit, chain(data, rows), width, mark, dialect.decimal is not None)
    table.names = names[:width]
    return _without_index(table, header[0]) if header else table


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample, cells = [], 0
    for line, row in rows:
        sample.append((line, [cell.strip() for cell in row]))
        cells += len(row)
        if cells > SAMPLE_CELLS and len(sample) >= 30:
            break
    return sample


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in rows).most_common(1)[0][0]


def _number_share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell]
    return sum(map(looks_numeric, filled)) / max(1, len(filled))


def _find_data(
    source: str, unit: str, sample: list[Row], has_header: str | None, known: Known | None
) -> tuple[int, Row | None]:
    """Where the data start in the sample, and the header if there is one."""
    shares = [_number_share(cells) for _, cells in sample]
    if not any(shares):
        raise InputError(f"{source}: has no rows of numbers")
    filled = [sum(map(bool, cells)) for _, cells in sample]
    usual = Counter(n for n, share in zip(filled[::-1], shares[::-1], strict=True) if share)
    width = usual.most_common(1)[0][0]
    typical = float(np.median([share for share in shares if share]))
    # A row is data once it has a fair share of numbers, however damaged it is otherwise.
    numeric = [share > 0 and share >= min(0.5, typical) for share in shares]
    first = numeric.index(True)

    def is_header(k: int) -> bool:
        return not numeric[k] and filled[k] >= max(min(2, width), width - 1)

    # A title may hold numbers too ("Run;2024"), but is narrower than the header below it.
    for k in range(first + 1, min(len(sample) - 1, 10)):
        if shares[k] == 0 and is_header(k) and max(filled[:k]) < filled[k]:
            first = k + 1
            break
    while first < len(sample) - 1 and not numeric[first]:
        first += 1
    line, cells = sample[first]
    before = sample[first - 1] if first else None
    if before and (filled[first - 1] > 1 or width == 1):
        if known and any(map(known, before[1])):
            return first, before
        if not is_header(first - 1):
            return first, None if shares[first - 1] == 0 or known else before
        if (
            first > 1
            and filled[first - 2] == filled[first - 1] == width
            and _both_headers(sample, first, known)
        ):
            raise InputError(
                f"{source}, {unit} {before[0]}: holds no numbers, and the {unit} above it looks "
                "like a header too. Remove one, or start it with #"
            )
        if has_header != "no":
            return first, before
        return first - 1, None
    if has_header == "yes" or (
        has_header is None and not known and _numbered_header(source, unit, sample[first:])
    ):
        if first + 1 == len(sample):
            raise InputError(f"{source}: has no rows of numbers")
        return first + 1, (line, cells)
    return first, None


def _both_headers(sample: list[Row], first: int, known: Known | None) -> bool:
    """A title is not mistaken for a header unless the caller knows its words, or knows none."""
    return known is None or any(map(known, sample[first - 2][1]))


def _numbered_header(source: str, unit: str, rows: list[Row]) -> bool:
    """Whether the first row is a data frame's default header, 0, 1, 2, …"""
    line, cells = rows[0]
    numbers = [cell for cell in cells if looks_numeric(cell)]
    if len(numbers) < 2 or numbers != [str(k) for k in range(len(numbers))] or len(rows) < 2:
        return False
    below = zip(cells, rows[1][1], strict=False)
    if any(not looks_numeric(top) and looks_numeric(cell) for top, cell in below):
        return True
    if len(numbers) < 3:
        return False
    raise InputError(
        f"{source}, {unit} {line}: 0, 1, 2, … may be column names or data. "
        "Say which with --header yes or --header no"
    )


def _commented_header(
    comments: list[Row], before: int, width: int, known: Known | None
) -> Row | None:
    """NumPy's savetxt puts the header in a comment. Ignoring it could misread the column order."""
    for line, cells in reversed(comments):
        named = [cell for cell in cells if cell]
        if line < before and len(cells) == width and _number_share(cells) == 0:
            if known is None and line == before - 1 and not any(" " in cell for cell in named):
                return line, cells
            if known is not None and sum(map(known, named)) > len(named) / 2:
                return line, cells
    return None


def _is_index(cells: list[str]) -> bool:
    counts = any(cells == [str(k + base) for k in range(len(cells))] for base in (0, 1))
    return counts or not any(map(looks_numeric, cells))


def _convert(
    source: str, unit: str, rows: Iterator[Row], width: int, mark: str, grouped: bool
) -> Table:
    blocks = []
    lines: list[int] = []
    words: dict[int, dict[int, str]] = {}
    while chunk := list(islice(rows, max(1, CHUNK_CELLS // width))):
        for line, cells in chunk:
            if len(cells) < width or any(map(str.strip, cells[width:])):
                raise InputError(
                    f"{source}, {unit} {line}: has {len(_trimmed(cells))} values, "
                    f"but the table has {width} columns"
                )
        block = np.empty((len(chunk), width))
        columns = zip(*(cells for _, cells in chunk), strict=False)
        for column, texts in enumerate(islice(columns, width)):
            block[:, column], found = to_numbers(texts, mark, grouped)
            if found:
                words.setdefault(column, {}).update({len(lines) + k: w for k, w in found.items()})
        blocks.append(block)
        lines += [line for line, _ in chunk]
        require_size(source, len(lines) * width)
    return Table(source, [], np.concatenate(blocks), np.array(lines), words, unit)


def _without_index(table: Table, header_line: int) -> Table:
    unnamed = 0
    while unnamed < table.width - 1 and re.fullmatch(
        r"(unnamed: [\d.]+)?", table.names[unnamed], re.I
    ):
        if len(table.words.get(unnamed, ())) == 1 < len(table.lines) - 1:
            table.finite([unnamed])  # one word among row numbers marks a row of totals
        unnamed += 1
    table = table.without(range(unnamed))
    for name, count in Counter(name.casefold() for name in table.names).items():
        if count > 1 or not name:
            cause = f"names {name!r} twice" if name else "leaves a column unnamed"
            raise InputError(f"{table.source}, {table.unit} {header_line}: the header {cause}")
    return table

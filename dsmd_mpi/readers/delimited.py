"""Splits a text file into rows of cells, finding the separator by itself."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.readers.cells import Row, looks_numeric
from dsmd_mpi.readers.lines import Lines

SEPARATORS = ("\t", ";", "|", ",", " ")
SAMPLE_LINES, SAMPLE_WIDTH = 200, 20_000
MAX_COLUMNS = 2_000_000
#: Spreadsheets write errors such as #N/A and #DIV/0!, which are bad cells and not comments.
_COMMENT = re.compile(r"\s*(#+(?!#|N/A|[A-Z/0]+[!?])|%+|//)")


def uncomment(text: str) -> str | None:
    """The text of a comment; None if this is not one."""
    found = _COMMENT.match(text)
    return text[found.end() :].strip(" \n") if found else None


def split_lines(source: str, stream: Iterable[str] | Lines) -> tuple[Iterator[Row], list[Row], str]:
    """The rows, the comments near the top split in the same way, and the separator."""
    lines = stream if isinstance(stream, Lines) else Lines(stream)
    comments: list[tuple[int, str]] = []

    def content(numbered: Iterable[tuple[int, str]], kept: list) -> Iterator[tuple[int, str]]:
        for number, line in numbered:
            if len(line) > MAX_COLUMNS:
                _require_few_columns(source, number, line)
            if (comment := uncomment(line)) is not None:
                if number <= SAMPLE_LINES:
                    kept.append((number, comment))
            elif line.strip(" \t\n\x1a\ufeff\xa0"):
                yield number, line.rstrip("\x1a")

    sample, size = [], 0
    for number, line in islice(content(lines.peek(), comments), SAMPLE_LINES):
        sample.append((number, line[:SAMPLE_WIDTH]))
        if (size := size + len(line)) > SAMPLE_LINES * SAMPLE_WIDTH:
            break
    rest = content(lines, [])
    if sample and (named := re.fullmatch(r'"?sep=([^"\0])"?\n?', sample[0][1])):  # Excel's hint
        separator = named[1]
        next(rest)
    else:
        separator = max(SEPARATORS, key=lambda option: _fit(sample, option))
    remarks = [(number, _split_one(text, separator)) for number, text in comments]
    return _rows(source, rest, separator), remarks, separator


def _require_few_columns(source: str, number: int, line: str) -> None:
    marks = max(map(line.count, SEPARATORS[:-1]))
    if marks >= MAX_COLUMNS or (not marks and len(line.split(None, MAX_COLUMNS)) > MAX_COLUMNS):
        raise InputError(f"{source}, line {number}: is over the limit of {MAX_COLUMNS:,} columns")


def _reader(lines: Iterable[str], separator: str, strict: bool) -> Iterator[list[str]]:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_one(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader([line], separator, strict=False), [])]
    except csv.Error:  # one huge cell: not this separator
        return []


def _fit(sample: list[tuple[int, str]], separator: str) -> tuple[int, float, int]:
    """How well a separator explains the lines: the share of numbers in the typical row.

    A mark that splits nearly every line into equally many cells counts too, for tables of words.
    """
    split = [_split_one(line, separator) for _, line in sample]
    rows = [[cell for cell in cells[:200] if cell] for cells in split]
    scores = Counter(
        (sum(map(looks_numeric, row)) / len(row), len(row)) if len(row) > 1 else (0.0, 0)
        for row in rows
    )
    share, cells = max(
        (score for score in scores if score[0]),
        key=lambda s: (scores[s] > len(rows) / 10, s),
        default=(0.0, 0),
    )
    width, lines = Counter(map(len, split)).most_common(1)[0] if split else (0, 0)
    even = width > 1 and lines >= 0.9 * len(split)
    if share < 0.5 and even:  # blanks split sentences too, and may find a stray number in them
        return 1 + (separator != " "), share, width
    return 2 if share >= 0.5 else 0, share, cells


def _swallowed_rows(cell: str, separator: str) -> bool:
    """A quoted text may span lines, but then it does not hold the numbers of other cells."""
    spans = "\n" in cell or separator == " "
    parts = cell.replace("\n", separator).split(separator)
    return spans and sum(looks_numeric(part.strip()) for part in parts) > 1


def _rows(source: str, lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    started: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in lines:
            started.append(number)
            yield line

    try:
        for cells in _reader(texts(), separator, strict=False):
            if len(started) > 1 and any(_swallowed_rows(cell, separator) for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            yield started[0], cells
            started.clear()
    except csv.Error as error:
        raise InputError(f"{source}, line {started[0]}: {error}") from None

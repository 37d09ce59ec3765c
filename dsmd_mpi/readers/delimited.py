"""Splits a text file into rows of cells, finding the separator by itself."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.readers.cells import Row, looks_numeric

SEPARATORS = ("\t", ";", "|", ",", " ")
SAMPLE_LINES = 200
#: Spreadsheets write errors such as #N/A and #DIV/0!, which are bad cells and not comments.
_COMMENT = re.compile(r"\s*(#+(?!#|N/A|[A-Z/0]+[!?])|%+|//)")


def uncomment(text: str) -> str | None:
    """The text of a comment; None if this is not one."""
    found = _COMMENT.match(text)
    return text[found.end() :].strip(" \n") if found else None


def split_lines(source: str, stream: Iterable[str]) -> tuple[Iterator[Row], list[Row], str]:
    """The rows, the comments near the top split in the same way, and the separator."""
    comments: list[tuple[int, str]] = []

    def content() -> Iterator[tuple[int, str]]:
        for number, line in enumerate(stream, 1):
            if (comment := uncomment(line)) is not None:
                if number <= SAMPLE_LINES:
                    comments.append((number, comment))
            elif line.strip(" \t\n\x1a\ufeff\xa0"):
                yield number, line.rstrip("\x1a")

    lines = content()
    sample = list(islice(lines, SAMPLE_LINES))
    if sample and (named := re.fullmatch(r'"?sep=(.)"?\n?', sample[0][1])):  # Excel's own hint
        separator, sample = named[1], sample[1:]
    else:
        separator = max(SEPARATORS, key=lambda option: _fit(sample, option))
    remarks = [(number, _split_one(text, separator)) for number, text in comments]
    return _rows(source, chain(sample, lines), separator), remarks, separator


def _reader(lines: Iterable[str], separator: str, strict: bool) -> Iterator[list[str]]:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_one(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader([line], separator, strict=False), [])]
    except csv.Error:  # one huge cell: not this separator
        return []


def _fit(sample: list[tuple[int, str]], separator: str) -> tuple[float, int]:
    """How well a separator explains the lines: the share of numbers in the typical row."""
    rows = [[cell for cell in _split_one(line, separator)[:200] if cell] for _, line in sample]
    scores = Counter(
        (sum(map(looks_numeric, row)) / len(row), len(row)) if len(row) > 1 else (0.0, 0)
        for row in rows
    )
    return max(
        (score for score in scores if score[0]),
        key=lambda s: (scores[s] > len(rows) / 10, s),
        default=(0.0, 0),
    )


def _rows(source: str, lines: Iterable[tuple[int, str]], separator: str) -> Iterator[Row]:
    started: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in lines:
            started.append(number)
            yield line

    try:
        for cells in _reader(texts(), separator, strict=False):
            if len(started) > 1 and any(map(looks_numeric, cells[-1].split(separator))):
                raise csv.Error("a quotation mark is never closed")
            yield started[0], cells
            started.clear()
    except csv.Error as error:
        raise InputError(f"{source}, line {started[0]}: {error}") from None

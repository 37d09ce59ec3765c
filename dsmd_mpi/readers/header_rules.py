"""The guesses about where a table starts. Each rule looks only at a sample of the first rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.notes import note
from dsmd_mpi.readers.cells import SEEN, Row, ends, looks_numeric, to_numbers
from dsmd_mpi.readers.paired_names import are_partners
from dsmd_mpi.readers.table import MISSING, NoRows

#: Whether a column name is one that the caller expects.
Known = Callable[[str], bool]
#: A header lies within 10 rows of the top.
TITLE_ROWS = 10


def number_share(cells: list[str]) -> float:
    filled = [cell for cell in ends(cells) if cell]
    return sum(map(looks_numeric, filled)) / max(1, len(filled))


def without_gaps(cells: Iterable[str]) -> list[str]:
    return [cell for cell in cells if cell.casefold() not in MISSING]


def usual_width(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in rows).most_common(1)[0][0]


class Sample:
    """The first rows of a file, which the guesses look at."""

    def __init__(self, source: str, unit: str, rows: list[Row]) -> None:
        self.source, self.unit, self.rows = source, unit, rows
        self.shares = [number_share(cells) for _, cells in rows]
        self.filled = [sum(map(bool, cells)) for _, cells in rows]
        pairs = list(zip(self.filled[::-1], self.shares[::-1], strict=True))
        counts = Counter(n for n, share in pairs if share) or Counter(n for n, _ in pairs)
        #: How many cells a row of data usually fills, and what fraction of them are numbers.
        self.width = counts.most_common(1)[0][0] if rows else 0
        self.typical = float(np.median([share for share in self.shares if share] or [0]))

    def refuse(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {self.unit} {self.rows[row][0]}: {cause}")

    @cached_property
    def columns(self) -> list[tuple[Counter[str], bool]]:
        """Each column's cells, and whether most of them are words."""
        width = usual_width(self.rows)
        columns = zip(*(cells[:SEEN] for _, cells in self.rows if len(cells) == width), strict=True)
        return [
            (Counter(cells), any(cells) and number_share(without_gaps(cells)) < 0.5)
            for cells in columns
        ]


def has_numbers(sample: Sample, k: int) -> bool:
    """A row is data once it has enough numbers, however damaged it is otherwise."""
    return sample.shares[k] > 0 and sample.shares[k] >= min(0.5, sample.typical)


def repeats_its_words(sample: Sample, k: int) -> bool:
    """Categories come again further down their columns, and the words of a header do not."""
    cells = sample.rows[k][1]
    if min(len(cells), SEEN) != len(sample.columns):
        return False
    pairs = zip(cells, sample.columns, strict=False)
    words = [(cell, column) for cell, column in pairs if cell and not looks_numeric(cell)]
    again = sum(counts[cell] > 1 for cell, (counts, _) in words)
    return bool(words) and all(wordy for _, (_, wordy) in words) and again >= len(words) / 2


def has_numbers_in_place(sample: Sample, k: int) -> bool:
    """Some numbers, and words only in the columns that hold words: a row of data with gaps."""
    cells = sample.rows[k][1]
    return (
        sample.shares[k] > 0
        and min(len(cells), SEEN) == len(sample.columns)
        and sample.filled[k] > 1
        and all(
            wordy != looks_numeric(cell)
            for cell, (_, wordy) in zip(cells, sample.columns, strict=False)
            if cell.casefold() not in MISSING
        )
    )


def has_a_number_below_words(sample: Sample, k: int) -> bool:
    """A row with any number is data if the row above it is as wide, and has only words."""
    cells = sample.rows[k][1]
    return (
        k > 0
        and len(sample.rows[k - 1][1]) == len(cells)
        and sample.filled[k - 1] >= max(2, len(cells) - 1)
        and sample.shares[k - 1] == 0
        and number_share(without_gaps(cells)) > 0
    )


def is_data(sample: Sample, k: int) -> bool:
    rules = has_numbers, has_numbers_in_place, has_a_number_below_words, repeats_its_words
    return any(rule(sample, k) for rule in rules)


def could_be_header(sample: Sample, k: int) -> bool:
    wide_enough = sample.filled[k] >= max(min(2, sample.width), sample.width - 1)
    return wide_enough and not is_data(sample, k)


def header_below_title(sample: Sample, first: int) -> int | None:
    """A title may hold numbers too ("Run;2024"), but is narrower than the header below it."""
    for k in range(first + 1, min(len(sample.rows) - 1, TITLE_ROWS)):
        widest = max(sample.filled[:k]) < sample.filled[k]
        if widest and sample.shares[k] == 0 and could_be_header(sample, k):
            return k
    return None


def first_of_words(sample: Sample, known: Known | None) -> int | None:
    """In a table with hardly a number, the first wide row is a header unless its words recur."""
    wide = [k for k, (_, cells) in enumerate(sample.rows) if len(cells) == len(sample.columns) > 1]
    are_wordy = [wordy for cells, wordy in sample.columns if any(cells)]
    if len(wide) < 2 or len(are_wordy) < 2 or not all(are_wordy):
        return None
    if known is None:
        return wide[0] if repeats_its_words(sample, wide[0]) else wide[1]
    below_title = next((k for k in wide[:-1] if sample.filled[k] > 1), wide[0])
    is_header = any(map(known, sample.rows[below_title][1]))
    return wide[wide.index(below_title) + 1] if is_header else wide[0]


def first_row_of_data(sample: Sample, known: Known | None) -> int:
    count = len(sample.rows)
    if count and (first := first_of_words(sample, known)) is not None:
        return first
    first = next((k for k in range(count) if is_data(sample, k)), None)
    if first is None:
        # More than a header and its units is content that cannot be read.
        error = (
            NoRows if count <= 1 or (count == 2 and are_units(sample.rows[1][1])) else InputError
        )
        raise error(f"{sample.source}: has no rows of numbers")
    if (header := header_below_title(sample, first)) is None:
        return first
    return next((k for k in range(header + 1, count) if is_data(sample, k)), count - 1)


_UNIT = re.compile(
    r"-+|[(\[].*[)\]]|.*[%°/^²³µμ].*|deg.*|[hk]?pa|m?bar|pp[mbt]|[kcm]?m|m?s|sec|[km]?[vaw]|kwh|lux|"
    r"[ck]|k?g|dbm?|k?hz|mph|kt|utc|rad|psi|celsius|percent|volts?|"
    r"yr|mo|dy|hr?|mn|mins?|ft|nmi|seconds?|[mk]?l",
    re.I,
)


def are_units(cells: list[str]) -> bool:
    """Whether a row below the names holds their units."""
    filled = [cell for cell in cells if cell]
    # A gap such as n/a, or an error such as #DIV/0!, marks a row of data.
    cells = [x for x in filled if x.casefold() not in MISSING and not x.startswith("#")]
    return 2 * sum(bool(_UNIT.fullmatch(cell[:40])) for cell in cells) > len(filled)


def heads_units(sample: Sample, first: int) -> bool:
    """Whether a header and a row of units precede the data."""
    if first < 2 or sample.shares[first - 1] or sample.shares[first - 2]:
        return False
    names, units = sample.rows[first - 2][1], sample.rows[first - 1][1]
    is_header = sample.filled[first - 2] == sample.width > 1 and len(units) == len(names)
    below = {(k, x) for _, cells in sample.rows[first:] for k, x in enumerate(cells[:SEEN])}
    is_repeated = any((k, x) in below for k, x in enumerate(units) if x.strip("-"))
    return is_header and are_units(units) and not is_repeated


def two_headers(sample: Sample, first: int, known: Known | None) -> bool:
    """Whether two header rows precede the data. With `known`, the upper one needs a known name."""
    if first < 2:
        return False
    lower = sample.filled[first - 1], len(sample.rows[first - 1][1])  # units may leave a cell empty
    alike = sample.filled[first - 2] == sample.width and sample.width in lower
    return alike and (known is None or any(map(known, sample.rows[first - 2][1])))


def numbered_header(sample: Sample, first: int) -> bool:
    """Whether the first row is a data frame's default header, 0, 1, 2, …"""
    rows = sample.rows[first:]
    cells = rows[0][1]
    numbers = [cell for cell in cells[:SEEN] if looks_numeric(cell)]
    if len(numbers) < 2 or numbers != [str(k) for k in range(len(numbers))] or len(rows) < 2:
        return False
    below = zip(cells, rows[1][1], strict=False)
    if any(not looks_numeric(top) and looks_numeric(cell) for top, cell in below):
        return True
    if len(numbers) < 3:
        return False
    raise sample.refuse(
        first, "0, 1, 2, … may be column names or data. Say which with --header yes or --header no"
    )


def rises_evenly(cells: list[str]) -> bool:
    numbers = to_numbers(cells[:SEEN], "point", grouped=False)[0]
    steps = np.diff(numbers[np.isfinite(numbers)])
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], atol=0)


def heads_an_index(sample: Sample, k: int) -> bool:
    """R and pandas leave the corner above the row names empty, whatever the columns' names are."""
    cells = sample.rows[k][1]
    if len(cells) != len(sample.rows[-1][1]) or cells[0] or not all(cells[1:]):
        return False
    below = [row[0] for _, row in sample.rows[k + 1 :]]
    index = is_index(below) or rises_evenly(below) or rises_evenly(below[::-1])
    return len(set(below)) == len(below) > 2 and index


def note_header_of_numbers(sample: Sample, first: int) -> None:
    """Years and wavelengths name columns, but nothing proves that they are not data."""
    rows = sample.rows[first : first + 3]
    if [rises_evenly(cells) for _, cells in rows] == [True, False, False]:
        note(
            f"{sample.source}: {sample.unit} {rows[0][0]} is read as data, but its numbers rise "
            "evenly, like names of columns; --header yes takes it for the header"
        )


def find_data(
    sample: Sample, has_header: str | None, known: Known | None
) -> tuple[int, Row | None]:
    """Where the data start in the sample, and the header if there is one."""
    first = first_row_of_data(sample, known)
    guessing = not has_header and not known
    is_as_wide = first > 0 and len(sample.rows[first - 1][1]) == len(sample.rows[first][1])
    top = first - 1 if is_as_wide else first
    if guessing and heads_an_index(sample, top):
        return top + 1, sample.rows[top]
    if has_header != "no" and heads_units(sample, first):
        line = sample.rows[first - 1][0]
        note(f"{sample.source}: {sample.unit} {line} is skipped, as a row of units")
        return first, sample.rows[first - 2]
    if first and (sample.filled[first - 1] > 1 or sample.width == 1):
        before = sample.rows[first - 1]
        if known and any(map(known, before[1])):
            return first, before
        if not could_be_header(sample, first - 1):
            above = first - 2
            if above >= 0 and not sample.shares[first - 1] and could_be_header(sample, above):
                note(f"{sample.source}: {sample.unit} {before[0]} is skipped, as a row of units")
                return first, sample.rows[above]
            return first, None if sample.shares[first - 1] == 0 or known else before
        if two_headers(sample, first, known):
            raise sample.refuse(
                first - 1,
                f"holds no numbers, and the {sample.unit} above it looks like a header too. "
                "Remove one, or start it with #",
            )
        return (first - 1, None) if has_header == "no" else (first, before)
    if has_header == "yes" or (guessing and numbered_header(sample, first)):
        if first + 1 == len(sample.rows):
            raise NoRows(f"{sample.source}: has no rows of numbers")
        return first + 1, sample.rows[first]
    if guessing:
        note_header_of_numbers(sample, first)
    return first, None


def find_sparse_data(
    sample: Sample, has_header: str | None, known: Known | None
) -> tuple[int, Row | None]:
    """As `find_data`, where no row with just a name may be skipped as a title."""
    for k, row in enumerate(sample.rows[:-1][:TITLE_ROWS]):
        if known and sum(map(known, row[1])) > 1:
            return k + 1, row
    first, header = find_data(sample, has_header, known)
    width = usual_width(sample.rows)
    while first and sample.rows[first - 1] is not header and sample.filled[first - 1] == 1:
        if len(sample.rows[first - 1][1]) != width:
            break
        first -= 1
    return first, header


def commented_header(
    comments: list[Row], before: int, width: int, known: Known | None
) -> Row | None:
    """NumPy's savetxt puts the header in a comment. Ignoring it could misread the column order."""
    for line, cells in reversed(comments):
        named = [cell for cell in cells if cell]
        if line < before and len(cells) == width and number_share(cells) == 0:
            if known is None and line == before - 1 and not any(" " in cell for cell in named):
                above = commented_header(comments, line, width, None) if are_units(cells) else None
                return above or (line, cells)
            has_pair = (
                known is not None
                and any(map(known, named))
                and any(starmap(are_partners, pairwise(named)))
            )
            if has_pair or (known is not None and sum(map(known, named)) > len(named) / 2):
                return line, cells
    return None


def is_index(cells: list[str]) -> bool:
    """Row numbers or row names, for which R writes no heading."""
    counts = any(cells == [str(k + base) for k in range(len(cells))] for base in (0, 1))
    return counts or not any(map(looks_numeric, cells))

"""Tables from .xlsx files."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from importlib import import_module
from itertools import islice
from typing import IO

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.limits import MAX_FILE_BYTES, pause, require_unpacked_size
from dsmd_mpi.core.text import Dialect
from dsmd_mpi.readers.cells import Row
from dsmd_mpi.readers.delimited import uncomment
from dsmd_mpi.readers.layout import Known, build_table
from dsmd_mpi.readers.table import Table, require_size

#: Excel's own limit.
MAX_ROWS = 2**20
Values = Iterable[tuple[object, ...]]


def read_workbook(
    path: str, stream: IO[bytes], part: str | None, dialect: Dialect, known: Known | None
) -> Table:
    """openpyxl refuses XML entities, because defusedxml is installed."""
    with zipfile.ZipFile(stream) as archive:
        members = archive.infolist()
    unpacked = sum(member.file_size for member in members)
    require_unpacked_size(path, stream.seek(0, 2), unpacked, MAX_FILE_BYTES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = import_module("openpyxl").load_workbook(stream, read_only=True, data_only=True)
        sheets = book.worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs store a wrong size
        if part is not None:
            chosen = [sheet for sheet in sheets if sheet.title.casefold() == part.casefold()]
        else:
            chosen = [sheet for sheet in sheets if len(sheets) == 1 or _has_table(sheet.values)]
        if len(chosen) != 1:
            titles = some(repr(sheet.title) for sheet in sheets)
            raise InputError(f"{path}: pick one of its sheets as {path}:NAME. It has {titles}")
        rows = list(_sheet_rows(path, chosen[0].values, dialect))
    margin = min((next(k for k, x in enumerate(cells) if x) for _, cells in rows), default=0)
    width = max((len(cells) for _, cells in rows), default=0)
    require_size(path, len(rows) * width)
    rows = [(number, [*cells, *[""] * (width - len(cells))][margin:]) for number, cells in rows]
    return build_table(path, rows, [], dialect, known, None)


def _has_table(values: Values) -> bool:
    return any(sum(isinstance(x, int | float) for x in row) > 1 for row in islice(values, 100))


def _sheet_rows(path: str, rows: Values, dialect: Dialect) -> Iterator[Row]:
    def text(value: object) -> str:
        if isinstance(value, float) and dialect.decimal == "comma":
            return str(value).replace(".", ",")
        return "" if value is None else str(value).strip()

    for number, values in enumerate(rows, 1):
        if number > MAX_ROWS:
            raise InputError(f"{path}: is over the limit of {MAX_ROWS:,} rows in a sheet")
        pause()
        cells = [text(value) for value in values]
        if any(cells) and (cells[0] == "#" or uncomment(cells[0]) is None):
            cells = ["" if cell == "#" else cell for cell in cells]
            if any(cells):
                yield number, cells

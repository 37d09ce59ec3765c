"""The one table reader. It tells formats apart by their content, not by their names."""

import os
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.text import MAX_FILE_BYTES, Dialect, first_bytes, open_text
from dsmd_mpi.objectives.rows import SparseRows
from dsmd_mpi.readers import containers
from dsmd_mpi.readers.cells import Row
from dsmd_mpi.readers.delimited import split_lines, uncomment
from dsmd_mpi.readers.layout import Known, build_table
from dsmd_mpi.readers.libsvm import looks_like_libsvm, read_libsvm
from dsmd_mpi.readers.table import Table


def read_table(path: str, dialect: Dialect, known: Known | None = None) -> Table:
    table, sparse = read_any(path, dialect, known)
    if sparse is not None:
        raise InputError(f"{path}: is in LIBSVM format, which is for --data with a --loss")
    return table


def read_any(
    path: str, dialect: Dialect, known: Known | None = None
) -> tuple[Table, SparseRows | None]:
    """A table. From a LIBSVM file it holds only the labels, and the sparse rows come with it.

    `FILE:NAME` picks a sheet, an array or a group.
    """
    part = None
    if not os.path.exists(path) and os.path.exists(path.rpartition(":")[0]):
        path, _, part = path.rpartition(":")
    head = first_bytes(path)
    try:
        if head.startswith(b"\x93NUMPY"):
            return containers.read_npy(path), None
        if any(head.startswith(b"\x89HDF", offset) for offset in (0, 512, 1024, 2048)):
            return containers.read_hdf5(path, part), None
        if head.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                members = archive.infolist()
            if all(member.filename.endswith(".npy") for member in members):
                return containers.read_npz(path, part), None
            if any(member.filename.startswith("xl/") for member in members):
                if sum(member.file_size for member in members) > MAX_FILE_BYTES:
                    raise InputError(f"{path}: unpacks to over {MAX_FILE_BYTES:,} bytes")
                return _read_workbook(path, part, dialect, known), None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                f"{path}: holds pickled Python objects, which are never loaded. "
                "Save numbers or fixed-width strings instead"
            ) from None
        raise InputError(f"{path}: is damaged or cut short ({error})") from None
    with open_text(path, dialect.encoding) as stream:
        sparse = looks_like_libsvm(stream)
        stream.seek(0)
        if sparse:
            rows, labels = read_libsvm(path, stream)
            return labels, rows
        cells, comments, separator = split_lines(path, stream)
        return build_table(path, cells, comments, dialect, known, separator), None


def _read_workbook(path: str, part: str | None, dialect: Dialect, known: Known | None) -> Table:
    import openpyxl

    with open(path, "rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs store a wrong size
        if part is not None:
            chosen = [sheet for sheet in sheets if sheet.title.casefold() == part.casefold()]
        else:
            chosen = (
                sheets if len(sheets) == 1 else [sheet for sheet in sheets if _has_table(sheet)]
            )
        if len(chosen) != 1:
            titles = some(repr(sheet.title) for sheet in sheets)
            raise InputError(f"{path}: pick one of its sheets as {path}:NAME. It has {titles}")
        rows = list(_sheet_rows(chosen[0], dialect))
    margin = min((next(k for k, x in enumerate(cells) if x) for _, cells in rows), default=0)
    width = max((len(cells) for _, cells in rows), default=0)
    rows = [(number, [*cells, *[""] * (width - len(cells))][margin:]) for number, cells in rows]
    return build_table(path, rows, [], dialect, known, None)


def _has_table(sheet: Any) -> bool:
    rows = islice(sheet.values, 100)
    return any(sum(isinstance(value, int | float) for value in row) > 1 for row in rows)


def _sheet_rows(sheet: Any, dialect: Dialect) -> Iterator[Row]:
    def text(value: Any) -> str:
        if isinstance(value, float) and dialect.decimal == "comma":
            return str(value).replace(".", ",")
        return "" if value is None else str(value).strip()

    for number, values in enumerate(sheet.values, 1):
        cells = [text(value) for value in values]
        if any(cells) and (cells[0] == "#" or uncomment(cells[0]) is None):
            yield number, ["" if cell == "#" else cell for cell in cells]

"""Tables from .npy, .npz, HDF5 and Parquet files, and from memory. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Mapping
from importlib import import_module
from typing import IO, Protocol, TypeVar

import numpy as np

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.limits import MAX_FILE_BYTES, require_unpacked_size
from dsmd_mpi.core.text import tidy
from dsmd_mpi.readers.cells import to_numbers
from dsmd_mpi.readers.table import Table, require_size

T = TypeVar("T")


class Stored(Protocol):
    """An array that need not have been read yet."""

    @property
    def shape(self) -> tuple[int, ...]: ...


#: Pairs of array names that mean (features, target) and (b, a).
_PAIRS = (("x", "y"), ("data", "target"), ("features", "labels"), ("b", "a"))


def _array(path: str, stream: IO[bytes], size: int) -> np.ndarray:
    """The header's shape is believed only if the file is that long."""
    npy = np.lib.format
    header = (
        npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
    )
    shape, _, dtype = header(stream)
    require_size(path, math.prod(shape))
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{path}: is damaged or cut short: its header promises the shape {shape}")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_npy(path: str, stream: IO[bytes], part: str | None) -> Table:
    size = stream.seek(0, 2)
    stream.seek(0)
    return from_arrays(path, {"": _array(path, stream, size)})


def read_npz(path: str, stream: IO[bytes], part: str | None) -> Table:
    with zipfile.ZipFile(stream) as archive:
        members = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
        chosen, arrays = _selected(path, members, part), {}
        require_size(path, sum(item.file_size for item in chosen.values()) // 8)
        for name, item in chosen.items():
            with archive.open(item) as member:
                arrays[name] = _array(path, member, item.file_size)
    return from_arrays(path, arrays)


def read_hdf5(path: str, stream: IO[bytes], part: str | None) -> Table:
    h5py, found = import_module("h5py"), {}

    def collect(name: str, item: Stored) -> None:
        if isinstance(item, h5py.Dataset):
            found[name] = item

    with h5py.File(stream) as file:  # a file object needs no locks
        file.visititems(collect)
        return from_arrays(path, _selected(path, found, part))


def read_parquet(path: str, stream: IO[bytes], part: str | None) -> Table:
    try:
        parquet = import_module("pyarrow.parquet")
    except ImportError:
        raise InputError(
            f'{path}: Parquet needs pyarrow: pip install ".[parquet]" in a clone, or pip install '
            "pyarrow"
        ) from None
    size = stream.seek(0, 2)
    file = parquet.ParquetFile(stream)
    groups = [file.metadata.row_group(k) for k in range(file.num_row_groups)]
    require_size(path, sum(group.num_rows for group in groups) * file.metadata.num_columns)
    require_unpacked_size(path, size, sum(g.total_byte_size for g in groups), MAX_FILE_BYTES)
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    table = file.read(use_threads=False)
    names = [name for name in table.column_names if name not in index]
    columns = [table[name] for name in names]
    # A dictionary column would turn its gaps into its last category.
    plain = (x.cast(x.type.value_type) if hasattr(x.type, "index_type") else x for x in columns)
    return from_columns(path, names, [x.to_numpy() for x in plain])


def from_frame(source: str, frame: object) -> Table:
    """From a data frame of pandas, Polars or the like."""
    names = list(frame.columns)  # type: ignore[attr-defined]
    if len(set(names)) < len(names):
        raise InputError(f"{source}: two columns have the same name")
    columns = [np.asarray(frame[[name]])[:, 0] for name in names]  # type: ignore[index]
    return from_columns(source, [str(name) for name in names], columns)


def from_columns(source: str, names: list[str], columns: list[np.ndarray]) -> Table:
    """Columns of any type. Text that spells a number is that number."""
    if not columns or not len(columns[0]):
        raise InputError(f"{source}: has no rows")
    numbers = np.empty((len(columns[0]), len(columns)))
    words: dict[int, dict[int, str]] = {}
    for k, column in enumerate(columns):
        if column.dtype.kind in "biuf":
            numbers[:, k] = column
        elif column.dtype.kind in "USOMm":
            numbers[:, k], found = to_numbers(list(map(_text, column)), "point", grouped=False)
            words |= {k: found} if found else {}
        else:
            raise InputError(f"{source}: holds values of type {column.dtype}, not real numbers")
    return Table(
        source, list(map(tidy, names)), numbers, np.arange(len(numbers)), words, "row index"
    )


def _text(cell: object) -> str:
    if isinstance(cell, bool | np.bool_):
        return str(int(cell))
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)


def _selected(path: str, arrays: Mapping[str, T], part: str | None) -> dict[str, T]:
    """The array named `part`, or those in the group of that name."""
    prefix = f"{(part or '').strip('/')}/".lstrip("/")
    chosen = {name: arrays[name] for name in arrays if f"{name}/".startswith(prefix)}
    if not chosen:
        raise InputError(f"{path}: holds no array {part or 'at all'}; it has [{some(arrays)}]")
    return chosen


def from_arrays(source: str, arrays: Mapping[str, Stored]) -> Table:
    """One 2-D or structured array; a pair such as X and y; or equally long columns."""
    require_size(source, sum(math.prod(array.shape or ()) for array in arrays.values()))
    named = {name.rpartition("/")[2].casefold(): name for name in arrays}
    unique = len(named) == len(arrays)
    for matrix, vector in _PAIRS:
        if unique and {matrix, vector} <= named.keys():
            x, y = np.asarray(arrays[named[matrix]]), np.asarray(arrays[named[vector]])
            if x.ndim == 2 or (matrix == "b" and y.size == 1):
                x, y = np.atleast_2d(x), y.reshape(-1) if y.size == len(np.atleast_2d(x)) else y
                names = [*(f"b{k + 1}" for k in range(x.shape[1])), "a"] if vector == "a" else []
                return _from_blocks(source, names, [x, y])
    if len(arrays) == 1:
        array = np.asarray(next(iter(arrays.values())))
        if array.dtype.names and array.ndim == 1:
            return _from_blocks(
                source, list(array.dtype.names), [array[n] for n in array.dtype.names]
            )
        if array.ndim in (1, 2):
            return _from_blocks(source, [], [np.atleast_2d(array)])
    elif unique and all(len(array.shape or ()) == 1 for array in arrays.values()):
        names = [name.rpartition("/")[2] for name in arrays]
        table = _from_blocks(source, names, [np.asarray(array) for array in arrays.values()])
        table.ordered = False
        return table
    shapes = some(f"{name} {array.shape}".strip() for name, array in arrays.items())
    raise InputError(
        f"{source}: cannot make one table of {shapes}. Store X and y, a and b, or one 2-D array, "
        "or pick one as FILE:NAME"
    )


def _from_blocks(source: str, names: list[str], blocks: list[np.ndarray]) -> Table:
    rows = len(blocks[0])
    if not rows:
        raise InputError(f"{source}: has no rows")
    if any(len(block) != rows or block.ndim > 2 for block in blocks):
        raise InputError(
            f"{source}: the shapes {some(b.shape for b in blocks)} do not form a table"
        )
    numbers: list[np.ndarray] = []
    words = {}
    for block in blocks:
        if block.dtype.kind in "biuf":
            numbers.append(block.reshape(rows, -1))
        elif block.dtype.kind in "USO" and block.ndim == 1:
            column = sum(part.shape[1] for part in numbers)
            words[column] = {
                row: str(x) if isinstance(x, bool) else _text(x).strip()
                for row, x in enumerate(block)
            }
            numbers.append(np.full((rows, 1), np.nan))
        else:
            raise InputError(f"{source}: holds values of type {block.dtype}, not real numbers")
    table = np.concatenate(numbers, axis=1, dtype=float)
    if names and len(names) != table.shape[1]:
        raise InputError(f"{source}: each field must hold one value for each row")
    return Table(source, names, table, np.arange(rows), words, "row index")

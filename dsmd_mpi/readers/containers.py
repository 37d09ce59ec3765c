"""Tables from .npy, .npz and HDF5 files and from arrays in memory. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.readers.table import Table, require_size

#: Pairs of array names that mean (features, target) and (b, a).
_PAIRS = (("x", "y"), ("data", "target"), ("features", "labels"), ("b", "a"))


def read_npy(path: str) -> Table:
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    return from_arrays(path, {"": array})


def read_npz(path: str, part: str | None) -> Table:
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(item.file_size for item in archive.infolist()) // 8)
    with np.load(path, allow_pickle=False) as arrays:
        return from_arrays(path, _selected(path, arrays, part))


def read_hdf5(path: str, part: str | None) -> Table:
    import h5py

    found = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[name] = item

    with open(path, "rb") as stream, h5py.File(stream) as file:  # a file object needs no locks
        file.visititems(collect)
        return from_arrays(path, _selected(path, found, part))


def _selected(path: str, arrays: Mapping[str, Any], part: str | None) -> dict[str, Any]:
    """The array named `part`, or those in the group of that name."""
    prefix = f"{(part or '').strip('/')}/".lstrip("/")
    chosen = {name: arrays[name] for name in arrays if f"{name}/".startswith(prefix)}
    if not chosen:
        raise InputError(f"{path}: holds no array {part or 'at all'}; it has [{some(arrays)}]")
    return chosen


def from_arrays(source: str, arrays: Mapping[str, Any]) -> Table:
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
            texts = (x.decode(errors="replace") if isinstance(x, bytes) else x for x in block)
            column = sum(part.shape[1] for part in numbers)
            words[column] = dict(enumerate("" if x is None else str(x).strip() for x in texts))
            numbers.append(np.full((rows, 1), np.nan))
        else:
            raise InputError(f"{source}: holds values of type {block.dtype}, not real numbers")
    table = np.concatenate(numbers, axis=1, dtype=float)
    if names and len(names) != table.shape[1]:
        raise InputError(f"{source}: each field must hold one value for each row")
    return Table(source, names, table, np.arange(rows), words, "row index")

"""Sensor tables and rows for learning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.text import Dialect, note, tidy
from dsmd_mpi.objectives.losses import LOSSES
from dsmd_mpi.objectives.rows import DenseRows, Rows, SparseRows
from dsmd_mpi.readers.containers import from_arrays
from dsmd_mpi.readers.libsvm import checked_rows
from dsmd_mpi.readers.reader import read_any, read_table
from dsmd_mpi.readers.table import Table

_SENSOR_COLUMN = re.compile(r"(a)(?:_?i)?|b[ _\-\[(]?(\d*)[\])]?", re.I)


@dataclass(frozen=True)
class Dataset:
    """Rows and their targets. For sensors, the rows are b and the targets a."""

    source: str
    rows: Rows
    y: np.ndarray
    columns: Sequence[str] = ()
    target: str = ""
    #: Whether the sparse indices may count from 1, as LIBSVM's do.
    may_count_from_one: bool = False

    def between(self, start: int, stop: int) -> "Dataset":
        return replace(self, rows=self.rows.between(start, stop), y=self.y[start:stop])

    def outline(self) -> "Dataset":
        """The columns without any rows, which other ranks may see."""
        return self.between(0, 0)


def _dropped(table: Table, drop: Sequence[str] | None) -> Table:
    return table.without([table.find(name, "--drop") for name in drop or ()])


def read_sensors(path: str, dialect: Dialect, drop: Sequence[str] | None) -> Dataset:
    table = read_table(path, dialect, lambda name: bool(_SENSOR_COLUMN.fullmatch(name)))
    return _sensors(_dropped(table, drop))


def _sensors(table: Table) -> Dataset:
    order = list(range(table.width))
    if table.names and table.names != [str(k) for k in order]:
        found = [_SENSOR_COLUMN.fullmatch(name) for name in table.names]
        numbers = [-1 if match[1] else int(match[2] or 1) for match in found if match]
        expected = ([-1, *range(base, base + table.width - 1)] for base in (1, 0))
        if len(numbers) < table.width or sorted(numbers) not in expected:
            raise InputError(
                f"{table.source}: sensor data have the columns a, b1 … bd, but these are "
                f"{some(table.names, 12)}. Use --drop for extra columns, or --loss to learn"
            )
        order.sort(key=numbers.__getitem__)
    if table.width < 2:
        raise InputError(f"{table.source}: sensor data need the columns a, b1 … bd, not just one")
    values = table.finite(order)
    for row in np.flatnonzero(values[:, 0] <= 0)[:1]:
        raise table.refuse(row, f"a must be positive, not {values[row, 0]:g}")
    if not table.names:
        _note_row_numbers(table, 0)
    return Dataset(table.source, DenseRows(values[:, 1:]), values[:, 0])


def read_examples(
    path: str, dialect: Dialect, drop: Sequence[str] | None, target: str | None, loss: str
) -> Dataset:
    table, sparse = read_any(path, dialect)
    if sparse is None:
        return _examples(_dropped(table, drop), target, loss, table)
    if drop or target not in (None, "0"):
        raise InputError(f"{path}: LIBSVM files have no columns for --target or --drop to name")
    return Dataset(path, sparse, _targets(table, 0, loss), may_count_from_one=True)


def _examples(table: Table, target: str | None, loss: str, whole: Table) -> Dataset:
    """Positions count the columns of `whole`, the table before any were dropped."""
    if table.width < 2:
        raise InputError(f"{table.source}: needs a feature column beside the target")
    if target is None and not table.ordered and "y" not in table.names:
        raise InputError(f"{table.source}: its columns have no order, so name one with --target")
    label = table.find(target or ("-1" if table.ordered else "y"), "--target")
    if target and table is not whole and target.isdecimal() and target not in table.names:
        raise InputError("with --drop, give --target as a name, or count back from -1")
    features = [column for column in range(table.width) if column != label]
    rows = DenseRows(table.finite(features))
    _note_row_numbers(table, features[0])
    names = [table.names[column] for column in features] if table.names else []
    y = _targets(table, label, loss)
    return Dataset(table.source, rows, y, names, table.names[label] if names else "")


def _targets(table: Table, column: int, loss: str) -> np.ndarray:
    if not LOSSES[loss].classifies:
        return table.finite([column])[:, 0]
    y = table.labels(column)
    classes, first, counts = np.unique(y, return_index=True, return_counts=True)
    if len(classes) > 2:
        raise table.refuse(
            first[counts.argmin()],
            f"--loss {loss} needs two classes, but {table.title(column)} has {len(classes)}: "
            f"{some(classes.tolist(), 5)}. Check --target, or use --loss squared or absolute",
        )
    return y


def _note_row_numbers(table: Table, column: int) -> None:
    values = table.numbers[:, column]
    if len(values) > 4 and values[0] in (0, 1) and np.all(np.diff(values) == 1):
        note(
            f"{table.source}: {table.title(column)} counts the rows, and is used as data; "
            "--drop leaves it out"
        )


def from_memory(source: str, pair: Any, loss: str) -> Dataset:
    """From (a, b), or from (X, y) where X is an array, a data frame or a SciPy sparse matrix."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"{source} must be a pair {'(a, b)' if loss == 'sensor' else '(X, y)'}")
    x, y = pair
    if loss == "sensor":
        return _sensors(from_arrays(source, {"a": np.asarray(x), "b": np.asarray(y)}))
    if np.ndim(x) != 2 or np.shape(y)[:1] != np.shape(x)[:1] or np.size(y) != np.shape(y)[0]:
        raise InputError(f"{source}: X has the shape {np.shape(x)} and y {np.shape(y)}")
    if not hasattr(x, "tocsr"):
        try:
            features = np.asarray(x, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{source}: X must hold only numbers: {error}") from None
        table = from_arrays(source, {"x": features, "y": np.asarray(y)})
        if hasattr(x, "columns"):
            table.names = [*(tidy(str(name)) for name in x.columns), "target"]
        return _examples(table, None, loss, table)
    table = from_arrays(source, {"x": np.zeros((len(y), 0)), "y": np.asarray(y)})
    x = x.tocoo().tocsr()  # adds up repeated entries without touching the caller's matrix
    rows = checked_rows(
        table, x.indptr.astype(np.intp), x.indices.astype(np.intp), x.data.astype(float)
    )
    rows = SparseRows(rows.starts, rows.columns, rows.values, x.shape[1])
    return Dataset(source, rows, _targets(table, 0, loss))

"""Sensor tables and rows for learning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsmd_mpi.core.arrays import Mask
from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.text import Dialect, tidy
from dsmd_mpi.objectives.rows.losses import LOSSES
from dsmd_mpi.objectives.rows.matrix import DenseRows, Rows, SparseRows
from dsmd_mpi.readers import column_rules as rules
from dsmd_mpi.readers.containers import from_arrays, from_frame
from dsmd_mpi.readers.libsvm import checked_rows
from dsmd_mpi.readers.reader import read_any, read_table
from dsmd_mpi.readers.table import Table

_SENSOR_COLUMN = re.compile(r"(a)(?:_?i)?|b[ _\-\[(]?(\d{0,9})[\])]?", re.I)
LEARNING_HINT = f"If these are rows to learn from, name a --loss: {', '.join(LOSSES)}"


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
    #: Until the sites have agreed on an encoding: the cells behind `rows`, and those behind `y`.
    features: Table | None = None
    targets: Table | None = None
    #: The columns of `features` that hold words at this site, and those that --categorical names.
    worded: frozenset[int] = frozenset()
    coded: frozenset[int] = frozenset()
    #: The width of the table that was read, and the flags that would pick a likelier label.
    file_width: int | None = None
    other_targets: Sequence[str] = ()

    def between(self, start: int, stop: int) -> "Dataset":
        rows, y = self.rows.between(start, stop), self.y[start:stop]
        return replace(self, rows=rows, y=y, features=None, targets=None)

    def in_order(self, order: list[int]) -> "Dataset":
        """With only these columns of a table."""
        assert isinstance(self.rows, DenseRows)
        features = self.features and self.features.only(order)
        return replace(
            self,
            rows=DenseRows(features.numbers if features else self.rows.x[:, order]),
            columns=[self.columns[k] for k in order] if self.columns else (),
            features=features,
            worded=frozenset(new for new, old in enumerate(order) if old in self.worded),
            coded=frozenset(new for new, old in enumerate(order) if old in self.coded),
        )

    def where(self, kept: Mask) -> "Dataset":
        """With only these rows."""
        features = self.features and self.features.where(kept)
        return replace(
            self,
            rows=DenseRows(features.numbers) if features else self.rows.where(kept),
            y=self.y[kept],
            features=features,
            targets=self.targets and self.targets.where(kept),
        )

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
                f"{some(table.names, 12)}. Use --drop for extra columns. {LEARNING_HINT}"
            )
        order.sort(key=numbers.__getitem__)
    if table.width < 2:
        raise InputError(f"{table.source}: sensor data need the columns a, b1 … bd, not just one")
    hint = "" if table.names else f". {LEARNING_HINT}"
    for row, column in np.argwhere(~np.isfinite(table.numbers))[:1]:
        raise table.bad_cell(row, column, hint)
    values = table.finite(order)
    for row in np.flatnonzero(values[:, 0] <= 0)[:1]:
        if table.names or len(values) == 1:
            raise table.refuse(row, f"a must be positive, not {values[row, 0]:g}")
        raise table.refuse(
            row,
            f"starts with {values[row, 0]:g}, where a sensor has its positive weight. These look "
            f"like rows to learn from: name a --loss ({', '.join(LOSSES)})",
        )
    if not table.names:
        rules.note_row_numbers(table)
    return Dataset(table.source, DenseRows(values[:, 1:]), values[:, 0])


def read_examples(
    path: str,
    dialect: Dialect,
    drop: Sequence[str] | None,
    target: str | None,
    loss: str,
    categorical: Sequence[str] | None = None,
) -> Dataset:
    table, sparse = read_any(path, dialect)
    if sparse is None:
        return _examples(table, drop, target, loss, categorical)
    if drop or categorical or target not in (None, "0"):
        raise InputError(
            f"{path}: LIBSVM files have no columns for --target, --drop or --categorical to name"
        )
    return Dataset(path, sparse, targets_of(table, loss), may_count_from_one=True, targets=table)


def _find_target(table: Table, dropped: list[int], target: str | None) -> int:
    """Positions count the file's columns, but those from the end skip the dropped ones."""
    kept = sorted(set(range(table.width)) - set(dropped))
    if len(kept) < 2:
        raise InputError(f"{table.source}: needs a feature column beside the target")
    if target is None and not table.ordered and "y" not in table.names:
        raise InputError(f"{table.source}: its columns have no order, so name one with --target")
    target = target or ("-1" if table.ordered else "y")
    label = table.find(target, "--target")
    if re.fullmatch(r"-\d+", target) and target not in table.names and -int(target) <= len(kept):
        return kept[int(target)]
    if label in dropped:
        raise InputError(f"{table.source}: --drop leaves out the target, {table.title(label)}")
    return label


def _examples(
    table: Table,
    drop: Sequence[str] | None,
    target: str | None,
    loss: str,
    categorical: Sequence[str] | None,
) -> Dataset:
    dropped = [table.find(name, "--drop") for name in drop or ()]
    coded = {table.find(name, "--categorical") for name in categorical or ()}
    label, classifies = _find_target(table, dropped, target), LOSSES[loss].classifies
    features, targets = table.without([*dropped, label]), table.only([label])
    kept = table.without(dropped)
    place = sum(column not in dropped for column in range(label))
    if target is None:
        rules.note_doubtful_target(kept, place, classifies)
    rules.note_row_numbers(features)
    coded = {k for k in range(features.width if coded else 0) if features.position(k) in coded}
    return Dataset(
        table.source,
        DenseRows(features.numbers),
        targets_of(targets, loss),
        features.names,
        targets.names[0] if targets.names else "",
        features=features,
        targets=targets,
        worded=_worded(features, coded),
        coded=frozenset(coded),
        file_width=table.width,
        other_targets=[kept.key(k) for k in rules.label_candidates(kept, place)[:3] if classifies],
    )


def _worded(features: Table, coded: set[int]) -> frozenset[int]:
    found = set()
    for column in sorted(features.words.keys() - coded):
        if not (words := features.real_words(column)):
            continue
        if not rules.holds_categories(features, column):
            key = features.key(column)
            hint = (
                f". --categorical {key} takes its values as categories, --drop {key} none of them"
            )
            raise features.bad_cell(min(words), column, hint)
        found.add(column)
    return frozenset(found)


def targets_of(table: Table, loss: str) -> np.ndarray:
    """The first column, with its gaps."""
    if not LOSSES[loss].classifies and (words := table.real_words(0)):
        raise table.bad_cell(min(words), 0, ". Check --target, or use --loss logistic for labels")
    return table.labels(0)


def sparse_in_memory(source: str, matrix: object) -> SparseRows:
    """From a SciPy matrix. Repeated entries are added up without touching the caller's."""
    x = matrix.tocoo().tocsr()  # type: ignore[attr-defined]
    places = Table(source, [], np.empty((x.shape[0], 0)), np.arange(x.shape[0]), unit="row index")
    starts, columns = x.indptr.astype(np.intp), x.indices.astype(np.intp)
    rows = checked_rows(places, starts, columns, x.data.astype(float))
    return SparseRows(rows.starts, rows.columns, rows.values, x.shape[1])


def from_memory(
    source: str,
    pair: object,
    loss: str,
    drop: Sequence[str] | None = None,
    target: str | None = None,
    categorical: Sequence[str] | None = None,
) -> Dataset:
    """From (a, b), from one data frame, or from (X, y) with an array, frame or sparse matrix."""
    if loss != "sensor" and hasattr(pair, "columns"):
        return _examples(from_frame(source, pair), drop, target, loss, categorical)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"{source} must be a pair {'(a, b)' if loss == 'sensor' else '(X, y)'}")
    x, y = pair
    if loss == "sensor":
        return _sensors(from_arrays(source, {"a": np.asarray(x), "b": np.asarray(y)}))
    if np.ndim(x) != 2 or np.shape(y)[:1] != np.shape(x)[:1] or np.size(y) != np.shape(y)[0]:
        raise InputError(f"{source}: X has the shape {np.shape(x)} and y {np.shape(y)}")
    targets = from_arrays(source, {"x": np.zeros((len(y), 0)), "y": np.asarray(y)})
    if hasattr(x, "tocsr"):
        return Dataset(
            source, sparse_in_memory(source, x), targets_of(targets, loss), targets=targets
        )
    if hasattr(x, "columns"):
        table = from_frame(source, x)
        table.names.append(tidy(str(getattr(y, "name", None) or "target")))
    else:
        try:
            table = replace(targets, numbers=np.asarray(x, dtype=float), words={})
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{source}: X must hold only numbers, or be a data frame: {error}"
            ) from None
    if targets.words:
        table.words = table.words | {table.width: targets.words[0]}
    table.numbers = np.column_stack([table.numbers, targets.numbers])
    return _examples(table, drop, "-1", loss, categorical)

"""A table that remembers where each cell came from, so that every refusal can name a line."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.text import tidy

MAX_CELLS = 500_000_000
MISSING = frozenset(("", "na", "n/a", "nan", "null", "?", "#n/a"))


def require_size(source: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{source}: is over the limit of {MAX_CELLS:,} values in one file")


@dataclass
class Table:
    source: str
    #: Empty if there is no header.
    names: list[str]
    #: (row, column); NaN where a cell holds no number.
    numbers: Array
    #: The line of the file that each row is on.
    lines: Indices
    #: For each column that has any: the text of the cells that hold no number, by row.
    words: dict[int, dict[int, str]] = field(default_factory=dict)
    unit: str = "line"
    #: Whether the order of the columns is the user's. HDF5 sorts them by name.
    ordered: bool = True

    @property
    def width(self) -> int:
        return self.numbers.shape[1]

    def refuse(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, {self.unit} {self.lines[row]}: {cause}")

    def title(self, column: int) -> str:
        return f"column {self.names[column]!r}" if self.names else f"column {column} (from 0)"

    def find(self, wanted: str, option: str) -> int:
        """A column by its name, in any case, or else by its position."""
        folded = [name.casefold() for name in self.names]
        if (name := tidy(wanted).casefold()) in folded:
            return folded.index(name)
        if wanted.removeprefix("-").isdecimal() and -self.width <= int(wanted) < self.width:
            return int(wanted) % self.width
        known = some(self.names, 20) or f"0 to {self.width - 1}, with no header"
        raise InputError(f"{self.source}: {option} {wanted!r} is not among its columns: {known}")

    def without(self, columns: Sequence[int]) -> "Table":
        if not columns:
            return self
        kept = sorted(set(range(self.width)) - set(columns))
        names = [self.names[k] for k in kept] if self.names else []
        words = {new: self.words[old] for new, old in enumerate(kept) if old in self.words}
        return replace(self, names=names, numbers=self.numbers[:, kept], words=words)

    def finite(self, columns: Sequence[int]) -> Array:
        """These columns, which must hold only finite numbers."""
        values = self.numbers.take(columns, axis=1)
        if not np.isfinite(values).all():
            row, position = np.argwhere(~np.isfinite(values))[0]
            raise self._bad_cell(row, columns[position])
        return values

    def whole(self, column: int) -> Indices:
        values = self.finite([column])[:, 0]
        for row in np.flatnonzero((values % 1 != 0) | (values < 0) | (values > 2**40))[:1]:
            raise self.refuse(
                row, f"{self.title(column)} must count 0, 1, 2, …, not {values[row]:g}"
            )
        return values.astype(np.intp)

    def labels(self, column: int) -> np.ndarray:
        """A column of numbers, or of words."""
        words = self.words.get(column)
        if not words:
            return self.finite([column])[:, 0]
        for row, word in words.items():
            if word.casefold() in MISSING:
                raise self._bad_cell(row, column)
        return np.array(
            [words.get(row) or f"{x:g}" for row, x in enumerate(self.numbers[:, column])]
        )

    def _bad_cell(self, row: int, column: int) -> InputError:
        word = self.words.get(column, {}).get(row)
        if word is None:
            cause = f"is {self.numbers[row, column]}, not a finite number"
        elif word.casefold() in MISSING:
            cause = "has a missing value" + (f" ({word!r})" if word else "")
        else:
            cause = f"holds {word[:40]!r}, which is not a number"
            if len(self.words[column]) == len(self.lines):
                cause += ". If the column is not data, remove it, or for --data use --drop"
            elif row == 0 and not self.names:
                cause += ". If this row names the columns of --data, use --header yes"
            elif "," in word or "." in word:
                cause += ". If it has a decimal comma or groups thousands, use --decimal"
        return self.refuse(row, f"{self.title(column)} {cause}")

"""How rows of data became features and targets, so that a solution applies to new rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.objectives.rows.matrix import Rows

if TYPE_CHECKING:
    from dsmd_mpi.readers.encoding import Encoding
    from dsmd_mpi.readers.labels import Label


def _encoding(**fields: object) -> Encoding:
    from dsmd_mpi.readers.encoding import Encoding

    return Encoding(**fields)  # type: ignore[arg-type]


@dataclass
class Model:
    loss: str
    #: The features' names, after categories have been spelled out.
    columns: list[str] | None = None
    target: str | None = None
    #: The labels that stand for −1 and +1; or more labels, each with a model against the rest.
    classes: list[Label] | None = None
    mean: list[float] | None = None
    scale: list[float] | None = None
    target_mean: float = 0.0
    target_scale: float = 1.0
    intercept: bool = False
    #: The labels that --positive made +1.
    positive: list[str] | None = None
    #: None in files of format 1, whose features are the file's columns as they stand.
    encoding: Encoding | None = None

    @classmethod
    def of(cls, stored: Mapping) -> Model:
        encoding = stored.get("encoding") and _encoding(**stored["encoding"])
        return cls(**{**stored, "encoding": encoding})

    @property
    def count(self) -> int:
        """How many vectors of coefficients a solution has."""
        return len(self.classes) if self.classes and len(self.classes) > 2 else 1

    def in_raw_units(self, w: Array) -> tuple[Array, Array]:
        """Coefficients (model, feature) and offsets (model) that apply to unscaled columns."""
        w = np.reshape(w, (self.count, -1))
        weights, offsets = (w[:, :-1], w[:, -1]) if self.intercept else (w, np.zeros(len(w)))
        if self.mean is not None and self.scale is not None:
            weights = weights / np.array(self.scale)
            offsets = offsets - weights @ np.array(self.mean)
        return weights * self.target_scale, offsets * self.target_scale + self.target_mean

    def encoding_for(self, w: Array) -> Encoding:
        dim = np.size(w) // self.count - self.intercept
        return self.encoding or _encoding(width=dim, names=self.columns)

    def outputs(self, w: Array, rows: Rows) -> Array:
        """(model, row), for encoded but unscaled rows."""
        weights, offsets = self.in_raw_units(w)
        return np.array([rows.predict(own) for own in weights]) + offsets[:, None]

    def decide(self, outputs: Array) -> np.ndarray:
        """Each row's place in `classes`, or its value."""
        if not self.classes:
            return outputs[0]
        return outputs.argmax(axis=0) if self.count > 1 else (outputs[0] > 0).astype(int)

    def answers(self, w: Array, rows: Rows, exact: bool = False) -> np.ndarray:
        """With `exact`, each label keeps its own type."""
        decided = self.decide(self.outputs(w, rows))
        return (
            np.array(self.classes, object if exact else None)[decided] if self.classes else decided
        )

    def predict(self, w: Array, rows: object) -> np.ndarray:
        """Labels or values for raw rows: an array, a SciPy sparse matrix or a data frame."""
        from dsmd_mpi.readers.new_rows import rows_in_memory

        return self.answers(w, rows_in_memory(rows, self.encoding_for(w)))

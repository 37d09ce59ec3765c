"""CSV files for spreadsheets, in which a user's text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.store.model import Model

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell


def as_csv(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    # A spreadsheet that splits at semicolons or tabs must not find a formula behind one.
    plain = csv.writer(text, lineterminator="\n")
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in (header, *rows):
        splits = any(isinstance(cell, str) and (";" in cell or "\t" in cell) for cell in row)
        (quoted if splits else plain).writerow(map(_inert, row))
    return text.getvalue()


def feature_names(model: Model, w: Array) -> list[str]:
    """Unnamed features are called by the number that their file gives them."""
    encoding = model.encoding_for(w)
    first = encoding.first_index or 0
    numbers = encoding.positions or range(first, first + encoding.width)
    return model.columns or list(map(str, numbers))


def model_sheet(model: Model, w: Array) -> str:
    weights, offsets = model.in_raw_units(w)
    names = feature_names(model, w)
    if model.intercept or model.mean is not None:
        names = [*names, "(intercept)" if "intercept" in names else "intercept"]
        weights = np.column_stack([weights, offsets])
    header = ["column", *(model.classes if model.classes and model.count > 1 else ["coefficient"])]
    rows = zip(names, (weights.T + 0.0).tolist(), strict=True)
    return as_csv(header, ([name, *values] for name, values in rows))

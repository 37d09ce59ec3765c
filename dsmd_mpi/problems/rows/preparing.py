"""From the sites' tables to features and targets that mean the same everywhere."""

from dataclasses import replace
from typing import NamedTuple

from dsmd_mpi.core.errors import counted
from dsmd_mpi.objectives.rows.losses import LOSSES
from dsmd_mpi.problems import dealing
from dsmd_mpi.problems.rows import categories, classes, features, gaps
from dsmd_mpi.readers.datasets import Dataset
from dsmd_mpi.readers.encoding import Encoding
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.model import Model
from dsmd_mpi.study.config import Study


class Prepared(NamedTuple):
    #: Their `y` holds each row's value, or its place among the model's classes.
    parts: list[Dataset]
    model: Model
    #: What was read, for the user to see. Rank 0's is the one to show.
    reading: list[str]


def prepare(team: Team, parts: list[Dataset], sites: int, study: Study) -> Prepared:
    """Collective. The ranks of `team` hold `sites` parts in all."""
    parts = dealing.align_columns(team, parts)
    if parts[0].features is None:
        parts, encoding = features.align_indices(team, parts, study.dim)
        parts, about_gaps = gaps.handle(team, parts, study.missing)
        done = [about_gaps]
    else:
        parts, encoding, done = _encode(team, parts, sites, study.missing)
    first = parts[0]
    target = team.broadcast(first.target or None)
    model = Model(study.loss, encoding.feature_names(), target, intercept=study.intercept)
    model.encoding, kind = encoding, "a number to predict"
    if LOSSES[study.loss].classifies:
        agreed = classes.agree(team, parts, study.loss, study.positive)
        model.classes, kind = agreed.names, agreed.described
        model.positive = list(study.positive) if study.positive else None
        parts = [replace(part, y=classes.numbered(part.y, agreed)) for part in parts]
    rows = counted(int(team.sum(sum(part.rows.count for part in parts))), "row")
    source = first.source + f" and {sites - 1:,} more" * (sites > 1)
    reading = [
        f"data: {source}: {rows}, {counted(first.rows.dim, 'feature')}{_layout(first, encoding)}",
        f"target: {_target(first, study.target is None and study.data is not None)}{kind}",
        *filter(None, done),
    ]
    return Prepared([replace(part, features=None, targets=None) for part in parts], model, reading)


def _encode(
    team: Team, parts: list[Dataset], sites: int, missing: str
) -> tuple[list[Dataset], Encoding, list[str | None]]:
    parts, found = categories.agree(team, parts)
    parts, about_gaps = gaps.handle(team, parts, missing)
    first, table = parts[0], parts[0].features
    assert table is not None and first.targets is not None
    own = Encoding(
        table.width,
        table.names or None,
        list(map(table.position, range(table.width))),
        first.targets.position(0),
        first.file_width,
        {str(column): names for column, names in found.items()},
    )
    encoding = team.broadcast(own)
    if missing != "refuse":
        encoding.fills = gaps.pooled_means(team, parts, encoding, sites)
    with team.together():
        parts = [replace(p, rows=encoding.apply(p.features)) for p in parts if p.features]
    return parts, encoding, [categories.described(table, found) if found else None, about_gaps]


def _layout(part: Dataset, encoding: Encoding) -> str:
    if encoding.first_index is not None:
        return f" (LIBSVM, counted from {encoding.first_index})"
    if part.features is None or part.features.unit == "row index":
        return ""
    index = ", an unnamed index column left out" * bool(part.features.unnamed)
    if part.columns:
        return f"; named by a header (--header no reads it as data){index}"
    return "; no header (--header yes takes the first row as one)"


def _target(part: Dataset, guessed: bool) -> str:
    if part.features is None or part.targets is None:
        return ""
    return part.targets.title(0) + ", as --target names no other" * guessed + ": "

"""Numbers sparse features alike at all sites, and scales the columns. No row leaves its rank."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.objectives.rows.matrix import DenseRows, Rows, ScaledRows, SparseRows, stacked
from dsmd_mpi.readers.datasets import Dataset
from dsmd_mpi.readers.encoding import Encoding
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.model import Model
from dsmd_mpi.study.config import Study

#: A column whose mean is this many deviations loses digits unless it is centred first.
FAR = 100.0


def align_indices(
    team: Team, parts: list[Dataset], least_dim: int | None
) -> tuple[list[Dataset], Encoding]:
    """For sparse parts. LIBSVM counts features from 1, unless some file shows that it is from 0."""
    sparse = [part.rows for part in parts if isinstance(part.rows, SparseRows)]
    lowest = int(team.min(min(rows.columns.min(initial=1) for rows in sparse)))
    from_file = parts[0].may_count_from_one
    base = lowest if from_file else 0
    dim = max(int(team.max(max(rows.dim for rows in sparse))) - base, least_dim or 1)
    return [
        replace(part, rows=SparseRows(rows.starts, rows.columns - base, rows.values, dim))
        for part, rows in zip(parts, sparse, strict=True)
    ], Encoding(dim, first_index=base if from_file else None)


class Moments(NamedTuple):
    """Of each column, over all rows."""

    mean: Array
    deviation: Array


def _moments(team: Team, tables: Sequence[Rows], parts: list[Dataset], m: int) -> Moments:
    """From sums alone."""
    weights = [part.weights for part in parts]
    total = team.sum_over_agents(np.array([part.row_weights().sum() for part in parts]), m)

    def pooled(centre: Array, power: int) -> Array:
        sums = [x.column_sums(centre, power, own) for x, own in zip(tables, weights, strict=True)]
        return team.sum_over_agents(np.array(sums), m) / total

    mean = pooled(np.zeros(tables[0].dim), 1)
    return Moments(mean, np.sqrt(pooled(mean, 2)))


def _scales(moments: Moments) -> Array:
    """A constant column keeps its own."""
    return np.where(moments.deviation > 1e-12 * np.abs(moments.mean), moments.deviation, 1.0)


def design(
    team: Team,
    parts: list[Dataset],
    study: Study,
    model: Model,
    lean: bool,
    centres: bool = True,
    offsets: Sequence[Array] = (),
) -> tuple[Rows, np.ndarray, Array]:
    """Collective. This rank's features and targets as the methods see them, and the columns' sizes.

    With `lean`, dense rows are not copied if they can be scaled on the fly without losing digits.
    """
    m, y = study.agent_count, np.concatenate([part.y for part in parts])
    found = _moments(team, [part.rows for part in parts], parts, m)
    mean, scale, rows = 0 * found.mean, np.ones(len(found.mean)), stacked([x.rows for x in parts])
    sizes = np.hypot(*found)
    if study.standardize:
        mean, scale = found.mean if centres else mean, _scales(found)
        sizes = np.hypot(found.mean - mean, found.deviation) / scale
        model.mean, model.scale = mean.tolist(), scale.tolist()
        if not model.classes and model.link == "identity":
            rests = [part.y - offsets[k] if offsets else part.y for k, part in enumerate(parts)]
            target = _moments(team, [DenseRows(x[:, None]) for x in rests], parts, m)
            model.target_mean = float(target.mean[0]) if centres else 0.0
            model.target_scale = float(_scales(target)[0])
            y = (y - model.target_mean) / model.target_scale
    if model.intercept:
        sizes = np.append(sizes, 1.0)
    far = np.abs(mean) > FAR * scale
    if lean and isinstance(rows, DenseRows) and not far.any() and sizes.min(initial=1) > 1e-12:
        return ScaledRows(rows.x, mean, scale, model.intercept), y, sizes
    if study.standardize:
        if isinstance(rows, SparseRows):
            far &= team.sum(rows.count - np.bincount(rows.columns, minlength=rows.dim)) == 0
        rows = rows.standardized(mean, scale, far)
    return rows.with_ones() if model.intercept else rows, y, sizes

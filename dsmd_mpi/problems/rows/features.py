"""Numbers sparse features alike at all sites, and scales the columns. No row leaves its rank."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.objectives.rows.matrix import DenseRows, Rows, SparseRows
from dsmd_mpi.readers.datasets import Dataset
from dsmd_mpi.readers.encoding import Encoding
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.model import Model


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


def standardize(team: Team, parts: list[Dataset], m: int, model: Model) -> list[Dataset]:
    """The parts with pooled mean 0 and population deviation 1, from sums alone."""
    total = team.sum(sum(part.rows.count for part in parts))

    def moments(tables: Sequence[Rows]) -> tuple[Array, Array]:
        def pooled(centre: Array, power: int) -> Array:
            sums = np.array([rows.column_sums(centre, power) for rows in tables])
            return team.sum_over_agents(sums, m) / total

        mean = pooled(np.zeros(tables[0].dim), 1)
        deviation = np.sqrt(pooled(mean, 2))
        return mean, np.where(deviation > 1e-12 * np.abs(mean), deviation, 1.0)  # constant columns

    mean, scale = moments([part.rows for part in parts])
    model.mean, model.scale = mean.tolist(), scale.tolist()
    if not model.classes:
        centre, deviation = moments([DenseRows(part.y[:, None]) for part in parts])
        model.target_mean, model.target_scale = float(centre[0]), float(deviation[0])
    return [
        replace(
            part,
            rows=part.rows.standardized(mean, scale),
            y=(part.y - model.target_mean) / model.target_scale,
        )
        for part in parts
    ]

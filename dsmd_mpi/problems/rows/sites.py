"""Warnings about sites whose data do not seem to mean the same, or are too few to hide."""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import some
from dsmd_mpi.objectives.rows.matrix import DenseRows
from dsmd_mpi.readers.datasets import Dataset
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.model import Model

#: A column's usual size may differ this many times between sites before units are suspected.
UNIT_RATIO = 6.0
#: A size is taken from this many rows, and from at least this many different values.
SAMPLE, FEWEST_VALUES = 2000, 8
MOST_COLUMNS = 2000
FEWEST_ROWS = 5


def size_warnings(team: Team, parts: list[Dataset], model: Model) -> list[str]:
    """Collective."""
    found = team.gather([part.source for part in parts if part.rows.count < FEWEST_ROWS])
    if not (small := [source for own in found for source in own]):
        return []
    return [
        f"{some(small, 4)}: with under {FEWEST_ROWS} rows at a site, the sums that it shares can "
        "reveal them. Merge it with another site, or leave it out of --data"
    ]


def _log_sizes(part: Dataset) -> Array:
    """Of each column: the mean logarithm of its entries that are not 0; NaN for a few codes."""
    assert isinstance(part.rows, DenseRows)
    x = np.sort(np.abs(part.rows.x[:: -(-part.rows.count // SAMPLE), :MOST_COLUMNS]), axis=0)
    varied = np.count_nonzero(np.diff(x, axis=0), axis=0) >= FEWEST_VALUES
    logs = np.log(np.where(x > 0, x, 1.0)).sum(axis=0) / np.count_nonzero(x, axis=0)
    return np.where(varied, logs, np.nan)


def unit_warnings(team: Team, parts: list[Dataset], model: Model) -> list[str]:
    """Collective. Each site compares itself with the others' pooled sizes."""
    if not parts[0].rows.is_dense:
        return []
    own = np.array([_log_sizes(part) for part in parts])
    total, count = team.sum([np.nansum(own, axis=0), np.isfinite(own).sum(axis=0)])
    apart = np.where(count > 1, own - (total - own) / (count - 1), np.nan)
    odd = np.argwhere(np.abs(apart) > np.log(UNIT_RATIO)).tolist()
    found = team.gather([(k, round(apart[site, k], 6), parts[site].source) for site, k in odd])
    worst: dict[int, tuple[float, str]] = {}
    for column, log, source in sorted(
        (x for own in found for x in own), key=lambda x: (abs(x[1]), x[1])
    ):
        worst[column] = log, source
    names = model.feature_names()
    return [
        f"column {names[k]!r} is {np.exp(abs(log)):.2g} times {'larger' if log > 0 else 'smaller'} "
        f"in {source} than at the other sites. If their units differ, convert it there, or leave "
        f"it out with --drop"
        for k, (log, source) in sorted(worst.items())[:5]
    ]


def coding_warnings(team: Team, parts: list[Dataset], model: Model) -> list[str]:
    """Collective. Sites with equally many labels, and none with all, may code them apart."""
    if not model.classes or len(model.classes) < 3:
        return []
    own = [(tuple(np.unique(part.y).tolist()), part.source) for part in parts]
    codings = {labels: source for found in team.gather(own) for labels, source in found[::-1]}
    sizes = {len(labels) for labels in codings} - {1}
    if len(sizes) != 1 or sizes == {len(model.classes)} or sum(len(x) > 1 for x in codings) < 2:
        return []
    listed = (
        f"{x} has {'/'.join(str(model.classes[k]) for k in own)}" for own, x in codings.items()
    )
    return [
        f"the sites may code their labels differently: {some(listed, 4)}. If so, recode them "
        "alike, or name all that mean +1 with --positive"
    ]

"""Scores a solution on the sites' rows, where they are, and on the test rows at rank 0."""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError, counted, some
from dsmd_mpi.core.notes import note
from dsmd_mpi.objectives.rows.losses import LOSSES
from dsmd_mpi.objectives.rows.matrix import Rows
from dsmd_mpi.readers import labels
from dsmd_mpi.readers.datasets import targets_of
from dsmd_mpi.readers.new_rows import labelled_in_memory, read_new_rows
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.model import Model
from dsmd_mpi.store.records import Scores
from dsmd_mpi.study.config import Study

BINS = 30
#: The constants that are tried as an intercept: margins, or shares of the mean residual.
MARGINS, SHARES = (-4, -2, -1, -0.5, 0.5, 1, 2, 4), (0.5, 1)
CLEAR_GAIN = 0.05


class Training(NamedTuple):
    """This rank's rows as the methods saw them."""

    rows: Rows
    #: (model, row)
    y: Array
    counts: Indices
    agents: Indices


class Test(NamedTuple):
    rows: Rows
    #: Each row's value, or its place among the classes.
    truth: np.ndarray


def read_test(study: Study, in_memory: object, model: Model) -> Test | None:
    assert model.encoding is not None
    if in_memory is not None:
        source, new = "test", labelled_in_memory(in_memory, model.encoding, model.target)
    elif (source := study.test or "") != "":
        drops = study.missing == "drop"
        new = read_new_rows(source, study.dialect(), model.encoding, model.target, drops)
    else:
        return None
    if new.target is None:
        raise InputError(f"{source}: has no target to score against")
    y = targets_of(new.target, model.loss)
    if (gaps := labels.is_gap(y)).any() and study.missing == "refuse":
        raise new.target.bad_cell(int(gaps.argmax()), 0, ". --missing drop leaves such rows out")
    if gaps.all():
        raise InputError(f"{source}: has no row without a gap to score on")
    rows, y = (new.rows.where(~gaps), y[~gaps]) if gaps.any() else (new.rows, y)
    if not model.classes:
        return Test(rows, y)
    if model.positive:
        return Test(rows, (labels.places(y, model.positive) >= 0).astype(int))
    truth = labels.places(y, model.classes)
    if unseen := np.sum(truth < 0):
        names = some(labels.count(y[truth < 0]), 4)
        if unseen == len(y):
            raise InputError(
                f"{source}: has the labels {names}, but training {some(model.classes)}"
            )
        note(f"{source}: {counted(unseen, 'row')} with new labels ({names}) count as wrong")
    return Test(rows, truth)


def _sums(decided: np.ndarray, truth: np.ndarray, starts: Indices, classifies: bool) -> Array:
    """(site, 4): rows; mistakes or squared residuals; the target's mean; its squared deviations."""
    rows = np.diff(np.append(starts, len(truth)))
    faults = decided != truth if classifies else (decided - truth) ** 2
    mean = np.add.reduceat(truth, starts) / rows
    squares = np.add.reduceat((truth - mean.repeat(rows)) ** 2, starts)
    return np.column_stack([rows, np.add.reduceat(faults.astype(float), starts), mean, squares])


def _score(sums: Array, classifies: bool) -> float | None:
    rows, faults, means, squares = sums.T
    centre = rows @ means / rows.sum()
    scale = rows.sum() if classifies else squares.sum() + rows @ (means - centre) ** 2
    score = float(1 - faults.sum() / scale) if scale else np.nan
    return score if np.isfinite(score) else None


def score(team: Team, model: Model, w: Array, own: Training, test: Test | None) -> Scores | None:
    """Collective. Only counts and sums leave a rank."""
    classifies = bool(model.classes)
    outputs = np.array([own.rows.predict(x) for x in np.reshape(w, (model.count, -1))])
    decided, truth = (model.decide(x) for x in (outputs, own.y))
    counts, extent = _tally(team, model, decided, truth)
    wants_intercept = not model.intercept and _offset_helps(team, model, outputs, own.y)
    sums = _sums(decided, truth, own.counts.cumsum() - own.counts, classifies)
    everyone = team.gather((own.agents, sums))
    if not team.is_root:
        return None
    agents, sums = map(np.concatenate, zip(*everyone, strict=True))
    sums = sums[np.argsort(agents)]
    tested = None
    if test is not None:
        decided = model.decide(model.outputs(w, test.rows))
        tested = _score(_sums(decided, test.truth, np.zeros(1, np.intp), classifies), classifies)
    return Scores(
        _score(sums, classifies),
        tested,
        sums[:, 0].astype(int).tolist(),
        [_score(site[None], classifies) for site in sums],
        counts.tolist(),
        extent,
        wants_intercept,
    )


def _tally(
    team: Team, model: Model, decided: np.ndarray, truth: np.ndarray
) -> tuple[Indices, list[float] | None]:
    if model.classes:
        size = len(model.classes)
        counts = np.bincount(truth * size + decided, minlength=size * size)
        return team.sum(counts).reshape(size, size), None
    points = np.array([truth - decided, decided]) * model.target_scale + [[0], [model.target_mean]]
    low, high = team.min(points.min(axis=1)), team.max(points.max(axis=1))
    high = np.maximum(high, low + 1e-9 * np.abs(low) + 1e-30)
    bins = np.clip(((points.T - low) / (high - low) * BINS).astype(int), 0, BINS - 1)
    counts = np.bincount(bins @ [BINS, 1], minlength=BINS * BINS)
    return team.sum(counts).reshape(BINS, BINS), np.column_stack([low, high]).ravel().tolist()


def _offset_helps(team: Team, model: Model, outputs: Array, y: Array) -> bool:
    rows, residual = team.sum([y.shape[1], (y - outputs).sum()])
    offsets = MARGINS if model.classes else np.multiply(SHARES, residual / rows)
    value = LOSSES[model.loss].value
    losses = team.sum([value(outputs + offset, y).sum(axis=1) for offset in (0, *offsets)])
    return bool(losses.min(axis=0).sum() < (1 - CLEAR_GAIN) * losses[0].sum())

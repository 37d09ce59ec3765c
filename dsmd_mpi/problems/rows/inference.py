"""For a model with no penalty and no set: whether it has one optimum, and its standard errors."""

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.objectives.rows.derivatives import Derivatives, Spectrum, Sums, solved
from dsmd_mpi.objectives.rows.learning import Learning
from dsmd_mpi.problems.base import Source
from dsmd_mpi.store.model import Model
from dsmd_mpi.store.records import Inference

#: A direction in which the loss keeps under this share of its usual curvature leads to infinity.
FLAT = 1e-9
MOST_STEPS = 60


def _at_optimum(source: Source, costs: Derivatives, w: Array, model: int) -> Sums:
    """Newton's steps go on from w for as long as they gain, so that a flat direction shows."""
    best = costs.unpacked(source.total(costs.at(w, model)))
    for _ in range(MOST_STEPS):
        step = solved(best.hessian, best.gradient)
        if not source.team.broadcast(step @ best.gradient > 1e-13 * best.value):
            break
        w, trial = w - step, costs.unpacked(source.total(costs.at(w - step, model)))
        if not trial.value < best.value:
            break
        best = trial
    return best


def _involved(directions: Array, names: list[str]) -> list[str]:
    """The features that take part in these directions, whose columns have unit length."""
    return [name for name, own in zip(names, directions, strict=False) if own @ own > 1e-6]


def infer(source: Source, points: Array, learning: Learning, gram: Array, rows: float) -> Inference:
    """Collective. `gram` is XᵀX/N."""
    loss, model, m = learning.loss, source.model, source.study.agent_count
    assert model is not None
    spectrum, names = Spectrum.of(gram), model.feature_names()
    unseen, root = spectrum.vectors[:, ~spectrum.kept], spectrum.root()
    found, errors = Inference(repeated=_involved(unseen, names)), []
    costs = Derivatives(learning, 0)
    for k, w in enumerate(points):
        wrong = source.team.sum(np.sum(learning.predictions(w) * learning.y[k] <= 0))
        if loss.classifies and not wrong:
            found.separating = names
        if not loss.is_smooth or found.separating:
            continue
        value, _, hessian = _at_optimum(source, costs, w, k)
        curvatures, directions = np.linalg.eigh(root.T @ np.nan_to_num(hessian / m) @ root)
        flat = curvatures <= FLAT * (loss.curvature or curvatures[-1])
        if flat.any() and loss.is_likelihood:
            ways = spectrum.scales[:, None] * (root @ directions[:, flat])
            found.separating = _involved(ways / np.linalg.norm(ways, axis=0) * 0.03, names) or names
        elif loss.is_likelihood and (spare := rows - len(curvatures)) > 0:
            variance = 2 * value / m * rows / spare if loss.has_scale else 1.0
            spread = (root @ directions * np.sqrt(variance / rows / curvatures)).T
            errors.append(_in_raw_units(model, spread, unseen, spectrum.scales))
            found.freedom = spare if loss.has_scale else None
    # Centring without an intercept fits a constant that has no coordinate, and so no error.
    if len(errors) == len(points) and (model.intercept or model.mean is None):
        found.std_errors = [[None if np.isnan(x) else x for x in own.tolist()] for own in errors]
    return found


def _in_raw_units(model: Model, spread: Array, unseen: Array, scales: Array) -> Array:
    """The errors that the rows of `spread` add up to. NaN where an `unseen` direction acts."""
    errors, doubts, usual = (
        np.linalg.norm(model.raw_changes(x), axis=0)
        for x in (spread, unseen.T / scales, np.diag(1 / scales))
    )
    return np.where(doubts > 1e-6 * usual, np.nan, errors)

"""Checks whether the problem that was solved is the one that its user is likely to have meant."""

from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.geometry.sets import ConvexSet, Orthant, is_plain
from dsmd_mpi.objectives.rows.learning import Learning
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.model import Model
from dsmd_mpi.study.config import Study

#: A smaller share of the loss is not worth a warning.
CLEAR_GAIN = 0.05
#: The best constant is sought among this many at a time, in this many ever finer passes.
GRID, PASSES = 7, 6
#: Of each agent's rows, at most about this many take part in that search.
SAMPLE = 5000


class Doubts(NamedTuple):
    """Signs that the model lacks a free intercept."""

    wants_intercept: bool = False
    below_constant: bool = False
    #: The share of the objective that freeing a penalised intercept would save, if that is much.
    intercept_cost: float | None = None


def _losses(team: Team, learning: Learning, u: Array, model: int) -> tuple[float, float]:
    """The summed loss of the predictions u, and the least with a constant added to them."""
    y, loss = learning.y[model], learning.loss
    some = np.concatenate([np.arange(a, b, 1 + (b - a) // SAMPLE) for a, b in learning.spans])
    aims = (y - u if loss.link == "identity" and not loss.classifies else -u)[some]
    count, total, squares = team.sum([len(some), aims.sum(), aims @ aims])
    centre, reach = total / count, 3 * np.sqrt(max(squares / count - (total / count) ** 2, 0.0))
    reach += 12 * (loss.link != "identity") + 2 * loss.classifies
    for _ in range(PASSES):
        tried = centre + reach * np.linspace(-1, 1, GRID)
        sums = [learning.weighed(loss.value(u[some] + x, y[some]), some).sum() for x in tried]
        centre, reach = tried[np.argmin(np.nan_to_num(team.sum(sums), nan=np.inf))], reach / 3
    own, best = team.sum([learning.weighed(loss.value(u + x, y)).sum() for x in (0, centre)])
    return own, min(own, best)


def examine(
    team: Team, study: Study, model: Model, points: Array, learning: Learning, sizes: Array
) -> Doubts:
    """Collective. A free intercept leaves no room for these doubts."""
    if study.free_intercept:
        return Doubts()
    own = shifted = constant = gain = 0.0
    ones = np.ones(learning.rows.count)
    rows = float(team.sum(learning.weighed(ones).sum()))
    means = team.sum(learning.rows.pull(learning.weighed(ones)))[:-1] / rows
    # Columns far from 0 stand in for the intercept, so that freeing it gains this many times more.
    leverage = 1 + np.sum(
        means**2 / (np.maximum(sizes[:-1] ** 2 - means**2, 0) + learning.l2 + 1e-300)
    )
    for k, w in enumerate(points):
        found = _losses(team, learning, u := learning.predictions(w), k)
        own, shifted = own + found[0] / rows, shifted + found[1] / rows
        constant += _losses(team, learning, learning.shifted(0 * u), k)[1] / rows
        saved = (
            learning.l2 / 2 * w[-1] ** 2 + learning.l1 * abs(w[-1]) + (found[0] - found[1]) / rows
        )
        curvature = learning.loss.curvature or np.inf
        gain += max(
            saved, min(found[0] / rows, (learning.l2 * w[-1]) ** 2 * leverage / 2 / curvature)
        )
    share = gain / (own + learning.penalty(points).sum()) if own else 0.0
    return Doubts(
        not model.intercept and bool(shifted < (1 - CLEAR_GAIN) * own),
        bool(own > (1 + CLEAR_GAIN) * constant),
        float(share) if model.intercept and share > CLEAR_GAIN else None,
    )


def binds_scaled(model: Model, points: Array, domain: ConvexSet, learning: Learning) -> bool:
    """Whether the set tells on standardised coefficients otherwise than on those of model.csv."""
    if model.mean is None or is_plain(domain, Orthant):  # a sign survives scaling
        return False
    raw = np.column_stack(model.in_raw_units(points))[:, : learning.penalised.sum()]
    beyond = np.vstack([raw, 1.001 * points[:, learning.penalised]])
    return not np.allclose(domain.project(beyond), beyond, rtol=1e-6, atol=0)

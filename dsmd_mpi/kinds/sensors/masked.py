"""Sensors under --mask. Each link adds ā·ρ to a·b at one end, where ā is the mean weight.

A masked cost is a sensor's cost again, with another b and another constant. A relay has a = 0 and
so no b to move, and keeps its mask as a linear term.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Mask
from dsmd_mpi.core.errors import counted, some
from dsmd_mpi.core.facts import MaskFacts
from dsmd_mpi.core.masks import DIGITS, Masks
from dsmd_mpi.geometry.sets import ROUNDING
from dsmd_mpi.interfaces.source import Source

#: Their own b, the mean and the variance leave three agents nothing unknown but the order.
FEW = 3
#: With over 90% of the weight, an agent draws the answer nine tenths of the way to its b.
MOST_WEIGHT = 0.9


class MaskedSensors(NamedTuple):
    """F_i(w) = a‖w − b‖² + tilt·(w − b) + the sum of `constants`. Arrays are (agent, column)."""

    b: Array
    constants: Array
    #: None if no rank has a relay.
    tilt: Array | None
    #: (column): how far rounding may take the sum of all costs.
    rounding: Array
    facts: MaskFacts


def mean_weight(source: Source, a: Array) -> float:
    """Collective."""
    return float(source.total(a) / source.team.sum(int(np.sum(a > 0))))


def hide(source: Source, masks: Masks, a: Array, b: Array, scatter: Array) -> MaskedSensors:
    """Collective. The last use of the true b, and of each column's sum of squares about it."""
    usual, weight, weights = mean_weight(source, a), source.total(a), a[:, None]
    shifts, is_relay = usual * masks.slopes, weights == 0
    centre = source.total(weights * b + shifts) / weight
    moved = np.where(is_relay, centre, b + shifts / weights)
    # The mask is taken about the centre. About 0, a large b would show through the constant.
    at_centre = scatter + weights * (b - centre) ** 2 + usual * masks.constants(masks.deviations)
    squares = weights * (moved - centre) ** 2
    rounding = ROUNDING * source.total(np.abs(at_centre) + squares)
    if has_relays := source.team.max(int(is_relay.any())):
        everyone = source.team.of_all_agents(source.agents, is_relay, source.study.agent_count)
        source.relays = np.flatnonzero(everyone)
    source.tell_blur("b", usual / a)
    # A column that is constant has no spread to lose, and only its own size for a scale.
    is_rough = ROUNDING * masks.deviations > DIGITS * np.abs(centre)
    variances = source.total(at_centre) / weight
    is_lost = is_rough & (variances <= rounding / weight)
    _warn_of_rounding(source, is_lost)
    _note_what_shows(
        source, float(source.team.max(a.max()) / weight), masks.deviations**2 < variances
    )
    facts: MaskFacts = {
        "cost_rounding": float(rounding.sum()) / source.study.agent_count,
        "slope_rounding": 2 * usual * ROUNDING * masks.norm,
        "drowns": bool(is_lost.any()),
    }
    tilt = np.where(is_relay, -2 * shifts, 0.0) if has_relays else None
    return MaskedSensors(moved, at_centre - squares, tilt, rounding, facts)


def _named(source: Source, columns: Mask) -> str:
    names = source.coordinates or [f"coordinate {k}" for k in range(source.dim)]
    return some(compress(names, columns))


def _note_what_shows(source: Source, largest_share: float, is_small: Mask) -> None:
    """The answer and the total cost are public, whatever the masks."""
    holders = source.study.agent_count - len(source.relays)
    if 1 < holders <= FEW:
        cause = f"{counted(holders, 'agent')} with data, each can work out the others' b"
        source.tell("note", f"--mask cannot hide what the answer and its cost show: of {cause}")
    elif largest_share > MOST_WEIGHT:
        cause = f"one agent has {largest_share:.0%} of all weight, so the answer is nearly its b"
        source.tell("note", f"--mask cannot hide what the answer shows: {cause}")
    if is_small.any():
        columns = _named(source, is_small)
        source.tell("note", f"--mask is below the data's deviation in {columns}, and hides little")


def _warn_of_rounding(source: Source, is_lost: Mask) -> None:
    if is_lost.any():
        source.tell(
            "warning",
            f"the data of {_named(source, is_lost)} vary by under a millionth of "
            "--mask, whose rounding may blur the answer. Unless they are all 0, use a smaller "
            "--mask, which takes a number for each coordinate",
        )

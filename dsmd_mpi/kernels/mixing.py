"""Packing the rows that leave a rank, and the weighted sums over its agents' links.

A message is a list of vectors (agent, repeat, width). A row is all of one agent's message in one
realization. `active` is (round, link, realization), and `index` picks the round.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, Mask
from dsmd_mpi.kernels.choice import kernel


class Wiring(NamedTuple):
    """An agent's sum has a term for itself and one for each of its slots, in a fixed order.

    An active slot adds `on` times its source's row, and an inactive one `off` times the agent's.
    """

    #: Where each agent's slots start, and where the last ones end.
    slot_starts: Indices
    slot_link: Indices
    #: An agent of this rank, or −1 − k for the k-th arriving arc.
    slot_source: Indices
    #: The arcs to other ranks, and where each rank's arcs start.
    leaving_starts: Indices
    leaving_link: Indices
    leaving_agent: Indices
    arriving_starts: Indices
    arriving_link: Indices
    #: The last axis of each vector.
    widths: Indices
    #: (phase, slot), twice, and (phase, agent).
    on: Array
    off: Array
    diagonal: Array
    links: int
    realizations: int
    levels: int


@kernel
def plan_mixing(wiring: Wiring) -> Wiring:
    """What `pack` and `mix` take as their plan. The compiled one is a checked, opaque copy."""
    return wiring


def _rows(plan: Wiring, vectors: Sequence[Array]) -> list[Array]:
    agents, repeats = plan.diagonal.shape[1], plan.realizations * plan.levels
    if [np.shape(x) for x in vectors] != [(agents, repeats, width) for width in plan.widths]:
        raise ValueError("the vectors do not have the planned shapes")
    return [np.asarray(x, float).reshape(agents, plan.realizations, -1) for x in vectors]


@kernel
def pack(
    plan: Wiring, vectors: Sequence[Array], active: Mask, index: int, outbox: Array
) -> tuple[list[int], list[int]]:
    """Fill `outbox`. Returns how many numbers go to, and come from, each neighbouring rank."""
    rows, on = _rows(plan, vectors), active[index]
    arc, realization = np.nonzero(on[plan.leaving_link])
    width = int(plan.widths.sum()) * plan.levels
    np.concatenate(
        [x[plan.leaving_agent[arc], realization] for x in rows],
        axis=1,
        out=outbox[: len(arc) * width].reshape(-1, width),
    )

    def counts(links: Indices, starts: Indices) -> list[int]:
        return (np.diff(np.append(0, on[links].sum(axis=1).cumsum())[starts]) * width).tolist()

    return (
        counts(plan.leaving_link, plan.leaving_starts),
        counts(plan.arriving_link, plan.arriving_starts),
    )


@kernel
def mix(
    plan: Wiring,
    vectors: Sequence[Array],
    active: Mask,
    index: int,
    phase: int,
    inbox: Array,
    flows: Sequence[tuple[int, int]],
) -> tuple[list[Array], int]:
    """The mixed vectors, and how many rows reached this rank's agents.

    Each pair in `flows` names two vectors z and s, and adds one more result: the sum over the
    active links of P_ij (z_j − z_i) / max(s_i, s_j), where s is its vector's first column.
    """
    rows, on = _rows(plan, vectors), active[index]
    agents, realizations = rows[0].shape[:2]
    edges = np.cumsum([0, *plan.widths]) * plan.levels
    arrived = on[plan.arriving_link]
    received = inbox[: arrived.sum() * edges[-1]].reshape(-1, edges[-1])
    own = np.arange(agents * realizations).reshape(agents, realizations)
    places = np.concatenate([own, (own.size + arrived.cumsum() - 1).reshape(arrived.shape)[::-1]])
    agent = np.repeat(np.arange(agents), np.diff(plan.slot_starts))
    slot_on = on[plan.slot_link]
    source = np.where(slot_on, places[plan.slot_source], own[agent])
    weight = np.where(slot_on, plan.on[phase, :, None], plan.off[phase, :, None])[..., None]

    def theirs(k: int) -> Array:
        pool = [rows[k].reshape(own.size, -1), received[:, edges[k] : edges[k + 1]]]
        return np.concatenate(pool).take(source, axis=0)

    def add_up(total: Array, terms: Array, k: int) -> Array:
        degrees = np.diff(plan.slot_starts)
        if degrees.min() == degrees.max():
            for term in np.moveaxis(terms.reshape(agents, degrees[0], *total.shape[1:]), 1, 0):
                total += term
        else:
            np.add.at(total, agent, terms)
        return total.reshape(np.shape(vectors[k]))

    diagonal = plan.diagonal[phase, :, None, None]
    sums = [add_up(diagonal * x, weight * theirs(k), k) for k, x in enumerate(rows)]
    for z, s in flows:
        larger = np.maximum(theirs(s), rows[s][agent])[..., :: plan.widths[s]]
        factor = np.where(slot_on[..., None], weight / larger, 0.0).repeat(plan.widths[z], axis=-1)
        sums.append(add_up(np.zeros_like(rows[z]), factor * (theirs(z) - rows[z][agent]), z))
    return sums, int(np.sum(slot_on[plan.on[phase] != 0]))

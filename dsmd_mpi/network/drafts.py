"""A user's graph as it was found, and the rules that decide what its values mean."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError, agents_hint, counted
from dsmd_mpi.core.notes import note
from dsmd_mpi.network.graph import MAX_LINKS, BadWeights, Links, Network, make_network

IGNORE = "--link-values ignore uses the links alone"


class Ids(NamedTuple):
    """How the names or numbers in a graph file map to agents."""

    agents: int
    #: None where the agents are simply 0, 1, 2, …
    names: list[str] | None = None
    order: str = "in their given order"
    first: int = 0
    gaps: bool = False


class Draft(NamedTuple):
    """A graph as it was read, before it is checked."""

    name: str
    kind: str
    source: Indices
    target: Indices
    ids: Ids
    weight: Array | None = None
    phase: Indices | None = None
    #: (link, column): numbers with no known role, and whether one may be guessed for them.
    unnamed: Array | None = None
    guessable: bool = False
    values_called: str = "weights"
    #: Whether the weights can only be meant for mixing, so that a fault in them is an error.
    meant_as_weights: bool = False
    #: Whether the file gives its links a direction.
    one_way: bool = False
    is_matrix: bool = False


def count_phases(values: Array) -> bool:
    """Whether the values are 0, 1, 2, … without a gap."""
    distinct = np.unique(values)
    return np.array_equal(distinct, np.arange(len(distinct)))


def with_roles(draft: Draft, told: str | None) -> Draft:
    """With `weight` and `phase` as --link-values says, or as the values suggest."""
    name, unnamed = draft.name, draft.unnamed
    if told == "ignore":
        return draft._replace(weight=None, phase=None)
    if told is not None:
        values = next((x for x in (getattr(draft, told), draft.weight) if x is not None), None)
        values = unnamed[:, 0] if values is None and unnamed is not None else values
        if values is None:
            raise InputError(f"{name}: has no values on its links for --link-values {told}")
        if told == "weight":
            return draft._replace(weight=values, meant_as_weights=True)
        if not count_phases(values):
            raise InputError(f"{name}: phases must count 0, 1, 2, … without a gap")
        weight = None if values is draft.weight else draft.weight
        return draft._replace(weight=weight, phase=values.astype(np.intp))
    if unnamed is None or not draft.guessable:
        return draft
    phases = [x for x in unnamed.T if count_phases(x)]
    weights = [x for x in unnamed.T if not count_phases(x)]
    if len(phases) > 1 or len(weights) > 1:
        note(f"{name}: the {unnamed.shape[1]} columns after the first two are left out")
        return draft
    if phases:
        count = counted(phases[0].max() + 1, "phase")
        note(f"{name}: its whole numbers were read as {count}; {IGNORE}")
    return draft._replace(
        weight=weights[0] if weights else None, phase=phases[0].astype(np.intp) if phases else None
    )


def refuse_negative_weights(draft: Draft) -> None:
    """Unless they are clearly something else, such as a Laplacian or the signs of a friendship."""
    weight = draft.weight
    if weight is None or not np.any(weight < 0):
        return
    fractions = np.abs(weight).max() < 1 and not draft.is_matrix
    if draft.meant_as_weights or fractions:
        raise InputError(
            f"{draft.name}: the mixing weight {weight.min():g} is negative. Mixing must take a "
            f"convex combination, or iterates could leave the set and the bounds fail; {IGNORE}"
        )


def finish(
    draft: Draft, agents: int, directed: bool, told: str | None, connected: bool = True
) -> tuple[Network, str]:
    """The network, and a line that says how it was read."""
    name, ids = draft.name, draft.ids
    if ids.agents != agents:
        raise InputError(
            f"{name}: has {counted(ids.agents, 'node')}, but there are {agents} agents. "
            f"{agents_hint(ids.agents)}"
        )
    if len(draft.source) > 2 * MAX_LINKS:
        raise InputError(f"{name}: is over the limit of {MAX_LINKS:,} links")
    if ids.gaps:
        note(f"{name}: its ids do not count from 0 or 1 without a gap, so agents are {ids.order}")
    if draft.one_way and not directed:
        note(f"{name}: its links have directions, but are used both ways; --directed keeps them")
    draft = with_roles(draft, told)
    refuse_negative_weights(draft)
    links = Links(draft.source, draft.target, draft.weight, draft.phase)
    try:
        network = make_network(name, agents, links, directed, ids.first, ids.names, connected)
        if links.weight is not None and not draft.meant_as_weights:
            note(f"{name}: the {draft.values_called} were taken for mixing weights; {IGNORE}")
    except BadWeights as fault:
        if draft.meant_as_weights:
            raise
        note(
            f"{name}: the {draft.values_called} cannot be mixing weights ({fault.cause}), so the "
            "links alone are used; --link-values ignore says so, and --link-values weight insists"
        )
        links = replace(links, weight=None)
        network = make_network(name, agents, links, directed, ids.first, ids.names, connected)
    loops = int(np.sum(links.source == links.target)) * (links.weight is None)
    repeats = np.sum(links.source != links.target) - np.count_nonzero(network.weight)
    parts = [
        f"{name}: {draft.kind} with {counted(agents, 'agent')} {ids.order}",
        counted(len(network.source), "one-way link" if directed else "link"),
    ]
    if loops:
        parts.append(f"{counted(loops, 'self-loop')} left out")
    if repeats > 0 and not draft.is_matrix:
        parts.append(f"{counted(repeats, 'repeat')} merged")
    if links.phase is not None:
        parts.append(counted(len(network.weight), "phase"))
    parts.append("default weights" if links.weight is None else "its own mixing weights")
    return network, "; ".join(parts)

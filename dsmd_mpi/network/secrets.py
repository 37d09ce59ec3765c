"""Gives the two ends of each link random numbers that no other agent has."""

import os
from hashlib import shake_256

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.randomness import Purpose, Words, address, refine, unit
from dsmd_mpi.network.local_graph import LocalGraph
from dsmd_mpi.network.routes import by_rank
from dsmd_mpi.runtime.team import Team, wait

#: A key has 256 bits.
KEY_WORDS = 4
#: About this many numbers are drawn at once.
BLOCK = 2**18


def own_keys(local: LocalGraph, seed: int | None) -> Words:
    """(outgoing arc, word)"""
    arcs = local.outgoing
    if seed is None:
        words = np.frombuffer(os.urandom(8 * KEY_WORDS * len(arcs.link)), np.uint64)
        return words.reshape(-1, KEY_WORDS)
    of_agents = refine(address(seed, Purpose.MASK), local.agents[arcs.here])
    return refine(refine(of_agents, local.other_ends(arcs))[:, None], np.arange(KEY_WORDS))


def _send(team: Team, local: LocalGraph, keys: Words) -> Words:
    """Each outgoing arc's key goes along that arc. Returns those of the incoming arcs."""
    leaving, destinations, leaving_edges = by_rank(local.outgoing, local.rank)
    arriving, sources, arriving_edges = by_rank(local.incoming, local.rank)
    theirs = np.empty_like(keys)
    theirs[local.incoming.rank == local.rank] = keys[local.outgoing.rank == local.rank]
    if team.size > 1:
        sent, received = keys[leaving], theirs[arriving]
        counts, due = ((KEY_WORDS * np.diff(x)).tolist() for x in (leaving_edges, arriving_edges))
        team.settle()  # a rank that has failed would never come
        graph = team.comm.Create_dist_graph_adjacent(sources, destinations, reorder=False)
        wait(graph.Ineighbor_alltoallv((sent, counts), (received, due)))
        graph.Free()
        theirs[arriving] = received
    return theirs


def swap_keys(team: Team, local: LocalGraph, seed: int | None) -> Words:
    """Collective. (incoming arc, word): its link's key, to which both ends have contributed."""
    own = own_keys(local, seed)
    keys = _send(team, local, own)
    keys[local.replies()] ^= own
    return keys


def _normals(keys: Words, dim: int) -> Array:
    """(key, 2, coordinate), by Box and Muller. The hash gives no hint of one from the others."""
    stream = b"".join(shake_256(key).digest(16 * dim) for key in keys.astype("<u8"))
    words = np.frombuffer(stream, "<u8").reshape(-1, 2, dim)
    radius, angle = np.sqrt(-2 * np.log(unit(words[:, 0]))), 2 * np.pi * unit(words[:, 1])
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)


def signed_sums(local: LocalGraph, keys: Words, dim: int) -> Array:
    """(agent, 2, coordinate): the lower end of each link adds its numbers, and the other subtracts.

    The arcs are in one network-wide order, so the bits do not depend on the rank count.
    """
    here: Indices = local.incoming.here
    signs = np.sign(local.other_ends(local.incoming) - local.agents[here])
    sums, step = np.zeros((len(local.agents), 2, dim)), max(1, BLOCK // dim)
    for first in range(0, len(keys), step):
        block = slice(first, first + step)
        np.add.at(sums, here[block], signs[block, None, None] * _normals(keys[block], dim))
    return sums

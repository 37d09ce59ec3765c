"""Which links are active. Both ends of a link reach the same answer without talking."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsmd_mpi.core.arrays import Indices, Mask
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.randomness import Purpose, Words, address, refine, unit

Small = NDArray[np.uint32]


@dataclass(frozen=True)
class LinkQuery:
    """Some of the base graph's links, whose activity a rank needs to know."""

    #: Each link's number, from 0 to `total` − 1.
    number: Indices
    source: Indices
    target: Indices
    total: int
    realizations: int
    seed: int


class LinkSchedule(ABC):
    """A rule for the active links. It must give the same answer on every rank."""

    name = "custom"

    @abstractmethod
    def active(self, links: LinkQuery, rounds: Indices) -> Mask:
        """Truth values that broadcast to (round, link, realization).

        Rounds count from 1. With K exchanges a step, they count exchanges.
        """


def activity(schedule: LinkSchedule, links: LinkQuery, rounds: Indices, in_phase: Mask) -> Mask:
    """(round, link, realization): the schedule's answer, limited to the links of each phase."""
    shape = len(rounds), len(links.number), links.realizations
    if not shape[1]:
        return np.zeros(shape, bool)
    answer = np.asarray(schedule.active(links, rounds), bool)
    if answer.ndim != 3 or any(
        n not in (1, full) for n, full in zip(answer.shape, shape, strict=True)
    ):
        raise InputError(
            f"the link schedule returned the shape {answer.shape}, which does not broadcast to "
            f"(round, link, realization) = {shape}"
        )
    if len(in_phase) > 1:
        answer = answer & in_phase[(rounds - 1) % len(in_phase), :, None]
    return np.broadcast_to(answer, shape)


class AllLinks(LinkSchedule):
    name = "all"

    def active(self, links: LinkQuery, rounds: Indices) -> Mask:
        return np.ones((1, 1, 1), bool)


class RandomLinks(LinkSchedule):
    """Each link is active independently of all others."""

    def __init__(self, probability: float) -> None:
        self.probability = probability
        self.name = f"{probability:g}"

    def active(self, links: LinkQuery, rounds: Indices) -> Mask:
        return unit(refine(_keys(links, rounds)[:, None], links.number[:, None])) < self.probability


class HalfLinks(LinkSchedule):
    """Exactly half of the links, rounded up.

    A keyed permutation gives each link a place, and the lower half of the places is active.
    A rank computes the places of its own links only.
    """

    name = "half"

    def active(self, links: LinkQuery, rounds: Indices) -> Mask:
        keys = _keys(links, rounds).ravel()
        total = np.uint32(links.total)
        place = _permute(links.number.astype(np.uint32), keys, links.total)
        # A random rotation makes every link exactly as likely, however good the permutation.
        place += (unit(keys) * links.total).astype(np.uint32)
        lower = np.minimum(place, place - total) < (links.total + 1) // 2
        return lower.reshape(-1, len(rounds), links.realizations).transpose(1, 0, 2)


def _keys(links: LinkQuery, rounds: Indices) -> Words:
    by_round = refine(address(links.seed, Purpose.LINKS), rounds)
    return refine(by_round[:, None], np.arange(links.realizations))


def _permute(numbers: Small, keys: Words, total: int) -> Small:
    """(number, key): a pseudo-random permutation of 0 … total−1 for each key.

    A Feistel network on a rows × columns table; places past the end go through it again.
    """
    rows = max(2, math.isqrt(total))
    columns = max(2, -(-total // rows))
    # Two numbers stay correlated for about one pass in `rows`, so small tables need more passes.
    passes = max(2, math.ceil(7.5 / math.log2(rows)))
    salts = refine(keys, np.arange(passes)[:, None]).view(np.uint32).reshape(passes, -1, 2)
    salts = np.ascontiguousarray(salts.transpose(0, 2, 1))

    def shuffle(x: Small, salts: Small) -> Small:
        row, column = np.divmod(x, np.uint32(columns))
        for row_salt, column_salt in salts:
            row = _shift(row, column + row_salt, rows)
            column = _shift(column, row + column_salt, columns)
        return row * np.uint32(columns) + column

    place = shuffle(numbers[:, None], salts)
    flat = place.reshape(-1)
    outside = np.flatnonzero(flat >= total)
    while len(outside):
        flat[outside] = again = shuffle(flat[outside], salts[:, :, outside % len(keys)])
        outside = outside[again >= total]
    return place


def _shift(x: Small, h: Small, size: int) -> Small:
    """(x + hash(h)) mod size, overwriting h."""
    h *= 0x85EBCA6B
    h ^= h >> 15
    h *= 0xC2B2AE35
    h >>= 16
    h *= size
    h >>= 16
    h += x
    return np.minimum(h, h - np.uint32(size), out=h)  # below `size`, the difference wraps upward

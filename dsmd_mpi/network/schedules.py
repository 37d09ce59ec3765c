"""Which links are active. Both ends of a link reach the same answer without talking."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from dsmd_mpi.core import guard
from dsmd_mpi.core.arrays import Indices, Mask
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.randomness import Purpose, Words, address, refine
from dsmd_mpi.kernels.draws import half_links, random_links
from dsmd_mpi.network.phases import Phases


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

    def only(self, kept: Indices) -> "LinkQuery":
        return replace(
            self, number=self.number[kept], source=self.source[kept], target=self.target[kept]
        )


class LinkSchedule(ABC):
    """A rule for the active links, for `links=`. It must give the same answer on every rank.

    A subclass needs `active`, and takes any arguments.

    Example:
        >>> class Alternating(LinkSchedule):
        ...     def active(self, links, rounds):
        ...         return ((rounds[:, None] + links.number) % 2 == 0)[..., None]
        >>> solve(agents=4, links=Alternating(), iterations=12, quiet=True).results.network["B"]
        2
    """

    name = "custom"

    @abstractmethod
    def active(self, links: LinkQuery, rounds: Indices) -> Mask:
        """Truth values that broadcast to (round, link, realization).

        Rounds count from 1. With K exchanges a step, they count exchanges.
        """


def follows(schedule: LinkSchedule, rule: type[LinkSchedule]) -> bool:
    """Whether it is this built-in rule, and not a subclass with its own."""
    return isinstance(schedule, rule) and not guard.overrides(type(schedule), "active")


def activity(
    schedule: LinkSchedule, links: LinkQuery, rounds: Indices, phases: Phases | None
) -> Mask:
    """(round, link, realization): the schedule's answer, limited to the links of each phase."""
    shape = len(rounds), len(links.number), links.realizations
    if not shape[1]:
        return np.zeros(shape, bool)
    answer = np.asarray(guard.called(schedule.active, links, rounds))
    if answer.dtype.kind == "f" and np.isnan(answer).any():
        raise InputError(f"{type(schedule).__name__}.active returned NaN, and not truth values")
    answer = answer.astype(bool, copy=False)
    if answer.ndim != 3 or any(
        n not in (1, full) for n, full in zip(answer.shape, shape, strict=True)
    ):
        raise InputError(
            f"the link schedule's active() returned the shape {answer.shape}, which does not "
            f"broadcast to (round, link, realization) = {shape}"
        )
    if phases is not None and phases.period > 1:
        answer = answer & phases.present(rounds)[..., None]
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
        active = random_links(links.number, _keys(links, rounds), self.probability)
        return _by_round(active, links, rounds)


class HalfLinks(LinkSchedule):
    """Exactly half of the links, rounded up.

    A keyed permutation gives each link a place, and the lower half of the places is active.
    A rank computes the places of its own links only.
    """

    name = "half"

    def active(self, links: LinkQuery, rounds: Indices) -> Mask:
        return _by_round(half_links(links.number, _keys(links, rounds), links.total), links, rounds)


def _keys(links: LinkQuery, rounds: Indices) -> Words:
    by_round = refine(address(links.seed, Purpose.LINKS), rounds)
    return refine(by_round[:, None], np.arange(links.realizations)).ravel()


def _by_round(active: Mask, links: LinkQuery, rounds: Indices) -> Mask:
    return active.reshape(len(links.number), len(rounds), links.realizations).transpose(1, 0, 2)

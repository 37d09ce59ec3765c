"""The arguments of the kernel that takes whole rounds. Its twin is the loop in engine/loop.py."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, Mask
from dsmd_mpi.core.randomness import Words
from dsmd_mpi.kernels.choice import compiled

#: The rules of a mirror step.
BOX, BALL, SIMPLEX, L1_BALL, ENTROPIC = range(5)
#: The ways to wait for the collective: in MPI, or by testing it and giving up the core in between.
BLOCK, YIELD, NAP = range(3)


class Calls(NamedTuple):
    """How to ask a user's oracle, as `oracles.ask` does, and to add to its `oracles.tally`."""

    oracles: tuple[Callable[[Array], object], ...]
    convert: Callable[[object, int], Array]
    #: Called with the round's number before that round's first oracle call.
    begin: Callable[[int], None] | None
    #: Whether one call takes all of an agent's rows.
    is_batched: bool
    sums: Array
    products: Array
    squares: bool
    #: (agent, 1, coordinate): added to each answer, before any noise.
    tilt: Array | None
    #: Makes the error for an answer that is not finite, from the agent's index, w, g and t.
    fault: Callable[[int, Array, Array, int], Exception]


class PlainLane(NamedTuple):
    """total += weight·w, and z = the mirror step along −ηg."""

    rule: int
    #: A box's bounds, a radius or the entropic floor.
    first: ArrayLike
    second: ArrayLike
    total: Array | None
    #: One of these two gives g. The first has the centres and the curvatures of `steps.pull`.
    pull: tuple[Array, Array] | None
    calls: Calls | None


class Draws(NamedTuple):
    """The arguments of `draws.fill_noise`, with a buffer for one round."""

    room: Array
    keys: Words
    deviations: Array


class Collective(NamedTuple):
    """Addresses and handles in the MPI library that is loaded."""

    #: MPI_Neighbor_alltoallv, MPI_Ineighbor_alltoallv and MPI_Test.
    blocking: int
    starting: int
    testing: int
    comm: int
    doubles: int
    has_int_handles: bool
    way_to_wait: int


class PlannedExchanges(NamedTuple):
    """Some exchanges in a row, as `mixing.pack` and `mixing.mix` take them."""

    plan: object
    #: (exchange, link, realization)
    active: Mask
    first_phase: int
    outbox: Array
    inbox: Array
    #: None in a lone process.
    collective: Collective | None


class Taken(NamedTuple):
    """The result of `take_rounds`."""

    rounds: int
    points: list[Array]
    arrivals: int
    #: MPI's code; 0 if all went well.
    error: int


def take_rounds(
    lanes: Sequence[PlainLane],
    table: Array,
    points: list[Array],
    first: int,
    draws: Draws | None,
    links: PlannedExchanges,
    roots: Sequence[float],
    counters: Array,
    on_error: Callable[[int, int, Array, int, object], bool],
) -> Taken:
    """Run one round for each row of `table` (round, lane, η or weight), starting at `first`.

    It empties `points`, the lanes' w. A round has an exchange for each of `roots`. As it goes,
    `counters` gains the rounds, shows whether it waits, and gains the seconds of waiting.

    `on_error(lane, t, w, agent's index, exception or answer)` says whether the other lanes may
    step on. That round is still exchanged, so that no neighbour waits, and it is the last.
    """
    assert compiled is not None
    arguments = lanes, table, points, first, draws, links, roots, counters, on_error
    return Taken(*compiled.take_rounds(*arguments))

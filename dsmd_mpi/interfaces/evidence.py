"""What a kind of problem can say about a method's answer, at each record."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.state import declared
from dsmd_mpi.core.summing import Summing
from dsmd_mpi.costs.objective import Gradient
from dsmd_mpi.kernels.rounds import Calls

#: One record's values of some series of a `Trace`.
Record = dict[str, ArrayLike]


class StateAtRecord(NamedTuple):
    """One method at one record."""

    t: int
    #: Whether every run would record it. Any other record must not change the state.
    regular: bool
    #: The agents' mean of each candidate for the answer: (repeat, coordinate).
    means: Sequence[Array]
    #: What `keep` gave at the time.
    kept: Any
    #: Whether it is made only for a checkpoint. It must then ask the user's oracle nothing.
    pause: bool = False
    #: Whether it is made only for --record-every. It must then seek no proof either.
    is_extra: bool = False


class PooledRecord(NamedTuple):
    """What rank 0 knows of the answer at a record."""

    t: int
    regular: bool
    #: The answer (repeat, coordinate), and F/m there for each level.
    mean: Array
    values: Array
    #: What `measure` returned.
    measured: Any
    #: The optimum of that round, if it is known.
    optimum: Array | None = None


class Evidence:
    """For one method on one problem. This base class measures nothing.

    The engine takes the `candidates` and `keep` at one instant, and then calls `measure` on every
    rank and `judge` on rank 0. A run returns the chosen candidate of its last record, so the
    evidence is always for the point that is returned.
    """

    state = declared(common="chosen")
    #: Which of the candidates is the answer. `measure` may change it, alike on all ranks.
    chosen = 0
    #: Whether `measure` asks for sums, and whether `settles` can end the method's run.
    measures = stops = False
    #: Whether `measure` calls the user's code, whose calls must come in the same order in any run.
    asks = False

    def watch(self, gradient: Gradient) -> Gradient:
        """The oracle as the method is to call it: anywhere, and any number of times a round."""
        return gradient

    def calls_in_kernel(self, t: int) -> Calls | None:
        """What `watch` does from round t on, if a kernel can do it until `next_turn`."""
        return None

    def next_turn(self) -> float:
        """The next round in which `watch` does more than that."""
        return math.inf

    def before_round(self, t: int) -> None:
        """Collective."""

    def after_change(self) -> None:
        """Before the first round after an agent has joined or left."""

    def prepare(self, t: int, regular: bool) -> None:
        """Collective. Before a record's `candidates` are asked for."""

    def candidates(self, estimate: Array) -> list[Array]:
        """Collective. The points (agent, repeat, coordinate) that could be the answer."""
        return [estimate]

    def visible(self, x: Array) -> Array:
        """x with 0 in every coordinate that does not mean the same at all agents."""
        return x

    def keep(self) -> object:
        """A copy of whatever else `measure` needs, as rounds may go on before it is called."""
        return None

    def measure(self, now: StateAtRecord) -> Summing[object]:
        """Every rank must ask for the same sums."""
        yield from ()
        return None

    def learn(self, finding: PooledRecord) -> None:
        """On rank 0, for every method before any is judged."""

    def judge(self, finding: PooledRecord, level: int) -> Record:
        """On rank 0, for one noise level."""
        return {}

    def calls(self) -> int:
        """On rank 0: how often it has asked each agent's oracle, up to the latest finding."""
        return 0

    def settles(self, record: Record) -> bool:
        """On rank 0: whether this record shows that the method needs no more rounds."""
        return False

    def before_saving(self, t: int) -> None:
        """Bring `state` up to date for a checkpoint after round t."""

    def after_resuming(self, t: int) -> None:
        """Raise InputError if the restored `state` shows that the problem has changed."""

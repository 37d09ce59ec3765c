"""What a study brings besides its options."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import checksum
from dsmd_mpi.core.notes import show
from dsmd_mpi.core.rules import CURRENT, Rules
from dsmd_mpi.store.model import PenaltyPath


class Progress(NamedTuple):
    """What a `callback` is given at each record.

    Args:
        round: The rounds done.
        w: The mean of the agents' estimates by the first method, shaped like `Result.w`.

    Example:
        >>> def near(progress: Progress):
        ...     return abs(progress.w[0] - 3) < 0.1
        >>> solve(lambda w: w - 3, dim=1, callback=near, quiet=True).results.rounds < 4092
        True
    """

    round: int
    w: np.ndarray


class Earlier(NamedTuple):
    """What a resumed run keeps from its checkpoint, where new runs would choose otherwise."""

    rules: Rules = CURRENT
    #: The name of each (set, method)'s mirror map.
    mirrors: Mapping[tuple[str, str], str] | None = None
    #: What cross-validation found.
    path: PenaltyPath | None = None


class Handover(NamedTuple):
    """What one rank keeps of a finished run, for a later one to go on from."""

    kind: str
    agents: np.ndarray
    agent_count: int
    #: The answer on each set, by its name.
    points: Mapping[str, np.ndarray]
    #: What each (set, method) carries over.
    methods: Mapping[tuple[str, str], Mapping[str, np.ndarray]]
    #: The features' names, and whatever else the source kept.
    columns: list[str] | None
    source: object


class Inputs(NamedTuple):
    """The functions and data that one rank's caller has passed."""

    oracle: Callable[..., ArrayLike] | None = None
    cost: Callable[..., float] | None = None
    batched: bool = False
    #: This rank's private data, or a function from an agent's number to its data.
    data: object = None
    optimum: ArrayLike | None = None
    #: Rows to score on, as (X, y) or a data frame. Only rank 0's are used.
    test: object = None
    start: np.ndarray | None = None
    callback: Callable[[Progress], object] | None = None
    #: This rank's own problem, or a function from an agent's number to its problem.
    problem: object = None
    proximal: Callable[..., ArrayLike] | None = None
    earlier: Earlier = Earlier()
    #: Tells the user of an option that has no effect.
    warn: Callable[[str], object] = partial(show, kind="warning")
    warm: Handover | None = None

    @property
    def given(self) -> bool:
        return any(x is not None for x in (self.oracle, self.data, self.problem, self.proximal))

    def private(self, files: str | tuple[str, ...] | None) -> bool:
        """Whether each rank finds its own data, so that agents must sit where the user expects."""
        return self.given or isinstance(files, tuple) or "{agent}" in (files or "")

    def start_checksum(self) -> str | None:
        return None if self.start is None else f"{self.start.shape} #{checksum(self.start):08x}"

    def data_of(self, agent: int) -> object:
        return self.data(agent) if callable(self.data) else self.data

"""What a study brings besides its options."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.compat.rules import CURRENT, Rules
from dsmd_mpi.core.arrays import checksum
from dsmd_mpi.core.errors import InputError, RunError
from dsmd_mpi.core.guard import called
from dsmd_mpi.core.masks import Masks
from dsmd_mpi.core.notes import show
from dsmd_mpi.core.trees import Tree, as_array
from dsmd_mpi.store.model_data import PenaltyPath

if TYPE_CHECKING:
    from dsmd_mpi.study.config import Study


def ignore(warning: str) -> None:
    """For `Inputs.warn`, where another rank or a later run gives the warning."""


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
    #: w*, or a function from the round to it.
    optimum: object = None
    #: Rows to score on, as (X, y) or a data frame. Only rank 0's are used.
    test: object = None
    start: np.ndarray | None = None
    callback: Callable[[Progress], object] | None = None
    #: This rank's own problem, or a function from an agent's number to its problem.
    problem: object = None
    proximal: Callable[..., ArrayLike] | None = None
    earlier: Earlier = Earlier()
    #: Tells the user of an option that has no effect.
    warn: Callable[[str], object] = partial(show, level="warning")
    warm: Handover | None = None
    #: The structure of a nested start, whose entries `start` has in a row.
    tree: Tree | None = None
    #: Functions of the mean estimate, by the name of their series.
    measure: Mapping[str, Callable[..., float]] | None = None
    #: In a sweep: for each option, which of its objects this is, if several are described alike.
    variants: Mapping[str, int] | None = None
    #: In a sweep: the labels of the varied values that have one.
    labels: Mapping[str, object] | None = None
    #: Another reading of `start`, in which named tuples of equal shapes do not merge into an array.
    records: Tree | None = None
    #: A function from an agent's number to its start. `start` then has only the shape, until it
    #: becomes the mean of all agents' starts, and `own_starts` has those of this rank's agents.
    start_of: Callable[[int], object] | None = None
    own_starts: np.ndarray | None = None
    starts_checksum: int = 0
    #: On rank 0, with --site: the agents' names.
    sites: list[str] | None = None
    #: For the source, with --mask: a collective function from each coordinate's S to the masks.
    make_masks: Callable[[np.ndarray], Masks] | None = None

    @property
    def given(self) -> bool:
        return any(x is not None for x in (self.oracle, self.data, self.problem, self.proximal))

    def private(self, files: str | tuple[str, ...] | None) -> bool:
        """Whether each rank finds its own data, so that agents must sit where the user expects."""
        return self.given or isinstance(files, tuple) or "{agent}" in (files or "")

    def shared_frame(self, study: "Study") -> bool:
        """Whether `data` is one frame of readings, which rank 0 splits by `site`."""
        return bool(study.readings and study.site and hasattr(self.data, "columns"))

    def start_checksum(self) -> str | None:
        if self.start is None:
            return None
        if self.start_of is not None:
            return f"{self.start.shape} for each agent #{self.starts_checksum:08x}"
        return f"{self.start.shape} #{checksum(self.start):08x}"

    def optimum_at(self, t: int) -> np.ndarray | None:
        """In round t, with the entries of a nested one in a row."""
        known = called(self.optimum, t) if callable(self.optimum) else self.optimum
        if known is None and self.optimum is None:
            return None
        point = self.tree.flat(known, "optimum") if self.tree else as_array(known)
        if point is None or np.isnan(point).any():
            raise InputError("optimum must be an array of numbers, with no NaN")
        return point

    def optimum_checksum(self) -> str | None:
        """Of its leading digits, as each rank may have worked it out in its own way."""
        if (point := self.optimum_at(1)) is None:
            return None
        size = float(np.abs(point).max(initial=0)) or 1.0
        return f"#{checksum(np.round(point / size, 6) + 0.0, np.array([size], np.float32)):08x}"

    def data_of(self, agent: int) -> object:
        if not callable(self.data):
            return self.data
        try:
            return self.data(agent)
        except StopIteration:
            raise RunError(f"data() raised StopIteration for agent {agent}") from None

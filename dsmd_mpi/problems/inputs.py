"""What only the Python interface can bring to a study."""

from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import ArrayLike


class Inputs(NamedTuple):
    oracle: Callable[..., ArrayLike] | None = None
    cost: Callable[..., float] | None = None
    batched: bool = False
    #: This rank's private data, or a function from an agent's number to its data.
    data: object = None
    optimum: ArrayLike | None = None
    #: Rows to score on, as (X, y) or a data frame. Only rank 0's are used.
    test: object = None

    @property
    def given(self) -> bool:
        return self.oracle is not None or self.data is not None

    def private(self, files: str | tuple[str, ...] | None) -> bool:
        """Whether each rank finds its own data, so that agents must sit where the user expects."""
        return self.given or isinstance(files, tuple) or "{agent}" in (files or "")

    def data_of(self, agent: int) -> object:
        return self.data(agent) if callable(self.data) else self.data

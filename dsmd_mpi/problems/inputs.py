"""What only the Python interface can bring to a study."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Inputs(NamedTuple):
    oracle: Callable[..., Any] | None = None
    cost: Callable[..., Any] | None = None
    batched: bool = False
    #: This rank's private data, or a function from an agent's number to its data.
    data: Any = None
    optimum: Any = None

    @property
    def given(self) -> bool:
        return self.oracle is not None or self.data is not None

    def private(self, path: str | None) -> bool:
        """Whether each rank finds its own data, so that agents must sit where the user expects."""
        return self.given or "{agent}" in (path or "")

    def data_of(self, agent: int) -> Any:
        return self.data(agent) if callable(self.data) else self.data

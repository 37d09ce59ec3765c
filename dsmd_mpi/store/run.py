"""What a run leaves behind, as plain data. Needs neither MPI nor HDF5."""

from dataclasses import dataclass, field
from typing import Any

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError, unknown
from dsmd_mpi.core.facts import NetworkFacts
from dsmd_mpi.core.tolerances import TOLERANCE
from dsmd_mpi.store.model_data import ModelData
from dsmd_mpi.store.traces import Scenario, Trace

#: Every option of a run, as JSON has it.
Config = dict[str, Any]


@dataclass
class RunData:
    """A whole run. The public `Results` adds plots, frames and predictions."""

    scenarios: dict[str, Scenario]
    complete: bool
    #: Rounds done.
    rounds: int
    #: Time spent in the rounds, over all restarts.
    seconds: float
    config: Config
    versions: dict[str, str]
    mpi_library: str
    hosts: list[str]
    ranks: int
    command: str
    network: NetworkFacts
    model: ModelData | None = None
    kernels: str = "numpy"
    #: What the user's files held, and the guesses that were made about them.
    reading: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: Each rank's host, and its seconds of computing and of waiting.
    rank_times: list[tuple[str, float, float]] = field(default_factory=list)
    #: A unique id, and the id of the run whose results this one may replace.
    run: str = ""
    replaces: str = ""
    #: Under --present: rows of (agent, join, leave), each for the rounds [join, leave).
    stays: Indices | None = None

    @property
    def tolerance(self) -> float:
        return self.config.get("tolerance") or TOLERANCE

    @property
    def kind(self) -> str:
        """The name of the kind of problem, which files before format 3 do not state."""
        facts = next(iter(self.scenarios.values())).facts
        return facts.get("kind") or (
            "rows" if self.model else "oracle" if facts["own_oracle"] else "sensors"
        )

    @property
    def swaps(self) -> bool:
        return any(map(self.config.get, ("asynchronous", "delay", "lose", "bits")))

    def key_of(self, scenario: str) -> str:
        """A scenario's stored name, from that, its title, or its set if that has only one."""
        if scenario in self.scenarios:
            return scenario
        keys = [key for key, own in self.scenarios.items() if own.is_called(scenario)]
        exact = [key for key in keys if self.scenarios[key].title.lower() == str(scenario).lower()]
        keys = exact or keys
        if len(keys) > 1:
            titles = " or ".join(repr(self.scenarios[key].title) for key in keys)
            raise InputError(f"the set {scenario!r} has several scenarios: name {titles}")
        if not keys:
            raise unknown("scenario", scenario, [own.title for own in self.scenarios.values()])
        return keys[0]

    def __getitem__(self, scenario: str) -> Scenario:
        return self.scenarios[self.key_of(scenario)]

    def trace(self, method: str | None = None, scenario: str | None = None) -> Trace:
        """The named trace. Without names: the first scenario's first method."""
        own = self[scenario or next(iter(self.scenarios))]
        if method is None or method in own.methods:
            return own.methods[method or own.first]
        for trace, name in zip(own.methods.values(), own.method_names(), strict=True):
            if method in (name, trace.facts["label"]):
                return trace
        raise unknown("method", method, own.methods)

    def solution(self, method: str | None = None, scenario: str | None = None) -> Any:
        """The final estimate, averaged over agents and realizations. Many models get a row each."""
        mean = self.trace(method, scenario).mean_estimate()
        if shape := self[scenario or next(iter(self.scenarios))].shape:
            return shape.for_user(mean)
        return mean.reshape(self.model.count, -1) if self.model and self.model.count > 1 else mean

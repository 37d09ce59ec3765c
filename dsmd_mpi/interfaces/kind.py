"""A kind of problem before anything is read: its options, its defaults and its source."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.interfaces.source import Source
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.run import Config
from dsmd_mpi.study.config import Study


class Kind(ABC):
    """A kind of problem before anything is read: its options, its defaults and its source.

    Every rank imports every kind, so each imports its `Source` only in `open`.
    """

    name: str
    #: What a user must give for a study to be of this kind, in words that follow "without".
    called: str
    #: The options that it takes, besides those that every kind takes.
    options: Collection[str] = ()
    #: The options that it cannot take, each with the reason.
    refuses: Mapping[str, str] = MappingProxyType({})
    #: Whether its bits would depend on the number of BLAS threads, so that it gets only one.
    uses_blas = False
    #: Whether its source is opened before the network is made, as the data may decide the links.
    shapes_network = False
    #: Whether an agent may have no data, and only pass messages on.
    has_relays = False

    def has_scores(self, inputs: Inputs) -> bool:
        """Whether it may score an estimate itself, so that `scored` has an effect."""
        return False

    @abstractmethod
    def recognises(self, study: Study, inputs: Inputs) -> bool: ...

    def site_names(self, study: Study, inputs: Inputs) -> list[str]:
        """On rank 0: the values of the column --site, each of which becomes an agent."""
        return []

    def agent_names(self, study: Study, inputs: Inputs) -> Sequence[str]:
        """On rank 0: the sites or the files, for a graph's names to be matched to."""
        files = study.data if isinstance(study.data, tuple) else ()
        return inputs.sites or files

    def defaults(self, study: Study, inputs: Inputs) -> Config:
        """For the options that were left out."""
        return {}

    def compares(self, study: Study) -> bool:
        """Whether all default methods that suit the problem run, or only the first."""
        return True

    def idle(self, study: Study, inputs: Inputs) -> Mapping[str, str]:
        """Those of its `options` that have no effect on this study, each with what it needs."""
        return {}

    def uses(self, study: Study) -> Collection[str]:
        """Options that have an effect on it even if no method reads them."""
        return ()

    def tolerated(self, study: Study) -> Collection[str]:
        """Idle options that a released version accepted, and that get only a warning."""
        return ()

    @abstractmethod
    def open(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> Source: ...

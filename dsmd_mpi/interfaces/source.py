"""What every kind of problem offers the engine."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.facts import MaskFacts, MethodFacts, NetworkFacts, SensorFacts
from dsmd_mpi.core.masks import Masks
from dsmd_mpi.core.notes import Level, Message, note
from dsmd_mpi.core.presence import Attendance
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.costs.objective import Batch, Objective
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.interfaces.evidence import Evidence
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Offer
from dsmd_mpi.network.local_graph import LocalGraph
from dsmd_mpi.network.mixer import Mixer
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.model_data import ModelData
from dsmd_mpi.store.run import Config
from dsmd_mpi.store.traces import Trace
from dsmd_mpi.study.config import Study

if TYPE_CHECKING:
    from dsmd_mpi.network.graph import Network

#: Where a rank's own checkpoint keeps `Masks.secrets`.
SECRETS = "secrets"


@dataclass
class Problem:
    """One set with its costs. The constants hold for all agents."""

    name: str
    #: The set, or the bounded set that stands in for an unbounded one.
    domain: ConvexSet
    objective: Objective
    #: The least and the mean Euclidean strong convexity of the F_i; 0 where it is not known.
    curvature: float = 0.0
    mean_curvature: float = 0.0
    #: The factor that turns those two into σ_F and σ̄ for the entropic map.
    entropic_factor: float = 1.0
    smoothness: float | None = None
    optimum: Array | None = None
    #: G before noise is added.
    gradient_bound: float = math.inf
    #: The statistical limit is `limit_factor` × variance / T.
    limit_factor: float | None = None
    #: The offers that are random even without added noise.
    random: Collection[Offer] = ()
    #: For each offer: a collective function that makes it, or why there is none. A subgradient
    #: that is not named here comes from the objective.
    offers: Mapping[Offer, Callable[[], object] | str] = field(default_factory=dict)
    #: The user's start point (model, coordinate).
    start: Array | None = None
    #: (agent, model, coordinate), where each agent has its own. `start` is then their mean.
    own_starts: Array | None = None
    #: The set as the user gave it.
    own_set: ConvexSet | None = None
    #: Whether its objective is F, and not F/m.
    sums_costs: bool = False
    #: Collective. Adds up a method's `summands`, where that is not just over all agents.
    sum_terms: Callable[[Array], Array] | None = None

    #: The relative precision of its subgradients, if they are coarser than doubles.
    precision: float = 0.0
    #: Whether the costs or the optimum change from round to round, besides by who is present.
    moves: bool = False
    #: The optimum in round t, if it changes. Collective, unless it is the user's function.
    optimum_at: Callable[[int], Array | None] | None = None
    #: Why a method's own `round` cannot run here, in words that follow "with".
    without_own_rounds: str | None = None
    #: As `Setting.origin`.
    origin: Array | None = None
    mask: MaskFacts | None = None

    def move_to(self, t: int) -> None:
        """Collective. Let `optimum` and the objective's `value` be those of round t."""
        self.objective.round = t
        if self.optimum_at:
            self.optimum = self.optimum_at(t)

    def offer(self, need: Offer) -> Callable[[], object] | str:
        if need in self.offers:
            return self.offers[need]
        if need in ("subgradient", "gradient"):
            return lambda: self.objective.noisy_gradient
        others = ", or a problem= or proximal= of your own" if need == "proximal" else ""
        return f"works on rows of data, so it needs --data and a --loss{others}"


class MethodOnProblem(NamedTuple):
    """One method on one problem, before its first round."""

    problem: Problem
    method: Method
    #: (model, coordinate)
    start: Array
    #: What the results say of it.
    facts: MethodFacts
    #: Whether it is the first method on its set, whose answer is used.
    leads: bool


class Source(ABC):
    """The costs of one rank's agents. Every method is collective."""

    dim: int
    #: One for each of this rank's agents, to notice changed data on resuming.
    checksums: list[int]
    #: The checksums as an earlier release computed them, where they differ.
    former_checksums: Sequence[int] = ()
    #: Checksums of what the oracles answer at the start, if that repeats, and of the test rows.
    first_answers = 0
    test_checksum: object = None
    model: ModelData | None = None
    #: How many rows each agent has, for state that runs over rows.
    counts: Indices | None = None
    #: The shape of the user's variable, if it is not just a row of `dim` coordinates.
    shape: Shape | None = None
    #: Whether the agents need not all be able to reach each other.
    may_be_disconnected = False
    #: What the data call the coordinates of w.
    coordinates: Sequence[str] = ()
    #: On rank 0: what the report lists of each sensor.
    sensor_table: list[SensorFacts] | None = None
    #: Whether the data are the user's, and the problem's `optimum` follows from them.
    finds_optimum = False
    #: When it needs all agents' estimates on all ranks under scored="agents", in words; if ever.
    shares_estimates = ""
    #: Whether it has `rescore`.
    rescores = False
    #: After a run on models with names: this rank's shared values and prices.
    named: tuple[dict, dict] | None = None
    #: Under --mask, from `take_masks` on.
    masks: Masks | None = None
    #: Under --mask: all agents that are known to have no cost, and whose links thus hide little.
    relays: Indices = np.zeros(0, np.intp)

    def __init__(self, team: Team, study: Study, inputs: Inputs, agents: Indices) -> None:
        self.team, self.study, self.inputs, self.agents = team, study, inputs, agents
        self.checksums = [0] * len(agents)
        #: Who is present. The engine replaces it before `pose`, if agents come and go.
        self.attendance = Attendance(agents, study.agent_count)
        #: What was read, and warnings about it. The warnings must be the same on all ranks.
        self.messages: list[Message] = []
        #: The options whose values the data have decided, for the run to store.
        self.settled: Config = {}
        #: On rank 0: what later records need from earlier ones. Resuming writes into these arrays.
        self.memory: dict[str, Array] = {}
        #: Arrays (agent, …) that a checkpoint keeps for `after_resuming`. It writes into them too.
        self.kept: dict[str, np.ndarray] = {}
        self.load()

    @abstractmethod
    def load(self) -> None:
        """Find `dim` and this rank's data. Defaults that depend on the data go into `settled`."""

    @abstractmethod
    def pose(self, domain: ConvexSet, start: Array, batch: Batch) -> Problem:
        """The problem on `domain`, from its point `start`."""

    def evidence(self, pairs: list[MethodOnProblem]) -> list[Evidence]:
        return [Evidence() for _ in pairs]

    def conclude(  # noqa: B027
        self, trace: Trace | None, w: Array, evidence: Evidence, level: int
    ) -> None:
        """Add to rank 0's trace what follows from one noise level's answer. All ranks have w."""

    def rescore(  # noqa: B027
        self, trace: Trace | None, points: Array, evidence: Evidence
    ) -> None:
        """Score each of these (agent or the agents' mean, realization, coordinate) by itself."""

    def examine(  # noqa: B027
        self, trace: Trace | None, w: Array, evidence: Evidence, is_used: bool
    ) -> None:
        """At a run's end, once the trace has its `answer`. It may ask the costs."""

    def after_resuming(self) -> None:  # noqa: B027
        """Not collective. Raise Changed if `kept` shows that the user's functions are others."""

    def allowed_miss(self, method: Method) -> Array | None:
        """Not collective. How far each coordinate may end from the optimum, if the data say."""
        return None

    def default_network(self) -> "Network | None":
        """Not collective. On rank 0: the network that follows from the data, if any."""
        return None

    def connect(self, network: "Network | None", facts: NetworkFacts) -> None:  # noqa: B027
        """Take note of the network, which only rank 0 has."""

    def mixer(self, local: LocalGraph, widths: Sequence[int]) -> Mixer | None:
        """Not collective. An exchange of its own, for messages of these widths."""
        return None

    def to_users_origin(self, w: Array) -> Array:
        """Not collective. Points (…, coordinate) of the methods, as the user must get them."""
        return w

    def handover(self) -> object:
        """Not collective. What a warm start needs besides the methods' state."""
        return None

    def scratch(self, batch: Batch) -> float:
        """Bytes that one oracle call needs besides its result."""
        return 0.0

    def domains(self) -> list[ConvexSet]:
        return self.study.domains()

    @property
    def models(self) -> int:
        return self.model.count if self.model else 1

    @property
    def variable(self) -> Shape:
        """The shape of a solution, with all models side by side."""
        return self.shape or Shape((self.models, self.dim) if self.models > 1 else (self.dim,))

    def tell(self, level: Level, *texts: str) -> None:
        """Not collective."""
        told = (Message(level, text) for text in texts)
        self.messages += [message for message in told if message not in self.messages]

    def take_masks(self) -> Masks | None:
        """Call it in `load`, once `dim` is known, and before anything else leaves this rank."""
        if self.inputs.make_masks is None:
            return None
        given, parts = np.array(self.study.mask), 1 + self.variable.is_complex
        with self.team.together():
            if len(given) not in (1, self.dim // parts):
                raise InputError(
                    f"--mask has {len(given)} numbers, and w has {self.dim // parts} coordinates. "
                    "Give one number, or one for each"
                )
        self.masks = self.inputs.make_masks(given.repeat(self.dim // len(given)))
        self.kept[SECRETS] = self.masks.secrets
        return self.masks

    def tell_blur(self, units: str, factors: Array) -> None:
        """A link blurs an agent's data by S times its factor, which is inf for a relay."""
        assert self.masks is not None
        others = np.maximum(self.masks.links(self.relays) - 1, 0)
        blurs = np.where(np.isfinite(factors), np.sqrt(others) * factors, np.inf)
        own = blurs.min(), blurs.min(initial=np.inf, where=others > 0)
        least, next_least = self.team.min(own)

        def shown(blur: float) -> str:
            figures = [f"{blur * deviation:.3g}" for deviation in self.study.mask or ()]
            return figures[0] if len(figures) == 1 else f"({some(figures)}) by coordinate"

        text = f"masks: the least blur that any one neighbour is left with is {shown(least)}"
        text += f", in the units of {units}"
        if least < next_least < np.inf:
            text += f"; {shown(next_least)} for the agents with two links or more to others' data"
        self.tell("input", text)

    def total(self, values: Array) -> Array:
        return self.team.sum_over_agents(values, self.study.agent_count)

    def problem(self, domain: ConvexSet, batch: Batch) -> Problem:
        with self.team.together():
            domain.require_shape(self.shape or Shape((self.dim,)))
            nearest = domain.project(np.zeros(self.dim))
            if np.shape(nearest) != (self.dim,):
                raise InputError(f"the set {domain.name!r} does not project onto d = {self.dim}")
            known, start = self._optimum(1), self._start(domain, self.inputs.start)
            own = self.inputs.own_starts
            own = None if own is None else np.array([self._start(domain, x) for x in own])
        problem = self.pose(domain, nearest if start is None else start[0], batch)
        problem.smoothness, problem.start = self.study.smoothness or problem.smoothness, start
        problem.own_set, problem.own_starts = domain, own
        if callable(self.inputs.optimum):
            problem.moves = problem.moves or not self.attendance.is_open
        if self.inputs.optimum is not None:
            problem.optimum_at = self._optimum if callable(self.inputs.optimum) else None
        return problem if known is None else replace(problem, optimum=known)

    def _optimum(self, t: int) -> Array | None:
        if (known := self.inputs.optimum_at(self.attendance.presence.latest(t))) is None:
            return None
        if np.shape(known) != self.variable.axes or not len(self.study.set) == self.models == 1:
            raise InputError(
                f"optimum must have {self.dim} coordinates, shaped like w, and only one set and "
                "one model"
            )
        return self.variable.flat(known).copy()

    def _start(self, domain: ConvexSet, given: np.ndarray | None) -> Array | None:
        if given is None:
            return None
        if self.inputs.warm is not None:
            given = self.inputs.warm.points.get(domain.name, given).reshape(given.shape)
        shape = self.variable
        if self.inputs.tree and not shape.tree:
            raise InputError("start must be an array here: only an own function's w may be nested")
        if given.shape != shape.axes or np.iscomplexobj(given) > shape.is_complex:
            complexity = " and is complex" if np.iscomplexobj(given) else ""
            raise InputError(
                f"start has the shape {given.shape}{complexity}, but w has {shape.axes}"
            )
        start = shape.flat(given).reshape(self.models, -1)
        start = np.pad(start, ((0, 0), (0, self.dim - start.shape[1])))
        inside = np.array(domain.project(start), float)
        if np.abs(inside - start).max() > 1e-9 * np.abs(start).max():
            note(f"start lies outside the set {domain.name}, and was projected onto it")
        return inside

"""What a method is: it says what to send, and what to do with the mixed result."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice, product
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core import guard
from dsmd_mpi.core.arrays import Array, Indices, Mask
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.facts import Traits
from dsmd_mpi.core.state import declared
from dsmd_mpi.geometry.mirrors import MirrorMap
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.methods import recording
from dsmd_mpi.methods.configuring import as_a_class, configure
from dsmd_mpi.methods.needs import Needs, flag
from dsmd_mpi.methods.placement import Derived, Placement

if TYPE_CHECKING:
    from dsmd_mpi.costs.derivatives import Derivatives
    from dsmd_mpi.costs.objective import Proximal

ALONE = Placement(np.zeros(1, np.intp), lambda: np.zeros((1, 0), np.intp), 0)
MAX_GRID = 10_000
#: Rules for --step, as functions of the round and the method's curvature constant.
STEP_RULES: dict[str, Callable[[int, float], float]] = {
    "1/t": lambda t, sigma: 1 / (sigma * t),
    "1/sqrt(t)": lambda t, sigma: 1 / (sigma * t**0.5),
}


@dataclass(frozen=True)
class Setting:
    """What every agent knows before the first round."""

    domain: ConvexSet
    mirror: MirrorMap
    #: σ_F, the least curvature of any agent's cost, relative to the mirror map.
    sigma_f: float
    #: σ̄, the mean curvature.
    sigma_mean: float
    #: L, a Lipschitz constant of every agent's gradient; None if there is none or it is unknown.
    smoothness: float | None = None
    #: The smallest weight that any agent keeps on itself.
    self_weight: float = 1.0
    #: The user's step rule, in place of the method's own.
    step: Callable[[int, float], float] | None = None
    #: The factor by which the expected weights shrink disagreement in a round.
    mixing_rate: float = 0.0
    #: The fraction of the steps in which a link is used.
    activity: float = 1.0
    #: No P(t) has an eigenvalue below this.
    least_eigenvalue: float = 0.0
    #: Whether the subgradients are random.
    noisy: bool = True
    #: Whether each rank counts its own rounds, at its own speed.
    asynchronous: bool = False
    #: What the problem offers for a "proximal" or a "hessian" in `Method.needs`.
    local_step: "Proximal | Derivatives | None" = None
    #: m, the number of agents on all ranks.
    agents: int = 1
    #: How many rows of data each of this rank's agents has; None for a problem without rows.
    rows: Indices | None = None
    #: Whether the subgradients have only single precision.
    is_single: bool = False
    #: Whether the links follow a contact trace, so that agents may be alone for long.
    is_bursty: bool = False
    placement: Placement = field(default_factory=lambda: ALONE)
    #: For sensors: 2a_i of each of this rank's agents.
    curvatures: Array | None = None
    #: For a user's sensors: a round number near each column, the same at all agents.
    origin: Array | None = None
    #: (repeat, coordinate): the mean of the starts, if each agent has its own.
    mean_start: Array | None = None
    #: Whether the links take turns, by phases or by a user's schedule.
    takes_turns: bool = False
    #: Whether the subgradients carry masks, and so may be far larger than their mean.
    is_masked: bool = False


class Method:
    """One method on one rank. As it stands: mirror step, mix, and report the last iterate.

    Arrays have the shape (agent on this rank, repeat, coordinate). In round t = 1, 2, … the loop
    asks the oracle for g at `self.w`, calls `send`, mixes what that returns with the neighbours,
    and calls `receive`. A subclass overrides any of the functions below.

    Or it owns its round, with a generator function `round(self, cost, t)` that yields `Mix`, `Sum`
    or `Neighbours`. `cost` has `gradient(w)`, `value(w)`, `proximal(v, r)` and `rows`.

    Checkpoints keep the attributes that `state` declares. They also keep any others that hold
    arrays, numbers or text, alone or in tuples, lists, sets, deques and dictionaries.

    Args:
        setting: What every agent knows before the first round. The run passes it.
        w: The start point.

    Example:
        >>> class Halving(Method):
        ...     name = "halving"
        ...     needs = Needs(sigma=False)
        ...     def own_step(self, t):
        ...         return 0.5
        >>> solve(lambda w: w - 3, dim=1, method=Halving, iterations=60, quiet=True).w
        array([3.])
    """

    name = "custom"
    #: The name in figures, if it differs from `name`.
    label = ""
    needs = Needs()
    state = declared(f"w {recording.RECORDED}")
    #: How many arrays shaped like w `send` returns.
    vectors = 1
    #: If positive, `send` returns one more array, of this width for each agent and repeat.
    extra_numbers = 0
    #: The attributes, such as duals and steps, that a warm start takes from the earlier run.
    warm: tuple[str, ...] = ()

    #: The number of the paper's theorem that covers it. A subclass does not inherit that.
    theorem: int | None = None
    #: Whether it finds its own steps, so that advice on σ_F and the step does not apply.
    tunes_itself = False
    #: Whether its estimate changes only at the ends of epochs, so that plots join those.
    by_epochs = False
    #: Whether each agent keeps pulling toward its own minimiser, which --mask makes worse.
    pulls_apart = False
    #: By kind of problem, "moving" or "masked": the reason to give when a warning recommends it.
    advice: Mapping[str, str] = MappingProxyType({})
    #: What `using` has set.
    configured: Mapping[str, object] = MappingProxyType({})

    # A subclass may set any of these in place of `needs`.
    euclidean = flag()
    pooled = flag()
    corrects_bias = flag()
    takes_step_rule = flag()
    needs_sigma = flag()
    needs_smoothness = flag()
    needs_whole_gradient = flag()
    needs_fixed_graph = flag()
    needs_two_way_links = flag()
    needs_prompt_links = flag()
    needs_flows = flag()

    def __init__(
        self, setting: Setting | None = None, w: Array | None = None, **others: object
    ) -> None:
        if setting is None or w is None or others:
            raise InputError(as_a_class(type(self)))
        self.setting = setting
        self.w = w
        #: Push-sum's p, which the loop keeps up to date; 1 on doubly stochastic networks.
        self.mass: float | Array = 1.0
        self.start()

    @classmethod
    def using(
        cls,
        name: str | None = None,
        step: str | float | Callable[[int], float] | None = None,
        mirror: str | MirrorMap | None = None,
        **attributes: object,
    ) -> type["Method"]:
        """This method with other settings, so that one run can compare several.

        Args:
            name: In tables and plots. By default it shows the settings.
            step: Its own value of the option `step`.
            mirror: Its own value of the option `mirror`.
            attributes: Values for the class's attributes.

        Example:
            >>> Method.using(step=0.1).name
            'custom(step=0.1)'
        """
        options = {key: x for key, x in (("step", step), ("mirror", mirror)) if x is not None}
        return configure(cls, name, options, attributes)

    @classmethod
    def grid(cls, **choices: Iterable[object]) -> list[type["Method"]]:
        """A configured method for each of up to 10,000 combinations, to run side by side.

        Args:
            choices: For any arguments of `using`, the values to try.

        Example:
            >>> print(*(method.name for method in Method.grid(step=[0.1, 1.0])))
            custom(step=0.1) custom(step=1.0)
        """
        values = []
        for name, own in choices.items():
            is_single = isinstance(own, str) or not isinstance(own, Iterable)
            values.append([own] if is_single else list(islice(own, MAX_GRID + 1)))
            if not values[-1]:
                raise InputError(f"grid: {name} needs at least one value")
        if math.prod(map(len, values)) > MAX_GRID:
            raise InputError(f"grid: the combinations are over the limit of {MAX_GRID:,} methods")
        combinations = (dict(zip(choices, x, strict=True)) for x in product(*values))
        using: Callable[..., type[Method]] = cls.using  # it checks its arguments itself
        return [using(**settings) for settings in combinations]

    @classmethod
    def owns_round(cls) -> bool:
        own = getattr(cls, "round", None)
        return inspect.isgeneratorfunction(own) and len(inspect.signature(own).parameters) >= 3

    @Derived
    def agents(self) -> Indices:
        """The numbers of this rank's agents."""
        return self.setting.placement.agents.copy()

    @Derived
    def neighbours(self) -> Indices:
        """(agent, neighbour): the numbers of the agents that can send to each, padded with −1."""
        return self.setting.placement.neighbours()

    @Derived
    def present(self) -> Mask:
        """Whether each of this rank's agents is present in this round."""
        agents, _, _, attendance = self.setting.placement
        return attendance.here.copy() if attendance else np.ones(len(agents), bool)

    def rng(self, t: int) -> "list[np.random.Generator]":
        """A new generator for each agent, whose draws depend only on the seed, the agent and t."""
        return self.setting.placement.generators(t)

    def common_rng(self, t: int) -> "np.random.Generator":
        """A new generator that draws alike on all ranks."""
        return self.setting.placement.common_generator(t)

    def link_rng(self, t: int) -> "list[list[np.random.Generator]]":
        """New generators, laid out like `neighbours`. Those at a link's two ends draw alike."""
        return self.setting.placement.link_generators(t)

    def record(self, name: str, values: ArrayLike) -> None:
        """Keep a series of the method's own. Each record has the mean of the latest values.

        Args:
            name: In frames, plots and reports.
            values: (agent, repeat), or one number.
        """
        recording.record(self, name, values)

    @classmethod
    def traits(cls) -> Traits:
        """The attributes that results keep, for reports and warnings."""
        return {
            "theorem": vars(cls).get("theorem"),
            "tunes_itself": cls.tunes_itself,
            "by_epochs": cls.by_epochs,
            "uses_network": cls.owns_round() or (bool(cls.vectors) and not cls.pooled),
        }

    @classmethod
    def is_built_in(cls) -> bool:
        return guard.is_built_in(cls)

    def start(self) -> None:
        """Create any state besides `self.w`."""

    def sigma(self) -> float:
        """The curvature that scales the step: σ_F, unless a subclass says otherwise."""
        return self.setting.sigma_f

    def own_step(self, t: int) -> float:
        """The method's step in round t."""
        return 1 / (self.sigma() * t)

    def eta(self, t: int) -> float:
        """The step in round t: the option `step` if it is given, and else `own_step(t)`."""
        rule = self.setting.step
        try:
            return self.own_step(t) if rule is None else rule(t, self.sigma())
        except ZeroDivisionError:
            if self.sigma():
                raise
            raise InputError(
                f"the step of {self.name} is divided by σ_F, the costs' strong convexity, which is "
                "not known. Give --sigma-f, or a number or a function as --step"
            ) from None

    def descend(self, g: Array, eta: float | Array) -> Array:
        """The mirror step from `self.w` along −ηg, projected onto the set, as a new array."""
        return self.setting.mirror.step(self.setting.domain, self.w, g, eta)

    def send(self, g: Array, t: int) -> Sequence[Array]:
        """From the subgradients g at `self.w`: a tuple of the `vectors` arrays to mix."""
        return (self.descend(g, self.eta(t) / self.mass),)

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        """Take Σ_j P(t)_ij of each array that `send` returned."""
        (self.w,) = mixed

    def sums_after(self, t: int) -> bool:
        """Whether it wants a sum over all agents after round t. All ranks must answer alike."""
        return False

    def summands(self, t: int) -> Array:
        """Each agent's terms of the sum that `sums_after` asks for: (agent, …)."""
        raise NotImplementedError

    def receive_sums(self, total: Array, t: int) -> None:
        """Take the sum of `summands` over all agents. It has the same bits on any rank count."""

    def estimate(self, t: int) -> Array:
        """The answer after t rounds."""
        return self.w

    def has_converged(self) -> bool | None:
        """Its own convergence test, or None if it has none. A run seeks a proof once it holds."""
        return None

    def is_finished(self) -> bool:
        """Whether more rounds would change nothing."""
        return False

    def doubt(self) -> str | None:
        """Why the answer may be poor, as a phrase that follows the method's name."""
        return None

    def rivals(self) -> Sequence[Array]:
        """Other candidate points. One becomes the answer if its proved bound is better."""
        return ()

    def carried(self) -> dict[str, Array]:
        """What `start=result` hands to a later run: the attributes that `warm` names, and w."""
        return {name: getattr(self, name) for name in ("w", *self.warm)} if self.warm else {}

    def take_over(self, carried: Mapping[str, Array]) -> None:
        """Adopt a warm start's state. Runs after `start`, with the earlier answer as w."""
        for name in self.warm:
            setattr(self, name, carried[name])

    def resumed(self, saved: Collection[str]) -> None:
        """Fill in any attributes that are not among those that a checkpoint has `saved`."""

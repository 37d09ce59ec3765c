"""What a method is: it says what to send, and what to do with the mixed result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.geometry.mirrors import MirrorMap
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.objectives.local_step import LocalStep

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
    #: The share of the steps in which a link is used.
    activity: float = 1.0
    #: No P(t) has an eigenvalue below this.
    least_eigenvalue: float = 0.0
    #: Whether the subgradients are random.
    noisy: bool = True
    #: Whether each rank counts its own rounds, at its own speed.
    asynchronous: bool = False
    #: The proximal step on this rank's rows, for `primal-dual`.
    local_step: LocalStep | None = None


class Method:
    """One method on one rank. As it stands: mirror step, mix, and report the last iterate.

    Arrays have the shape (agent on this rank, repeat, coordinate). In round t = 1, 2, … the loop
    asks the oracle for g at `self.w`, calls `send`, mixes what that returns with the neighbours,
    and calls `receive`. Every attribute that is an array or a number goes into checkpoints.
    """

    name = "custom"
    #: The name in figures, if it differs from `name`.
    label = ""
    #: How many arrays `send` returns.
    vectors = 1
    #: Uses the Euclidean map whatever the set and --mirror.
    euclidean = False
    #: Works only with one fixed, symmetric weight matrix.
    needs_fixed_graph = False
    #: Its own step needs `Setting.smoothness`.
    needs_smoothness = False
    #: Its vectors are averaged over all agents at once and bypass the network.
    pooled = False
    #: `send` returns one more array, with this many numbers for each agent and repeat.
    extra_numbers = 0
    #: `receive` gets one more array: Σ_j P_ij (z_j − z_i) / max(s_i, s_j) over the active links,
    #: where z is the first array sent and s the first extra number.
    needs_flows = False
    #: Its own step needs σ_F or σ̄.
    needs_sigma = True
    #: Works only with symmetric weights.
    needs_two_way_links = False
    #: Takes the gradient of all of an agent's rows, in place of a sample's.
    needs_whole_gradient = False
    #: Works only if every message arrives whole in its own round.
    needs_prompt_links = False
    #: Its fixed point is the optimum whatever the agents' steps are.
    corrects_bias = False
    #: --step can replace its own.
    takes_step_rule = True

    def __init__(self, setting: Setting, w: Array) -> None:
        self.setting = setting
        self.w = w
        #: Push-sum's p, which the loop keeps up to date; 1 on doubly stochastic networks.
        self.mass: float | Array = 1.0
        self.start()

    def start(self) -> None:
        """Create any state besides `self.w`."""

    def sigma(self) -> float:
        """The curvature that scales the step."""
        return self.setting.sigma_f

    def own_step(self, t: int) -> float:
        """The method's step in round t."""
        return 1 / (self.sigma() * t)

    def eta(self, t: int) -> float:
        """The step in round t: the user's rule if there is one."""
        rule = self.setting.step
        return self.own_step(t) if rule is None else rule(t, self.sigma())

    def descend(self, g: Array, eta: float | Array) -> Array:
        """The mirror step from `self.w` along −ηg, projected onto W."""
        return self.setting.mirror.step(self.setting.domain, self.w, g, eta)

    def send(self, g: Array, t: int) -> Sequence[Array]:
        """The arrays to mix."""
        return (self.descend(g, self.eta(t) / self.mass),)

    def receive(self, mixed: Sequence[Array], t: int) -> None:
        """Take Σ_j P(t)_ij of each array that `send` returned."""
        (self.w,) = mixed

    def estimate(self, t: int) -> Array:
        """The answer after t rounds."""
        return self.w

"""What a method needs of the problem, the network and the options."""

from typing import Literal, NamedTuple, cast

#: What a problem may offer: a noisy subgradient, the gradient of all of an agent's data, a proximal
#: step, or the value with its gradient and Hessian.
Offer = Literal["subgradient", "gradient", "proximal", "hessian"]


class Needs(NamedTuple):
    """A method's `needs`. A run that cannot meet them is refused, with the reason.

    Args:
        oracle: What it asks of the costs. `g` is a "subgradient" or a whole "gradient". For
            "proximal" and "hessian" there is no `g`, and `setting.local_step` gives them.
        sigma: Its own step needs σ_F or σ̄.
        sigma_always: It needs them even with the user's step.
        smoothness: Its own step needs `setting.smoothness`.
        euclidean: It uses the Euclidean map whatever the set and --mirror.
        dual_map: It needs the mirror map's `to_dual` and `from_dual`.
        step_rule: --step can replace its own step.
        fixed_graph: It works only with one fixed, symmetric weight matrix.
        two_way_links: It works only with symmetric weights.
        prompt_links: It works only if every message arrives whole in its own round.
        flows: `receive` gets one more array, Σ_j P_ij (z_j − z_i) / max(s_i, s_j) over the active
            links, where z is the first array sent and s the first extra number.
        pooled: Its vectors are averaged over all agents at once, and bypass the network.
        corrects_bias: Its fixed point is the optimum whatever the agents' steps are.
        rests: It may stop once it is certified, and go on from there in any later round.
        boxes: It works only with no set, a box or the orthant.
        trials: Its w is a trial point, where the oracle's answer need not be finite.
        curvatures: It needs `setting.curvatures`, which only sensors have.
        fixed_agents: It keeps a sum over the agents, which one that leaves would break.
        one_exchange: It works only with one exchange in a round, and so not with --gossip.

    Example:
        >>> class Exact(Method):
        ...     needs = Needs(oracle="gradient", fixed_graph=True)
        >>> Exact.needs.sigma
        True
    """

    oracle: Offer = "subgradient"
    sigma: bool = True
    sigma_always: bool = False
    smoothness: bool = False
    euclidean: bool = False
    dual_map: bool = False
    step_rule: bool = True
    fixed_graph: bool = False
    two_way_links: bool = False
    prompt_links: bool = False
    flows: bool = False
    pooled: bool = False
    corrects_bias: bool = False
    rests: bool = False
    boxes: bool = False
    trials: bool = False
    curvatures: bool = False
    fixed_agents: bool = False
    one_exchange: bool = False


#: The class attributes by which a method may state its needs instead.
FLAGS = {
    "euclidean": "euclidean",
    "pooled": "pooled",
    "corrects_bias": "corrects_bias",
    "takes_step_rule": "step_rule",
    "needs_whole_gradient": "oracle",
} | {
    f"needs_{name}": name
    for name in ("sigma", "smoothness", "fixed_graph", "two_way_links", "prompt_links", "flows")
}


class Flag:
    """Reads one of `FLAGS` off the needs."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._field = FLAGS[name]

    def __get__(self, instance: object, owner: type) -> bool:
        value = getattr(needs_of(owner), self._field)
        return value == "gradient" if isinstance(value, str) else value


def flag() -> bool:
    """A `Flag`, typed as the bool that reading it gives."""
    return cast(bool, Flag())


def needs_of(method: type) -> Needs:
    """Its `needs`, amended by any flags that it or a parent sets."""
    needs = Needs()
    for own in map(vars, reversed(method.__mro__)):
        needs = own["needs"] if isinstance(own.get("needs"), Needs) else needs
        for flag in FLAGS.keys() & own.keys():
            if not isinstance(value := own[flag], Flag):
                offer = "gradient" if value else "subgradient"
                changed = {FLAGS[flag]: offer if FLAGS[flag] == "oracle" else bool(value)}
                needs = needs._replace(**changed)  # type: ignore[arg-type]
    return needs

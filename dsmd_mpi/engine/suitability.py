"""Why a method cannot be trusted to solve a problem. Each rule gives a reason, or None."""

from collections.abc import Callable

from dsmd_mpi.engine.lanes import Conditions
from dsmd_mpi.methods import Method, PrimalDual
from dsmd_mpi.problems.sources import Problem

Rule = Callable[[type[Method], Problem, Conditions], str | None]


def _rows(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    if not issubclass(kind, PrimalDual):
        return None
    if problem.certificate is None:
        return "works on rows of data, so it needs --data and a --loss"
    if not problem.domain.has_proximal:
        return "knows only the built-in sets"
    if conditions.added_noise:
        return "reads its rows exactly, and has no subgradient to add --noise to"
    return None


def _network(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    network = conditions.network
    if kind.needs_fixed_graph and (network["phases"] > 1 or not network["periodic"]):
        return (
            "refuses a changing graph: each step cancels terms of the one before, "
            "which is known to converge only with the same weights in every round. "
            "Use --links all on a graph without phases"
        )
    if (kind.needs_fixed_graph or kind.needs_two_way_links) and network["directed"]:
        return "needs symmetric weights, which one-way links do not have"
    if (
        kind.needs_fixed_graph or kind.needs_flows or kind.needs_whole_gradient
    ) and "roots" in network:
        return "takes its step from weights that --chebyshev would change"
    return None


def _constants(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    if kind.needs_smoothness and problem.smoothness is None and conditions.step is None:
        return (
            "takes its step from the smoothness of the costs, and these are not known to be "
            "smooth. Give L with --smoothness, or choose a step with --step"
        )
    if kind.needs_sigma and not problem.curvature:
        return "needs sigma_f, the cost's strong convexity. The method adaptive needs none"
    if conditions.own_mirror and not kind.takes_step_rule:
        return "brings its own mirror map, and cannot use yours"
    return None


def _swaps(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    if conditions.swaps and (kind.needs_prompt_links or kind.needs_fixed_graph or kind.pooled):
        return (
            f"is not known to converge with {conditions.swaps}, as it needs every message whole "
            "and in its own round. Use tracking, dsmd or epoch-dsmd"
        )
    return None


RULES: tuple[Rule, ...] = (_rows, _network, _constants, _swaps)


def obstacle(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    """A sentence that lacks only the method's name in front."""
    return next(filter(None, (rule(kind, problem, conditions) for rule in RULES)), None)


def favours_fast_agents(method: Method) -> str | None:
    """Only steps like 1/t add up to the same pull in a stretch of time at any speed."""
    early, late = (t * method.eta(t) for t in (2**20, 2**30))
    if method.corrects_bias or abs(late - early) <= 0.01 * early:
        return None
    return (
        "would favour the fast agents under --asynchronous, as its step does not fall as 1/t. "
        "Use --step 1/t, or tracking"
    )

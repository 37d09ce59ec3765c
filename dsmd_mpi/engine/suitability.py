"""Why a method cannot be trusted to solve a problem. Each rule gives a reason, or None."""

from collections.abc import Callable

from dsmd_mpi.engine.lanes import Conditions, Lane
from dsmd_mpi.geometry.free import constrained
from dsmd_mpi.geometry.sets import Box, Everywhere, is_plain
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.naming import such_as
from dsmd_mpi.methods.needs import needs_of
from dsmd_mpi.problems.base import Problem

Rule = Callable[[type[Method], Problem, Conditions], str | None]


def _offer(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    offer = problem.offer(needs_of(kind).oracle)
    return offer if isinstance(offer, str) else None


def _network(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    needs, network = needs_of(kind), conditions.network
    if not kind.vectors:
        return None
    if needs.fixed_graph and (network["phases"] > 1 or not network["periodic"]):
        return (
            "refuses a changing graph: each step cancels terms of the one before, "
            "which is known to converge only with the same weights in every round. "
            "Use --links all on a graph without phases"
        )
    if (needs.fixed_graph or needs.two_way_links) and network["directed"]:
        return "needs symmetric weights, which one-way links do not have"
    if (needs.fixed_graph or needs.flows or needs.oracle == "gradient") and "roots" in network:
        return "takes its step from weights that --chebyshev would change"
    return None


def _constants(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    needs = needs_of(kind)
    if needs.smoothness and problem.smoothness is None and conditions.step is None:
        return (
            "takes its step from the smoothness of the costs, and these are not known to be "
            "smooth. Give L with --smoothness, or choose a step with --step"
        )
    scaled = needs.sigma_always or (needs.sigma and not conditions.absolute_step)
    if scaled and not (conditions.sigma_f or problem.curvature):
        free = such_as(sigma=False, smoothness=False, oracle="subgradient")
        return f"needs sigma_f, the cost's strong convexity. The method {free} needs none"
    if conditions.own_mirror and needs.euclidean and not needs.step_rule:
        return "brings its own mirror map, and cannot use yours"
    if needs.dual_map and conditions.own_mirror and not conditions.own_mirror.has_dual:
        return "follows your mirror map only if that has to_dual and from_dual"
    return None


def _set(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    domain = constrained(problem.own_set or problem.domain)
    if needs_of(kind).boxes and not is_plain(domain, (Box, Everywhere)):
        return f"works only with no set, a box or the orthant, and not on the set {problem.name}"
    return None


def _swaps(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    needs, sums = needs_of(kind), kind.sums_after is not Method.sums_after
    if conditions.swaps and (needs.prompt_links or needs.fixed_graph or needs.pooled or sums):
        others = such_as(euclidean=False, prompt_links=False, pooled=False)
        return (
            f"is not known to converge with {conditions.swaps}, as it needs every message whole "
            f"and in its own round. Use {others}"
        )
    return None


RULES: tuple[Rule, ...] = (_offer, _set, _network, _constants, _swaps)


def obstacle(kind: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    """A sentence that lacks only the method's name in front."""
    return next(filter(None, (rule(kind, problem, conditions) for rule in RULES)), None)


def favours_fast_agents(lane: Lane) -> str | None:
    """Only steps like 1/t add up to the same pull in a stretch of time at any speed."""
    if lane.needs.corrects_bias:
        return None
    early, late = (t * lane.method.eta(t) for t in (2**20, 2**30))
    if abs(late - early) <= 0.01 * early:
        return None
    return (
        "would favour the fast agents under --asynchronous, as its step does not fall as 1/t. "
        f"Use --step 1/t, or {such_as(corrects_bias=True)}"
    )

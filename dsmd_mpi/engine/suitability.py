"""Why a method cannot be trusted to solve a problem. Each rule gives a reason, or None."""

from collections.abc import Callable

from dsmd_mpi.engine.lanes import Conditions, Lane
from dsmd_mpi.geometry.free import constrained
from dsmd_mpi.geometry.sets import Box, Everywhere, is_plain
from dsmd_mpi.interfaces.source import Problem
from dsmd_mpi.methods import METHODS
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.naming import advised_for, such_as
from dsmd_mpi.methods.needs import needs_of

Rule = Callable[[type[Method], Problem, Conditions], str | None]


def _offer(method_class: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    if method_class.owns_round():  # it is refused each call that the problem lacks
        reason = conditions.swaps or problem.without_own_rounds
        return reason and (
            f"owns its round, which does not go with {reason}, as every rank must answer each "
            "request in step. Write it with send and receive, which run there"
        )
    offer = problem.offer(needs_of(method_class).oracle)
    return offer if isinstance(offer, str) else None


def _network(method_class: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    needs, network = needs_of(method_class), conditions.network
    if needs.one_exchange and conditions.exchanges > 1:
        return "makes one exchange in a round, and does not go with --gossip"
    if not method_class.vectors:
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


def _constants(method_class: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    needs = needs_of(method_class)
    if needs.curvatures and problem.objective.pull is None:
        return "works only on sensors and readings"
    if needs.smoothness and problem.smoothness is None and conditions.step is None:
        return (
            "takes its step from the smoothness of the costs, and these are not known to be "
            "smooth. Give L with --smoothness, or choose a step with --step"
        )
    scaled = needs.sigma_always or (needs.sigma and not conditions.absolute_step)
    if scaled and not (conditions.sigma_f or problem.curvature):
        return "needs sigma_f, the cost's strong convexity"
    if conditions.own_mirror and needs.euclidean and not needs.step_rule:
        return "brings its own mirror map, and cannot use yours"
    if needs.dual_map and conditions.own_mirror and not conditions.own_mirror.has_dual:
        return "follows your mirror map only if that has to_dual and from_dual"
    return None


def _set(method_class: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    domain = constrained(problem.own_set or problem.domain)
    if needs_of(method_class).boxes and not is_plain(domain, (Box, Everywhere)):
        return f"works only with no set, a box or the orthant, and not on the set {problem.name}"
    return None


def _swaps(method_class: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    needs, sums = needs_of(method_class), method_class.sums_after is not Method.sums_after
    if conditions.swaps and (needs.prompt_links or needs.fixed_graph or needs.pooled or sums):
        return (
            f"is not known to converge with {conditions.swaps}, as it needs every message whole "
            "and in its own round"
        )
    return None


def _presence(method_class: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    needs = needs_of(method_class)
    if conditions.attendance.is_open and needs.fixed_agents:
        return (
            "does not go with --present: it keeps a sum over all agents, and one that leaves "
            f"would take its share along. Use {advised_for('moving')}"
        )
    if conditions.attendance.is_open and needs.fixed_graph:
        return "does not go with --present, as it needs the same weights in every round"
    return None


RULES: tuple[Rule, ...] = (_offer, _presence, _set, _network, _constants, _swaps)


def obstacle(method_class: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    """Why the method cannot run, in words that follow its name. None if it can."""
    return next(filter(None, (rule(method_class, problem, conditions) for rule in RULES)), None)


def _that_run(problem: Problem, conditions: Conditions) -> list[str]:
    """The built-in methods that use the network, and that nothing would refuse."""
    return [
        name
        for name, method in METHODS.items()
        if method.vectors and not method.pooled and not obstacle(method, problem, conditions)
        if method.takes_step_rule or conditions.step is None
        if not conditions.asynchronous or method.corrects_bias or method.theorem
    ]


def refusal(method_class: type[Method], problem: Problem, conditions: Conditions) -> str | None:
    """The obstacle as a whole message, with the options that do run."""
    if not (reason := obstacle(method_class, problem, conditions)):
        return None
    if names := _that_run(problem, conditions):
        way = f"These methods would run: {', '.join(names)}"
    elif names := _that_run(problem, conditions._replace(sigma_f=1.0)):
        way = f"With --sigma-f, the costs' strong convexity, these would run: {', '.join(names)}"
    elif conditions.swaps and _that_run(problem, conditions._replace(swaps=None)):
        way = f"No built-in method does that for this problem: leave out {conditions.swaps}"
    else:
        return f"{method_class.name} {reason}"
    return f"{method_class.name} {reason}. {way}"


def favours_fast_agents(lane: Lane) -> str | None:
    """Faster agents get more weight in the optimum, unless the step sizes fall like 1/t."""
    if lane.needs.corrects_bias:
        return None
    early, late = (t * lane.method.eta(t) for t in (2**20, 2**30))
    if abs(late - early) <= 0.01 * early:
        return None
    return (
        "would favour the fast agents under --asynchronous, as its step does not fall as 1/t. "
        f"Use --step 1/t, or {such_as(corrects_bias=True)}"
    )

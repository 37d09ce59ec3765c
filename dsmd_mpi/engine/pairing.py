"""Pairs each set's problem with the methods that can solve it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.facts import NetworkFacts
from dsmd_mpi.core.notes import note
from dsmd_mpi.costs.objective import Batch
from dsmd_mpi.engine.lanes import Conditions, Lane, family_of, finite, make_lane
from dsmd_mpi.engine.resolving import ResolvedStudy
from dsmd_mpi.engine.suitability import favours_fast_agents, obstacle, refusal
from dsmd_mpi.geometry.mirrors import MIRRORS, MirrorMap
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.interfaces.source import MethodOnProblem, Problem, Source
from dsmd_mpi.methods import METHODS
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import Offer, needs_of
from dsmd_mpi.methods.placement import Placement
from dsmd_mpi.study.options import DefaultNames
from dsmd_mpi.study.resolved import MethodOptions


def make_lanes(
    resolved: ResolvedStudy,
    source: Source,
    batch: Batch,
    network: NetworkFacts,
    placement: Placement,
) -> list[Lane]:
    """Collective."""
    team = source.team

    def conditions(own: MethodOptions) -> Conditions:
        return Conditions(
            network,
            own.sigma_f,
            own.step,
            absolute_step=own.absolute_step,
            added_noise=any(resolved.problem.noise),
            own_mirror=own.own_mirror,
            asynchronous=resolved.network.asynchronous,
            swaps=resolved.network.swaps,
            rows=source.counts,
            placement=placement,
            attendance=source.attendance,
            exchanges=resolved.network.gossip,
            has_step_function=own.has_step_function,
        )

    domains = source.domains()
    problems = [source.problem(domain, batch) for domain in domains]
    general = conditions(MethodOptions.of(resolved.study, Method))
    kept = _suitable_defaults(resolved, problems, general)
    if kept is not None:
        source.settled["method"] = kept
    pairs = [
        (domain, problem, own.method, conditions(own))
        for domain, problem, methods in zip(domains, problems, resolved.methods, strict=True)
        for own in methods
        if kept is None or family_of(own.method) in kept
    ]
    with team.together():
        for _, problem, method, own in pairs:
            if message := refusal(method, problem, own):
                raise InputError(message)
    offers = [problem.offer(_need_of(method)) for _, problem, method, _ in pairs]
    made = [None if isinstance(offer, str) else offer() for offer in offers]
    with team.together():
        lanes = [
            make_lane(method, _mirror(source, method, domain), problem, offered, batch, own)
            for (domain, problem, method, own), offered in zip(pairs, made, strict=True)
        ]
        if resolved.network.asynchronous:
            for lane in lanes:
                if reason := favours_fast_agents(lane):
                    raise InputError(f"{lane.method.name} {reason}")
    _value_starts(source, lanes)
    on_problems = []
    for k, lane in enumerate(lanes):
        leads = k == 0 or lanes[k - 1].problem is not lane.problem
        on_problems.append(
            MethodOnProblem(lane.problem, lane.method, lane.start, lane.facts, leads)
        )
    for lane, evidence in zip(lanes, source.evidence(on_problems), strict=True):
        lane.evidence = evidence
    return lanes


def _need_of(method: type[Method]) -> Offer:
    """A method that owns its round gets its other calls from the objective."""
    need = needs_of(method).oracle
    return "subgradient" if method.owns_round() and need != "gradient" else need


def _mirror(source: Source, method: type[Method], domain: ConvexSet) -> MirrorMap:
    """A resumed run keeps the geometry that it had."""
    chosen = source.study.mirror_for(method, domain)
    stored = (source.inputs.earlier.mirrors or {}).get((domain.name, method.name), chosen.name)
    return chosen if stored == chosen.name else MIRRORS.get(stored, chosen)


def _suitable_defaults(
    resolved: ResolvedStudy, problems: list[Problem], conditions: Conditions
) -> Sequence[str] | None:
    """Those of the kind's default methods that will run. None if there is no choice to make."""
    names, kept = resolved.study.method, []
    if not isinstance(names, DefaultNames) or len(names) == 1:
        return None
    compares = resolved.kind.compares(resolved.study)
    for name in names:
        reasons = [obstacle(METHODS[name], problem, conditions) for problem in problems]
        if not (reason := next(filter(None, reasons), None)):
            kept.append(name)
        elif compares:
            note(f"{name} is left out of the default methods: it {reason}")
    if not kept:  # the run is then refused, with the reason
        return names if compares else names[-1:]
    return kept if compares else kept[:1]


def _value_starts(source: Source, lanes: list[Lane]) -> None:
    values = np.full(len(lanes), np.nan)
    for index, lane in enumerate(lanes):
        is_fixed = not (lane.problem.moves or source.attendance.is_open)
        if lane.problem.objective.has_value and is_fixed:
            with suppress(Exception):  # a user's cost need not be defined there
                values[index] = lane.problem.objective.value(np.array(lane.start)).sum()
    for lane, value in zip(lanes, source.team.sum(values), strict=True):
        lane.facts["start_objective"] = finite(value / source.study.agent_count)

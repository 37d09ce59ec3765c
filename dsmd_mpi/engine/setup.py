"""Everything before the first round. Bad input is found here, and raised on every rank."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.facts import NetworkFacts
from dsmd_mpi.core.notes import collecting, condensed, note
from dsmd_mpi.engine.agreement import agree_on_study as agree_on_study
from dsmd_mpi.engine.agreement import require_same_links
from dsmd_mpi.engine.lanes import Conditions, Lane, make_lane
from dsmd_mpi.engine.loop import Loop, message_layout
from dsmd_mpi.engine.suitability import favours_fast_agents, obstacle
from dsmd_mpi.engine.traces import record_rounds
from dsmd_mpi.geometry.mirrors import MIRRORS, MirrorMap
from dsmd_mpi.methods import METHODS, PrimalDual
from dsmd_mpi.network.exchange import Exchange
from dsmd_mpi.network.mixer import Mixer
from dsmd_mpi.network.patch import Patch
from dsmd_mpi.network.schedules import LinkSchedule
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.problems.base import Problem, Source
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.problems.sources import open_source
from dsmd_mpi.runtime import memory
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.study.config import Study
from dsmd_mpi.study.options import Default

if TYPE_CHECKING:
    from dsmd_mpi.problems.network import Plan


@dataclass
class Job:
    """A study that is ready to run. The fields after `loop` are filled on rank 0 only."""

    study: Study
    inputs: Inputs
    source: Source
    loop: Loop
    plan: "Plan"
    #: Each rank's agents.
    members: list[Indices]
    #: Of each agent's data.
    checksums: np.ndarray
    notes: list[str]

    @property
    def reading(self) -> list[str]:
        return self.source.reading + self.plan.reading


def set_up(team: Team, study: Study, inputs: Inputs) -> Job:
    m = study.agent_count
    memory.require(team, _memory(team, study, study.dim or 1, math.ceil(m / team.size), 0, 0))
    with collecting() as notes:
        plan, patch, network = _share_network(team, study, inputs.private(study.data))
        source = open_source(team, study, inputs, patch.agents)
        models = source.model.count if source.model else 1
        levels = len(study.noise) * models
        batch = Batch(patch.agents, study.realization_count, levels, source.dim, study.seed, models)
        remote = sum(
            int(np.sum(arcs.rank != team.rank)) for arcs in (patch.incoming, patch.outgoing)
        )
        sizes = batch.dim * models, len(patch.agents), len(patch.incoming.link), remote
        memory.require(team, _memory(team, study, *sizes) + source.scratch(batch))
        study, lanes = _make_lanes(team, study, source, batch, network)
    if isinstance(study.links, LinkSchedule):
        require_same_links(team, study.links, patch, study.iterations * study.gossip)
    with team.together():
        roots = network.get("roots") or [0.0] * study.gossip
        loop = Loop(team, _mixer(study, patch, levels, lanes), batch, lanes, m, study.noise, roots)
    loop.exchange.polls = team.polls
    loop.exchange.connect(team.comm)
    memory.keep_freed_pages()

    gathered = team.gather((patch.agents, source.checksums, condensed(notes)))
    checksums = np.zeros(m if team.is_root else 0, np.uint32)
    for agents, values, _ in gathered:
        checksums[agents] = values
    members = [agents for agents, _, _ in gathered]
    notes = condensed([message for _, _, own in gathered for message in own])
    return Job(study, inputs, source, loop, plan, members, checksums, notes)


def _share_network(
    team: Team, study: Study, keep_order: bool
) -> tuple["Plan", Patch, NetworkFacts]:
    def plan_it() -> "tuple[Plan, list[Patch]]":
        from dsmd_mpi.problems.network import plan_network

        return plan_network(study, team.size, keep_order)

    planned = team.on_root(plan_it)
    plan, patches = planned if team.is_root else (planned, None)
    brief = plan.brief() if team.is_root else None  # type: ignore[union-attr]
    return plan, team.scatter(patches), team.broadcast(brief)  # type: ignore[return-value]


def _make_lanes(
    team: Team, study: Study, source: Source, batch: Batch, network: NetworkFacts
) -> tuple[Study, list[Lane]]:
    """The study with the methods that will run, and their lanes."""
    built_in = tuple(map(type, MIRRORS.values()))
    conditions = Conditions(
        network,
        study.sigma_f,
        study.step_rule(),
        added_noise=any(study.noise),
        own_mirror=isinstance(study.mirror, MirrorMap) and type(study.mirror) not in built_in,
        asynchronous=study.asynchronous,
        swaps=study.swaps,
    )
    domains = study.domains()
    problems = [source.problem(domain, batch) for domain in domains]
    study = _without_unsuited_defaults(study, problems, conditions)
    pairs = [
        (d, p, kind) for d, p in zip(domains, problems, strict=True) for kind in study.methods_on(d)
    ]
    with team.together():
        for _, problem, kind in pairs:
            if reason := obstacle(kind, problem, conditions):
                raise InputError(f"{kind.name} {reason}")
    for domain, problem, kind in pairs:
        if issubclass(kind, PrimalDual):
            problem.local_step = source.local_step(problem, domain)
    with team.together():
        lanes = [make_lane(k, study.mirror_for(k, d), p, batch, conditions) for d, p, k in pairs]
        for lane in lanes if study.asynchronous else ():
            if reason := favours_fast_agents(lane.method):
                raise InputError(f"{lane.method.name} {reason}")
    return study, lanes


def _without_unsuited_defaults(
    study: Study, problems: list[Problem], conditions: Conditions
) -> Study:
    if study.method is None and study.asynchronous:  # the baselines are the paper's own setting
        return replace(study, method=("dsmd", "epoch-dsmd"))
    names = study.method
    if not isinstance(names, Default) or len(study.method) == 1:
        return study
    kept = []
    for name in study.method:
        reasons = [obstacle(METHODS[name], problem, conditions) for problem in problems]
        if reason := next(filter(None, reasons), None):
            note(f"{name} is left out of the default methods: it {reason}")
        else:
            kept.append(name)
    return replace(study, method=tuple(kept) or names)


def _mixer(study: Study, patch: Patch, levels: int, lanes: list[Lane]) -> Mixer:
    widths, flows = message_layout(lanes)
    if not study.swaps:
        return Exchange(patch, study.schedule(), levels, widths or 1, flows)
    from dsmd_mpi.network import asynchronous, poor_links

    if study.asynchronous:
        return asynchronous.Asynchronous(patch, study.schedule(), levels, widths, study.bits)
    faults = poor_links.Faults(study.delay, study.lose, study.bits)
    return poor_links.PoorLinks(patch, study.schedule(), levels, widths, faults)


def _memory(team: Team, study: Study, dim: int, agents: int, arcs: int, remote: int) -> float:
    """Bytes for a rank with this many agents, arcs into them, and arcs to or from other ranks."""
    methods = [kind for domain in study.domains() for kind in study.methods_on(domain)]
    sent = sum(kind.vectors for kind in methods)
    row = 8.0 * study.realization_count * len(study.noise) * dim
    state = agents * (2 * len(methods) + 2 * sent + len(study.set) + 3)
    on_links = 6 * arcs if study.swaps else remote + arcs / agents + 1
    needed = row * (state + sent * on_links + 2 * len(methods))
    needed += 24.0 * (arcs + agents) * study.realization_count
    if team.is_root:
        traces = 32.0 * len(record_rounds(study.iterations)) * len(study.noise)
        needed += study.agent_count * (len(methods) * (row + traces) + 1000)
    return needed

"""Everything before the first round. Bad input is found here, and raised on every rank."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.arrays import Indices, block_edges, checksum
from dsmd_mpi.core.epochs import record_rounds
from dsmd_mpi.core.facts import NetworkFacts
from dsmd_mpi.core.notes import Message, collecting, condensed, note
from dsmd_mpi.core.presence import Attendance, Presence
from dsmd_mpi.costs.objective import Batch
from dsmd_mpi.engine import scored_agents, warm_start
from dsmd_mpi.engine.agreement import require_same_links
from dsmd_mpi.engine.identity import identity_of_call
from dsmd_mpi.engine.lanes import Lane
from dsmd_mpi.engine.loop import Loop, message_layout
from dsmd_mpi.engine.memory_needs import least_bytes, needed_bytes
from dsmd_mpi.engine.own_starts import with_own_starts
from dsmd_mpi.engine.pairing import make_lanes
from dsmd_mpi.engine.resolving import ResolvedStudy
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.interfaces.source import Source
from dsmd_mpi.methods.placement import Placement
from dsmd_mpi.network.exchange import Exchange
from dsmd_mpi.network.local_graph import LocalGraph
from dsmd_mpi.network.mixer import Mixer
from dsmd_mpi.network.neighbours import Neighbourhood
from dsmd_mpi.network.routes import Calendar
from dsmd_mpi.network.schedules import LinkSchedule
from dsmd_mpi.runtime import memory
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.identity import Identity
from dsmd_mpi.study.config import Study
from dsmd_mpi.study.resolved import JobOptions, NetworkOptions

if TYPE_CHECKING:
    from dsmd_mpi.engine.network_plan import Plan

#: Only the first 100 changes get records, as more would make a run slow and its results large.
MARKED_CHANGES = 100


@dataclass
class Job:
    """A study that is ready to run. The fields after `loop` are filled on rank 0 only."""

    resolved: ResolvedStudy
    #: Every option as the run stores it, with the defaults that the data have decided.
    study: Study
    source: Source
    loop: Loop
    plan: "Plan"
    #: Each rank's agents.
    members: list[Indices]
    #: Of each agent's data: (agent, today's or an earlier release's).
    checksums: np.ndarray
    messages: list[Message]
    #: The estimate of the memory, in words.
    memory: str = ""

    @property
    def inputs(self) -> Inputs:
        return self.resolved.inputs

    @property
    def options(self) -> JobOptions:
        return self.resolved.job

    @property
    def input_messages(self) -> list[Message]:
        """Those that came from reading the data and the graph, after the ones about options."""
        return self.messages[len(self.resolved.messages) :]

    @cached_property
    def identity(self) -> Identity:
        """On rank 0. A checkpoint adds each agent's own part: a checksum, and some kept calls."""
        problem, answers = self.loop.lanes[0].problem, np.array([self.source.first_answers])
        return identity_of_call(self.study, self.inputs) | {
            "network": self.plan.facts["checksum"],
            "has_error": problem.optimum is not None,
            "has_objective": problem.objective.has_value or self.inputs.problem is not None,
            "moves": problem.moves,
            "costs": f"#{checksum(self.checksums[:, 0], answers):08x}",
            "test rows": self.source.test_checksum,
            "presence": self.presence and f"#{self.presence.checksum():08x}",
        }

    @property
    def presence(self) -> Presence | None:
        """None unless agents may come and go."""
        attendance = self.source.attendance
        return attendance.presence if attendance.is_open else None

    @cached_property
    def marked_rounds(self) -> list[int]:
        """The rounds on both sides of a change of those present, which get a record too."""
        changes = self.source.attendance.presence.starts[1 : 1 + MARKED_CHANGES]
        return sorted({t - before for t in changes for before in (0, 1)})

    def steps_checksum(self, rounds: int) -> int:
        """A checksum of the user's step sizes in the rounds done. Later ones may yet change."""
        steps = []
        for lane in self.loop.lanes:
            if lane.conditions.absolute_step and (step := lane.conditions.step):
                with suppress(Exception):  # a lane that has ended was never asked for them
                    steps += [np.float32(step(t, 1.0)) for t in (*record_rounds(rounds), rounds)]
        return checksum(*map(np.asarray, steps))


def set_up(team: Team, resolved: ResolvedStudy) -> Job:
    resolved = with_own_starts(team, resolved)
    problem, network, inputs = resolved.problem, resolved.network, resolved.inputs
    memory.require(team, least_bytes(team, resolved))
    with team.guarded(), collecting() as notes, memory.watching() as earlier_peak:
        source, plan, local, facts = _open_source(team, resolved)
        presence = None
        if resolved.study.present is not None:
            from dsmd_mpi.engine.presence_plan import plan_presence

            presence, told = plan_presence(team, resolved, plan, facts)
            source.attendance = Attendance(local.agents, network.agents, presence)
            source.messages += told
        source.connect(plan.network if team.is_root else None, facts)
        levels = len(problem.noise) * source.models
        batch = Batch(
            local.agents, problem.realizations, levels, source.dim, problem.seed, source.models
        )
        if problem.scored == "agents":
            scored_agents.require_room(network.agents, batch)
        neighbourhood = Neighbourhood(local, facts["largest_degree"])
        needed = needed_bytes(resolved, source, batch, local, neighbourhood)
        estimate = memory.require(team, needed, earlier_peak)
        placement = Placement(
            local.agents, lambda: neighbourhood.numbers, problem.seed, source.attendance
        )
        lanes = make_lanes(resolved, source, batch, facts, placement)
        warm_start.take_over(inputs, source, lanes)
        if source.masks and team.is_root:
            from dsmd_mpi.engine.masking import note_slow_methods

            note_slow_methods(lanes)
        if problem.scored == "agents" and team.is_root:
            note(scored_agents.in_words(source, network.agents))
    if isinstance(resolved.study.links, LinkSchedule):
        require_same_links(team, network.schedule, local, resolved.job.iterations * network.gossip)
    with team.together():
        roots = facts.get("roots") or [0.0] * network.gossip
        mixer = source.mixer(local, message_layout(lanes)[0])
        if mixer is None:
            mixer = _mixer(network, local, levels, lanes, presence)
        own_rounds = None
        if owners := [lane for lane in lanes if lane.method.owns_round()]:
            from dsmd_mpi.engine.own_rounds import OwnRounds  # the paper's study needs none

            assert isinstance(mixer, Exchange)
            others = partial(_another_exchange, mixer, local, network.schedule, levels)
            phases_wait = inputs.earlier.rules.phases_wait and not facts.get("timed")
            own_rounds = OwnRounds(
                team, owners, batch, mixer, others, neighbourhood, roots, phases_wait
            )
        loop = Loop(team, mixer, batch, lanes, network.agents, problem.noise, roots, own_rounds)
    loop.exchange.polls = team.polls
    loop.exchange.guard(team)
    loop.exchange.connect(team.comm)
    memory.keep_freed_pages()

    own = np.transpose([source.checksums, source.former_checksums or source.checksums])
    gathered = team.gather((local.agents, own, condensed(notes)))
    checksums = np.zeros((network.agents if team.is_root else 0, 2), np.uint32)
    for agents, values, _ in gathered:
        checksums[agents] = values
    members = [agents for agents, _, _ in gathered]
    of_graph = team.broadcast(plan and plan.messages) if resolved.study.has_own_graph else []
    messages = [*resolved.messages, *source.messages, *of_graph]
    for text in condensed([text for _, _, told in gathered for text in told]):
        messages.append(Message("note", text))
    study = replace(resolved.study, **source.settled) if source.settled else resolved.study
    return Job(resolved, study, source, loop, plan, members, checksums, messages, estimate)


def _open_source(
    team: Team, resolved: ResolvedStudy
) -> tuple[Source, "Plan", LocalGraph, NetworkFacts]:
    """The network usually comes first, since it decides which agents each rank holds."""
    kind, inputs, m = resolved.kind, resolved.inputs, resolved.network.agents

    def opened(agents: Indices, inputs: Inputs = inputs) -> Source:
        warm_start.require_same_agents(inputs, agents, m)
        return kind.open(team, resolved.study, inputs, agents)

    if kind.shapes_network:
        edges = block_edges(m, team.size)
        source = opened(np.arange(edges[team.rank], edges[team.rank + 1]))
        return source, *_share_network(team, resolved, source)
    plan, local, facts = _share_network(team, resolved, None)
    if resolved.study.mask is None:
        return opened(local.agents), plan, local, facts
    from dsmd_mpi.engine import masking

    make_masks = partial(masking.make_masks, team, resolved, local, facts)
    source = opened(local.agents, inputs._replace(make_masks=make_masks))
    weak = team.on_root(
        lambda: masking.weak_places(plan.network, inputs.sites or (), source.relays)
    )
    source.messages += [*team.broadcast(weak), *masking.on_options(resolved)]
    return source, plan, local, facts


def _share_network(
    team: Team, resolved: ResolvedStudy, source: Source | None
) -> tuple["Plan", LocalGraph, NetworkFacts]:
    local_graphs: list[LocalGraph] = []

    def plan_it() -> "Plan":
        from dsmd_mpi.engine.network_plan import plan_network

        inputs = resolved.inputs
        keep_order = source is not None or inputs.start_of is not None
        keep_order |= inputs.private(resolved.study.data)
        plan, local_graphs[:] = plan_network(resolved, team.size, keep_order, source)
        return plan

    plan = team.on_root(plan_it)
    local = team.scatter(local_graphs or None)
    return plan, local, team.broadcast(plan and plan.brief())


def _another_exchange(
    first: Exchange, local: LocalGraph, schedule: LinkSchedule, levels: int, widths: Sequence[int]
) -> Exchange:
    exchange = Exchange(local, schedule, levels, widths, calendar=first.calendar)
    exchange.share_links(first)
    return exchange


def _mixer(
    network: NetworkOptions,
    local: LocalGraph,
    levels: int,
    lanes: list[Lane],
    presence: Presence | None,
) -> Mixer:
    widths, flows = message_layout(lanes)
    if not network.swaps:
        calendar = Calendar(local, network.schedule, presence, network.gossip)
        return Exchange(local, network.schedule, levels, widths or 1, flows, calendar)
    from dsmd_mpi.network import asynchronous, poor_links

    if network.asynchronous:
        return asynchronous.Asynchronous(local, network.schedule, levels, widths, network.bits)
    faults = poor_links.Faults(network.delay, network.lose, network.bits)
    return poor_links.PoorLinks(local, network.schedule, levels, widths, faults)

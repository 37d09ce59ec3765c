"""Everything before the first round. Bad input is found here, and raised on every rank."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dsmd_mpi.core.arrays import Indices, checksum
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.engine.lanes import make_lanes
from dsmd_mpi.engine.loop import Loop
from dsmd_mpi.engine.recorder import record_rounds
from dsmd_mpi.network.patch import Patch
from dsmd_mpi.network.schedules import LinkSchedule, activity
from dsmd_mpi.objectives.base import Batch
from dsmd_mpi.problems.inputs import Inputs
from dsmd_mpi.problems.sources import open_source
from dsmd_mpi.runtime import memory
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store.records import Model
from dsmd_mpi.study.config import OPTIONS, Study

if TYPE_CHECKING:
    from dsmd_mpi.network.graph import Network

#: The ranks compare a user's link schedule over this many first rounds, and as many later ones.
SCHEDULE_PROBE = 32


@dataclass
class Job:
    """A study that is ready to run. The fields after `loop` are filled on rank 0 only."""

    study: Study
    inputs: Inputs
    loop: Loop
    network: "Network"
    network_facts: dict[str, Any]
    #: Each rank's agents.
    members: list[Indices]
    #: Of each agent's data.
    checksums: np.ndarray
    model: Model | None


def agree_on_study(team: Team, study: Study, inputs: Inputs) -> Study:
    """The study with its defaults, once all ranks are known to mean the same one."""
    with team.together():
        own = {k: v for k, v in study.as_json().items() if not OPTIONS[k].operational}
        own |= {name: getattr(inputs, name) is not None for name in ("oracle", "cost", "optimum")}
        own["private data"] = inputs.given
    first = team.broadcast(own)
    with team.together():
        for name, value in own.items():
            if value != first[name]:
                raise InputError(
                    f"the ranks disagree on {name}: {value} here, but {first[name]} on rank 0"
                )
    job_options = {k: getattr(study, k) for k, spec in OPTIONS.items() if spec.operational}
    study = replace(study, **team.broadcast(job_options))
    with team.together():
        study = study.resolved(team.size, generated=study.data is None and not inputs.given)
        if inputs.data is not None and not callable(inputs.data) and study.agent_count > team.size:
            raise InputError("with more agents than ranks, data must be a function of the agent")
        if study.resume and study.output is None:
            raise InputError("resume needs output, the folder of the run to continue")
    return study


def set_up(team: Team, study: Study, inputs: Inputs) -> Job:
    m, realizations = study.agent_count, study.realization_count
    memory.require(team, _memory(team, study, study.dim or 1, math.ceil(m / team.size), 0, 0))

    plan = team.on_root(lambda: _plan_network(study, team.size, inputs.private(study.data)))
    network: Any
    network, facts, patches = plan or (None, {}, None)
    patch = team.scatter(patches)
    del plan, patches
    brief = team.broadcast({k: v for k, v in facts.items() if k not in ("pairs", "positions")})

    source = open_source(team, study, inputs, patch.agents)
    batch = Batch(patch.agents, realizations, len(study.noise), source.dim, study.seed)
    remote = sum(int(np.sum(arcs.rank != team.rank)) for arcs in (patch.incoming, patch.outgoing))
    needed = _memory(team, study, batch.dim, len(patch.agents), len(patch.incoming.link), remote)
    memory.require(team, needed + source.scratch(batch))

    problems = [source.problem(domain, batch) for domain in study.domains()]
    if isinstance(study.links, LinkSchedule):
        _require_same_links(team, study.links, patch, study.iterations * study.gossip)
    with team.together():
        lanes = [lane for problem in problems for lane in make_lanes(study, problem, batch, brief)]
        loop = Loop(team, study, patch, batch, lanes, brief.get("roots"))
    loop.exchange.connect(team.comm)
    memory.keep_freed_pages()

    gathered = team.gather((patch.agents, source.checksums))
    checksums = np.zeros(m if team.is_root else 0, np.uint32)
    for agents, values in gathered:
        checksums[agents] = values
    members = [agents for agents, _ in gathered]
    return Job(study, inputs, loop, network, facts, members, checksums, source.model)


def _plan_network(study: Study, ranks: int, keep_order: bool) -> Any:
    from dsmd_mpi.network import chebyshev, diagnostics, partition
    from dsmd_mpi.problems.network import build_network

    network = build_network(study)
    owner = partition.assign(network, ranks, keep_order)
    facts = diagnostics.describe(network, study.schedule(), study.gossip, study.seed)
    if study.chebyshev:
        facts["roots"], facts["mixing_rate"] = chebyshev.accelerate(
            network, facts["periodic"], study.gossip
        )
    return network, facts, partition.cut(network, owner, study.realization_count, study.seed)


def _memory(team: Team, study: Study, dim: int, agents: int, arcs: int, remote: int) -> float:
    """Bytes for a rank with this many agents, arcs into them, and arcs to or from other ranks."""
    methods = [kind for domain in study.domains() for kind in study.methods_on(domain)]
    sent = sum(kind.vectors for kind in methods)
    row = 8.0 * study.realization_count * len(study.noise) * dim
    state = agents * (2 * len(methods) + 2 * sent + len(study.set) + 3)
    gathered = arcs / agents + 1
    needed = row * (state + sent * (remote + gathered) + 2 * len(methods))
    needed += 24.0 * (arcs + agents) * study.realization_count
    if team.is_root:
        traces = 32.0 * len(record_rounds(study.iterations)) * len(study.noise)
        needed += study.agent_count * (len(methods) * (row + traces) + 1000)
    return needed


def _require_same_links(team: Team, schedule: LinkSchedule, patch: Patch, last: int) -> None:
    """Ends that disagree on a link would wait for each other for ever."""
    with team.together():
        later = np.geomspace(1, last, SCHEDULE_PROBE).astype(np.intp)
        rounds = np.union1d(np.arange(1, SCHEDULE_PROBE + 1), later)
        active = activity(schedule, patch.links, rounds, patch.weight > 0)
        answers = {int(n): checksum(active[:, k]) for k, n in enumerate(patch.links.number)}
    everyone = team.gather(answers)

    def compare() -> None:
        seen: dict[int, tuple[int, int]] = {}
        for rank, found in enumerate(everyone):
            for link, answer in found.items():
                other, expected = seen.setdefault(link, (rank, answer))
                if answer != expected:
                    raise InputError(
                        f"ranks {other} and {rank} disagree on when link {link} is active: a link "
                        "schedule must depend only on the link, the round and the seed"
                    )

    team.on_root(compare)

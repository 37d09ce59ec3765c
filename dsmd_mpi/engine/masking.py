"""Makes the masks before the data come in, and says what they leave open."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.facts import NetworkFacts
from dsmd_mpi.core.masks import Masks
from dsmd_mpi.core.notes import Message, note
from dsmd_mpi.engine import folders
from dsmd_mpi.engine.lanes import Lane
from dsmd_mpi.engine.resolving import ResolvedStudy
from dsmd_mpi.engine.suitability import obstacle
from dsmd_mpi.interfaces.source import SECRETS
from dsmd_mpi.methods import METHODS
from dsmd_mpi.network.local_graph import LocalGraph
from dsmd_mpi.network.secrets import signed_sums, swap_keys
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store import parts
from dsmd_mpi.store.names import CHECKPOINT

if TYPE_CHECKING:
    from dsmd_mpi.network.graph import Network


def make_masks(
    team: Team, resolved: ResolvedStudy, local: LocalGraph, facts: NetworkFacts, deviations: Array
) -> Masks:
    """Collective. A resumed run keeps its masks, as two blurs could be averaged."""
    with team.together():
        if facts["directed"]:
            raise InputError(
                f"--mask needs two-way links, and {facts['name']} has one-way ones: both ends of "
                "a link must make its secret"
            )
    secrets, dim = _stored_secrets(team, resolved, local), len(deviations)
    if secrets is None or secrets.shape[-1] != dim:  # other data are refused later, with the cause
        secrets = signed_sums(local, swap_keys(team, local, resolved.study.mask_seed), dim)
    return Masks(deviations, secrets, (local.incoming.here, local.other_ends(local.incoming)))


def _stored_secrets(team: Team, resolved: ResolvedStudy, local: LocalGraph) -> Array | None:
    """The rest of the checkpoint is read once the problem is posed, which takes the masks."""
    if not resolved.job.resume:
        return None
    folder = Path(str(resolved.job.output)).expanduser()
    generation = team.broadcast(team.on_root(lambda: _masked_generation(folder, resolved)))
    if not generation:
        return None
    with folders.resuming(team, folder, generation), team.together():
        secrets = parts.Reader(folder, generation, team.rank, local.agents).array(SECRETS)
    return secrets


def _masked_generation(folder: Path, resolved: ResolvedStudy) -> str:
    """Of the ranks' parts, if the folder has a checkpoint with masks for these agents."""
    from dsmd_mpi.store.results_file import read_config, read_text

    if not (path := folder / CHECKPOINT).exists():
        return ""
    config = read_config(path)
    fits = config.get("mask") and config["agents"] == resolved.network.agents
    return read_text(path, "generation", "state") if fits else ""


def weak_places(network: "Network", sites: Sequence[str], relays: Indices) -> list[Message]:
    """On rank 0: warnings of the agents whom one neighbour can unmask, and of such neighbours."""
    import networkx

    def named(agents: Sequence[int]) -> str:
        names = some(sites[k] if sites else network.name_of(k) for k in agents)
        return f"agent {names}" if len(agents) == 1 else f"agents {names}"

    if network.agents == 1:
        return [Message("warning", "--mask hides nothing of a lone agent, which has no link")]
    found = []
    graph = networkx.Graph()
    graph.add_edges_from(zip(network.source.tolist(), network.target.tolist(), strict=True))
    holders = graph.subgraph(set(graph).difference(relays.tolist())) if len(relays) else graph
    exposed = sorted(agent for agent, degree in holders.degree if degree < 2)
    if single := [agent for agent in exposed if graph.degree[agent] == 1]:
        found.append(
            "--mask hides nothing from the neighbour of an agent with a single link: "
            f"{named(single)}. Give each a second link"
        )
    if among_relays := [agent for agent in exposed if graph.degree[agent] > 1]:
        found.append(
            f"--mask promises no blur for {named(among_relays)}, with under two links to agents "
            "that have data. All know that a relay's cost is 0, so its masks can be worked out"
        )
    if cutting := sorted(networkx.articulation_points(graph)):
        found.append(
            "under --mask, an agent that alone cuts the graph learns the sum over each part that "
            f"it cuts off: {named(cutting)}. Add links that go around it"
        )
    return [Message("warning", text) for text in found]


def note_slow_methods(lanes: Sequence[Lane]) -> None:
    if not (slow := [lane for lane in lanes if lane.method.pulls_apart]):
        return
    better = [
        name
        for name, method in METHODS.items()
        if "masked" in method.advice and not obstacle(method, slow[0].problem, slow[0].conditions)
    ]
    note(
        f"--mask slows {some(dict.fromkeys(lane.method.name for lane in slow))}: each agent pulls "
        "toward the minimiser of its own masked cost, which lies as far off as the mask is large"
        + (f". These methods remove that pull: {some(better)}" if better else "")
    )


def on_options(resolved: ResolvedStudy) -> list[Message]:
    """Where the call itself gives away what the masks are to hide."""
    found = []
    if resolved.study.mask_seed is not None:
        text = "with --mask-seed the masks hide nothing, as anybody can make them again"
        found.append(Message("note", text))
    if resolved.inputs.start_of is not None:
        text = "--mask does not hide an agent's own start, which its neighbours see"
        found.append(Message("warning", text))
    return found

"""Checks of options against each other, whatever the kind of problem."""

from collections.abc import Sequence

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.geometry.mirrors import Entropic
from dsmd_mpi.geometry.sets import is_plain
from dsmd_mpi.methods.base import Method
from dsmd_mpi.methods.needs import needs_of
from dsmd_mpi.network.catalogue import GRAPH_NAMES
from dsmd_mpi.study.config import Study, name_of
from dsmd_mpi.study.options import flag
from dsmd_mpi.study.values import CONTACTS

#: Released versions accepted these where they had no effect.
TOLERATED = (
    *("mirror", "sigma_f", "smoothness", "decimal", "encoding"),
    *("graph", "links", "gossip", "checkpoint_every"),
)


def _is_entropic(study: Study) -> bool:
    return study.mirror == "entropic" or isinstance(study.mirror, Entropic)


def idle(study: Study) -> dict[str, str]:
    """The options that would have no effect, each with what it needs."""
    methods = study.all_methods()
    needs = [needs_of(method) for method in methods]
    # A user's method may read any constant of its setting.
    foreign = not all(method.is_built_in() for method in methods)
    steps = study.step if isinstance(study.step, tuple) else (study.step,)
    scaled = any(step is None or isinstance(step, str) for step in steps)
    own_graph = study.graph is not None and study.graph not in GRAPH_NAMES
    files = study.data, study.test, study.positions, study.present
    rules = (
        ("lower upper", "box" in study.set, "--set box"),
        ("set_radius", "ball" in study.set or "l1-ball" in study.set, "--set ball or l1-ball"),
        ("mask_seed", study.mask is not None, "--mask"),
        ("chebyshev", study.gossip > 1, "--gossip"),
        ("degree", study.graph in ("random-regular", "erdos-renyi"), "a random --graph"),
        ("link_values", own_graph, "a --graph of your own"),
        ("graph_columns", own_graph, "a table as --graph"),
        (
            "slot empty_slots time_unit",
            own_graph or study.positions is not None,
            "a contact trace as --graph, or --positions with times",
        ),
        ("step", any(x.step_rule for x in needs), "a --method that takes a step, such as dsmd"),
        (
            "mirror",
            study.mirror == "euclidean" or not all(x.euclidean for x in needs),
            "a --method that follows it, such as dsmd",
        ),
        (
            "mirror",
            not _is_entropic(study) or any(is_plain(x, Entropic.SETS) for x in study.domains()),
            "a set with a built-in projection, as the entropic step would bypass yours",
        ),
        (
            "sigma_f",
            foreign or any(x.sigma_always or (x.sigma and scaled) for x in needs),
            "a --method whose step it scales, such as dsmd",
        ),
        (
            "smoothness",
            foreign or (study.step is None and any(x.smoothness for x in needs)),
            "a --method whose step it scales, such as accelerated",
        ),
        (
            "graph links gossip",
            any(method.traits()["uses_network"] for method in methods),
            "a --method that uses the network",
        ),
        (
            "decimal encoding",
            own_graph or any(x is not None for x in files),
            "a file to read",
        ),
        ("checkpoint_every local_checkpoints time_limit", study.output is not None, "--output"),
    )
    return {name: lack for names, applies, lack in rules if not applies for name in names.split()}


def require_consistent(study: Study, ranks: int) -> None:
    if isinstance(study.data, tuple):
        _require_a_file_each(study.data, study.agent_count, ranks)
    if study.agent_count < ranks:
        raise InputError(f"--agents {study.agents} is fewer than the {ranks} ranks")
    if (study.positions is None) != (study.radius is None):
        raise InputError("--positions and --radius go together; a ball takes --set-radius")
    if study.positions is not None and study.graph is not None:
        raise InputError("give --graph or --positions, not both")
    if study.asynchronous and (study.delay or study.lose):
        raise InputError("--delay and --lose count lock-step rounds: leave out --asynchronous")
    if study.swaps and study.chebyshev:
        raise InputError(f"--chebyshev needs every message whole and in time, not {study.swaps}")
    if study.present is not None:
        _require_links_for_presence(study)
    if study.mask is not None:
        _require_options_for_masks(study)
    _require_distinct("set", [name_of(item) for item in study.set])
    _require_distinct("noise", [f"{variance:g}" for variance in study.noise])
    way = ". Give each method a `name` of its own"
    _require_distinct("method", [name_of(item) for item in study.method or ()], way)
    if isinstance(study.step, tuple):
        _require_distinct("step", [str(step) for step in study.step])
    _require_entropic_sets(study)
    for method in study.all_methods():
        _require_effect(study.for_method(method), method)


def _require_links_for_presence(study: Study) -> None:
    if study.swaps:
        raise InputError(
            f"--present does not go with {study.swaps}: what is under way when an agent leaves "
            "would be lost to the others"
        )
    if study.chebyshev:
        raise InputError("--present changes the graph, and --chebyshev needs a fixed one")
    if study.present == CONTACTS and not study.has_own_graph:
        raise InputError("--present contacts needs a contact trace as --graph, or --positions")


def _require_options_for_masks(study: Study) -> None:
    if study.present is not None:
        raise InputError(
            "--mask does not go with --present: a leaver would take its half of each secret "
            "along, and the others' masks would no longer cancel"
        )
    if study.local_checkpoints is False and study.output is not None:
        raise InputError(
            "--mask needs --local-checkpoints, or rank 0 would get every agent's secrets"
        )


def _require_effect(study: Study, method: type[Method]) -> None:
    """Of what `Method.using` has set."""
    needs = needs_of(method)
    if "step" in method.configured and not needs.step_rule:
        raise InputError(f"{method.name} finds its own steps, and takes no step")
    if "mirror" in method.configured:
        _require_entropic_sets(study)
        if needs.euclidean and study.mirror != "euclidean":
            raise InputError(f"{method.name} works only with the Euclidean map")


def _require_entropic_sets(study: Study) -> None:
    domains = study.domains()
    if _is_entropic(study) and not all(isinstance(domain, Entropic.SETS) for domain in domains):
        raise InputError(
            "--mirror entropic works only on the simplex, the orthant and the spectrahedron: "
            "name one with --set"
        )


def _require_distinct(name: str, values: Sequence[str], way: str = "") -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{flag(name)} names {value} twice{way}")
        seen.add(value)


def _require_a_file_each(files: Sequence[str], agents: int, ranks: int) -> None:
    _require_distinct("data", files)
    if agents != len(files) or ranks > len(files):
        others = f"--agents is {agents}" if agents != len(files) else f"there are {ranks} ranks"
        raise InputError(
            f"--data names {len(files)} files, one for each agent ({some(files, 3)}), but {others}"
        )

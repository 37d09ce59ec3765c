"""A study: the one source of the flags, the TOML keys and the Python options."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

from dsmd_mpi.core.errors import InputError, unknown
from dsmd_mpi.core.text import Dialect, encoding_name
from dsmd_mpi.geometry.mirrors import MIRRORS, Entropic, MirrorMap
from dsmd_mpi.geometry.sets import SET_NAMES, Ball, Box, ConvexSet, Everywhere, L1Ball, Simplex
from dsmd_mpi.methods import METHODS, Method
from dsmd_mpi.methods.base import STEP_RULES
from dsmd_mpi.network.catalogue import GRAPH_NAMES
from dsmd_mpi.network.schedules import AllLinks, HalfLinks, LinkSchedule, RandomLinks
from dsmd_mpi.objectives.losses import LOSSES
from dsmd_mpi.study.fingerprint import describe
from dsmd_mpi.study.options import Option, check, choice, flag, number, option, switch, text, whole

BASELINES = {"simplex": ("mamd",), "box": ("dsps",)}
PROBLEM, METHOD, NETWORK, DATA, JOB = "problem", "methods", "network", "data files", "the job"

_positive = number(0, above=True)
_bound = number(finite=False)
_set = choice("set", SET_NAMES, lambda value: isinstance(value, ConvexSet))
_mirror = choice("mirror map", MIRRORS, lambda value: isinstance(value, MirrorMap))
_method = choice("method", METHODS, lambda v: isinstance(v, type) and issubclass(v, Method))


def _step(value: Any) -> Any:
    if callable(value) or (isinstance(value, str) and value in STEP_RULES):
        return value
    try:
        return _positive(value)
    except InputError:
        raise InputError(f"must be 1/t, 1/sqrt(t) or a positive number, not {value!r}") from None


def _links(value: Any) -> Any:
    if isinstance(value, LinkSchedule) or (isinstance(value, str) and value in ("half", "all")):
        return value
    try:
        return number(0, 1, above=True)(value)
    except InputError:
        raise InputError(f"must be half, all or a probability in (0, 1], not {value!r}") from None


def _graph(value: Any) -> Any:
    if hasattr(value, "is_directed"):  # a networkx graph, told apart without importing networkx
        return value
    name = text(value).lower().replace("_", "-").replace(" ", "-")
    name = name.translate(str.maketrans("őöé–", "ooe-"))
    return name if name in GRAPH_NAMES else text(value)


def name_of(item: Any) -> str:
    """The name of a built-in choice or of a user's object."""
    return item if isinstance(item, str) else str(item.name)


@dataclass(frozen=True)
class Study:
    """Every option of a run. None means the default that the help text describes."""

    # fmt: off
    set: Any = option(None, _set, PROBLEM, f"constraint sets: {', '.join(SET_NAMES)} "
        "(default: simplex box; with --data, none)", "SET", many=True)
    lower: Any = option((-1.0,), _bound, PROBLEM,
        "the box's lower bound, or one for each coordinate (default: -1)", "X", many=True)
    upper: Any = option((1.0,), _bound, PROBLEM,
        "the box's upper bound, or one for each coordinate (default: 1)", "X", many=True)
    set_radius: float = option(1.0, _positive, PROBLEM, "radius of ball and l1-ball", "R")
    noise: Any = option(None, number(0), PROBLEM, "variances of the noise added to subgradients "
        "(default: 0.25 0.5; with --data, 0)", "VARIANCE", many=True)
    loss: str = option("sensor", choice("loss", ("sensor", *LOSSES)), PROBLEM,
        f"sensor, or a loss for rows of data: {', '.join(LOSSES)}", "LOSS")
    l2: float = option(0.1, _positive, PROBLEM, "the weight of |w|^2/2 beside a loss", "LAMBDA")
    batch: int = option(8, whole(1), PROBLEM, "rows sampled for each oracle call", "ROWS")
    dim: int | None = option(None, whole(1), PROBLEM, "d, for generated data (default: 10)", "D")
    spread: float = option(1.0, number(0, 1), PROBLEM,
        "how far the generated b_i differ, from 0 (all equal) to 1", "S")
    support: int | None = option(None, whole(1), PROBLEM,
        "make only the first K coordinates of the generated b_i non-zero", "K")

    method: Any = option(None, _method, METHOD, f"{', '.join(METHODS)} (default: dsmd epoch-dsmd, "
        "and for generated data mamd on the simplex and dsps in the box)", "METHOD", many=True)
    mirror: Any = option(None, _mirror, METHOD,
        "euclidean or entropic (default: entropic on the simplex, else euclidean)", "MAP")
    sigma_f: float | None = option(None, _positive, METHOD,
        "the strong convexity that scales the steps (default: from the data)", "SIGMA")
    step: Any = option(None, _step, METHOD, "replaces each method's own step: 1/t or 1/sqrt(t), "
        "both divided by sigma_F, or a constant", "RULE")
    iterations: int = option(4092, whole(1), METHOD, "rounds T", "T")
    realizations: int | None = option(None, whole(1), METHOD,
        "independent repeats (default: 50; with --data, 1)", "N")
    seed: int = option(0, whole(0, 2**63), METHOD, "the same seed gives the same bits", "N")

    agents: int | None = option(None, whole(1, 10**7), NETWORK,
        "at least the number of ranks (default: one for each rank)", "M")
    graph: Any = option(None, _graph, NETWORK, f"{', '.join(GRAPH_NAMES)}, or a file with the "
        "columns source, target and optionally weight, phase (default: ring)", "NAME|FILE")
    degree: float | None = option(None, _positive, NETWORK,
        "of random-regular (default: 4), or the mean of erdos-renyi (default: 2 ln M)", "K")
    links: Any = option(None, _links, NETWORK, "the links active in a round: half, all or a "
        "probability (default: half; all once --graph or --positions is given)", "RULE")
    directed: bool = option(False, switch, NETWORK,
        "links are one-way; unless weights are given, mix by push-sum")
    positions: str | None = option(None, text, NETWORK, "a table of the agents' x, y, z", "FILE")
    radius: float | None = option(None, _positive, NETWORK,
        "link the agents whose --positions lie within R", "R")
    gossip: int = option(1, whole(1, 10**4), NETWORK, "exchanges for each step", "K")
    chebyshev: bool = option(False, switch, NETWORK,
        "accelerate --gossip on a fixed graph; refused if iterates could leave the set")

    data: str | None = option(None, text, DATA, "one file that rank 0 deals out, or a pattern "
        "with {agent} for private files: CSV, TSV, LIBSVM, .npy, .npz, HDF5 or .xlsx", "FILE")
    target: str | None = option(None, text, DATA,
        "the label column, by name or by position from 0 (default: the last)", "COLUMN")
    drop: Any = option(None, text, DATA, "columns to leave out", "COLUMN", many=True)
    standardize: bool = option(False, switch, DATA,
        "scale features, and a regression target, to mean 0 and deviation 1")
    intercept: bool = option(False, switch, DATA, "add a last feature that is always 1")
    header: str | None = option(None, choice("answer", ("yes", "no")), DATA,
        "whether the data's first row names the columns (default: detected)", "yes|no")
    decimal: str | None = option(None, choice("decimal mark", ("point", "comma")), DATA,
        "the decimal mark in text files (default: detected)", "point|comma")
    encoding: str | None = option(None, encoding_name, DATA,
        "of text files, such as cp1251 (default: detected)", "NAME")

    output: str | None = option(None, text, JOB,
        "the folder for results (default: runs/<date and time>)", "DIR", operational=True)
    overwrite: bool = option(False, switch, JOB, "replace the folder's results", operational=True)
    resume: bool = option(False, switch, JOB, "continue from the folder's checkpoint; options "
        "that are left out keep their stored values", operational=True)
    checkpoint_every: float = option(60.0, number(0, finite=False), JOB,
        "seconds between checkpoints", "SECONDS", operational=True)
    stall_timeout: float = option(600.0, number(0, finite=False), JOB, "end the job after this "
        "long without progress; 0 waits for ever", "SECONDS", operational=True)
    progress: str = option("auto", choice("style", ("auto", "bar", "lines")), JOB,
        "a bar, plain lines, or a bar only on a terminal", "auto|bar|lines", operational=True)
    no_report: bool = option(False, switch, JOB, "skip figures and report", operational=True)
    quiet: bool = option(False, switch, JOB, "print only errors", operational=True)
    # fmt: on

    def __post_init__(self) -> None:
        for name, spec in OPTIONS.items():
            value = getattr(self, name)
            value = DEFAULTS[name] if value is None else check(name, spec, value)
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, options: dict[str, Any]) -> Study:
        for name in options.keys() - OPTIONS.keys():
            raise unknown("option", name, OPTIONS)
        return cls(**options)

    def resolved(self, ranks: int, generated: bool) -> Study:
        """With the defaults filled in and the options checked against each other."""
        own_graph = self.graph is not None or self.positions is not None
        study = replace(
            self,
            set=self.set or (("simplex", "box") if generated else "none"),
            noise=self.noise or ((0.25, 0.5) if generated else 0.0),
            realizations=self.realizations or (50 if generated else 1),
            dim=self.dim or (10 if generated else None),
            agents=self.agents or ranks,
            graph=self.graph if own_graph else "ring",
            links=self.links or ("all" if own_graph else "half"),
            method=self.method or (None if generated else ("dsmd", "epoch-dsmd")),
        )
        study._check_together(ranks, generated)
        return study

    def _check_together(self, ranks: int, generated: bool) -> None:
        if self.agent_count < ranks:
            raise InputError(f"--agents {self.agents} is fewer than the {ranks} ranks")
        if (self.positions is None) != (self.radius is None):
            raise InputError("--positions and --radius go together; a ball takes --set-radius")
        if self.positions is not None and self.graph is not None:
            raise InputError("give --graph or --positions, not both")
        if generated and self.loss != "sensor":
            raise InputError(f"--loss {self.loss} needs --data")
        if generated and (self.support or 0) > (self.dim or 0):
            raise InputError(f"--support {self.support} is more than --dim {self.dim}")
        sets = [name_of(item) for item in self.set]
        for names, applies, needs in (
            (
                ("l2", "batch", "target", "standardize", "intercept"),
                self.loss != "sensor",
                "--loss",
            ),
            (("spread", "support"), generated, "generated data"),
            (("drop", "header"), self.data is not None, "--data"),
            (("lower", "upper"), "box" in self.set, "--set box"),
            (("set_radius",), "ball" in self.set or "l1-ball" in self.set, "--set ball or l1-ball"),
            (("chebyshev",), self.gossip > 1, "--gossip"),
            (("degree",), self.graph in ("random-regular", "erdos-renyi"), "a random --graph"),
        ):
            for name in names:
                if not applies and getattr(self, name) != DEFAULTS[name]:
                    raise InputError(f"{flag(name)} has no effect without {needs}")
        for name, values in (
            ("set", sets),
            ("noise", [f"{variance:g}" for variance in self.noise]),
            ("method", [name_of(item) for item in self.method or ()]),
        ):
            for value in values:
                if values.count(value) > 1:
                    raise InputError(f"{flag(name)} names {value} twice")
        domains = self.domains()
        entropic = self.mirror == "entropic" or isinstance(self.mirror, Entropic)
        if entropic and not all(isinstance(d, Simplex) for d in domains):
            raise InputError("--mirror entropic works only on the simplex: use --set simplex")

    @property
    def agent_count(self) -> int:
        return self.agents or 1

    @property
    def realization_count(self) -> int:
        return self.realizations or 1

    def domains(self) -> list[ConvexSet]:
        known = Simplex(), Box(self.lower, self.upper), Everywhere()
        named = {d.name: d for d in (*known, Ball(self.set_radius), L1Ball(self.set_radius))}
        return [named[item] if isinstance(item, str) else item for item in self.set]

    def methods_on(self, domain: ConvexSet) -> list[type[Method]]:
        chosen = self.method or ("dsmd", "epoch-dsmd", *BASELINES.get(domain.name, ()))
        return [METHODS[item] if isinstance(item, str) else item for item in chosen]

    def mirror_for(self, method: type[Method], domain: ConvexSet) -> MirrorMap:
        chosen = self.mirror or ("entropic" if isinstance(domain, Simplex) else "euclidean")
        chosen = "euclidean" if method.euclidean else chosen
        return MIRRORS[chosen] if isinstance(chosen, str) else chosen

    def step_rule(self) -> Callable[[int, float], float] | None:
        step = self.step
        if step is None:
            return None
        if isinstance(step, str):
            return STEP_RULES[step]
        return (lambda t, sigma: step(t)) if callable(step) else (lambda t, sigma: step)

    def schedule(self) -> LinkSchedule:
        if isinstance(self.links, LinkSchedule):
            return self.links
        if self.links in ("all", 1.0):
            return AllLinks()
        return HalfLinks() if self.links == "half" else RandomLinks(self.links)

    def dialect(self) -> Dialect:
        return Dialect(self.encoding, self.decimal, self.header)

    def as_json(self) -> dict[str, Any]:
        """Every option as plain data. A user's object becomes {"python": its description}."""
        return {name: _plain(getattr(self, name)) for name in OPTIONS}


OPTIONS: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Study)}
DEFAULTS: dict[str, Any] = {item.name: item.default for item in fields(Study)}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # JSON has no infinity
    if value is None or isinstance(value, str | float | int):
        return value
    return {"python": describe(value)}

"""A study: the one source of the flags, the TOML keys and the Python options."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from dsmd_mpi.core.durations import TIME_UNITS, Seconds
from dsmd_mpi.core.errors import MAX_AGENTS, RunError, unknown
from dsmd_mpi.core.guard import called, has_nan
from dsmd_mpi.core.notes import reworded
from dsmd_mpi.core.text import Dialect, encoding_name
from dsmd_mpi.core.tolerances import TOLERANCE, Tolerances
from dsmd_mpi.costs.losses import LOSSES, Loss
from dsmd_mpi.geometry.catalogue import SET_NAMES, SETS, SetBounds
from dsmd_mpi.geometry.mirrors import MIRRORS, Entropic, MirrorMap
from dsmd_mpi.geometry.sets import ConvexSet, is_plain
from dsmd_mpi.methods import METHODS, Method
from dsmd_mpi.methods.base import STEP_RULES
from dsmd_mpi.methods.loading import load_method, names_code
from dsmd_mpi.network.catalogue import GRAPH_NAMES, GRAPH_ROLES
from dsmd_mpi.network.schedules import AllLinks, HalfLinks, LinkSchedule, RandomLinks
from dsmd_mpi.store.run import Config
from dsmd_mpi.study import values
from dsmd_mpi.study.fingerprint import describe
from dsmd_mpi.study.options import (
    Default,
    Option,
    check,
    choice,
    flag,
    label,
    number,
    option,
    switch,
    text,
    two_way_switch,
    whole,
)
from dsmd_mpi.study.wording import in_keywords

PAPER_METHODS = ("dsmd", "epoch-dsmd")
#: The default under --present.
OPEN_METHODS = ("open-tracking",)
#: The default T, and that of `primal-dual` alone, which stops once it is certified.
ROUNDS, ROUNDS_TO_CERTIFY = 4092, 65532
BASELINES = {"simplex": ("mamd",), "box": ("dsps",)}
PROBLEM, LEARNING, METHOD, DATA = "problem", "learning from rows", "methods", "data files"
NETWORK, LINKS, JOB = "network", "slow agents and poor links", "the job"
#: The order of the groups in --help.
GROUPS = PROBLEM, METHOD, NETWORK, LINKS, DATA, JOB, LEARNING


def name_of(item: str | ConvexSet | Loss | type[Method]) -> str:
    """The name of a built-in choice or of a user's object."""
    if names_code(item):
        return load_method(str(item)).name
    return item if isinstance(item, str) else str(item.name)


@dataclass(frozen=True)
class Study:
    """Every option of a run. None means the default that the help text describes.

    Args:
        options: Those of `solve`, by their names.

    Example:
        >>> short = Study(set="box", iterations=12, quiet=True)
        >>> solve(study=short, agents=4).results.rounds
        12
    """

    # fmt: off
    set: Any = option(None, values.convex_set, PROBLEM, "constraint sets: "
        f"{', '.join(SET_NAMES)} (default: simplex box; with --data, none)", "SET", many=True)
    lower: Sequence[float] = option((-1.0,), values.bound, PROBLEM,
        "the box's lower bound, or one for each coordinate (default: -1)", "X", many=True)
    upper: Sequence[float] = option((1.0,), values.bound, PROBLEM,
        "the box's upper bound, or one for each coordinate (default: 1)", "X", many=True)
    set_radius: float = option(1.0, values.positive, PROBLEM, "radius of ball and l1-ball", "R")
    noise: Any = option(None, number(0), PROBLEM, "variances of the noise added to subgradients "
        "(default: 0.25 0.5; with --data, 0)", "VARIANCE", many=True)
    loss: str | Loss = option("sensor", values.loss, LEARNING,
        "sensor, or a loss for rows of data: "
        f"{', '.join(LOSSES)}; fit takes logistic for labels and squared for numbers", "LOSS")
    l2: float | str = option(0.1, values.penalty, LEARNING, "the weight of |w|^2/2 beside a loss, "
        "or cv to choose it by cross-validation; fit takes 1/N, or 0 with --l1", "LAMBDA")
    batch: int = option(8, whole(1), LEARNING, "rows sampled for each oracle call", "ROWS")
    dim: Any = option(None, values.dim, PROBLEM,
        "d, or in Python the shape of an oracle's w (default: 10 for generated data)", "D")
    spread: float = option(1.0, number(0, 1), PROBLEM,
        "how far the generated b_i differ, from 0 (all equal) to 1", "S")
    support: int | None = option(None, whole(1), PROBLEM,
        "make only the first K coordinates of the generated b_i non-zero", "K")

    method: Any = option(None, values.method, METHOD, f"{', '.join(METHODS)}, or your own "
        "as module:Class (default: dsmd "
        "epoch-dsmd, after primal-dual for rows of data; generated data add mamd on the simplex "
        "and dsps in the box; for an oracle with no sigma_f, adaptive)", "METHOD", many=True)
    mirror: str | MirrorMap | None = option(None, values.mirror, METHOD,
        "euclidean or entropic (default: entropic on the simplex, the orthant and the "
        "spectrahedron)", "MAP")
    sigma_f: float | None = option(None, values.positive, METHOD,
        "the strong convexity that scales the steps (default: from the data)", "SIGMA")
    step: Any = option(None, values.step, METHOD, "replaces each method's own step: 1/t or "
        "1/sqrt(t), both divided by sigma_F, or a constant; with several, each method runs once "
        "for each", "RULE", many=True)
    iterations: int = option(ROUNDS, whole(1), METHOD,
        f"rounds T; {ROUNDS_TO_CERTIFY} for primal-dual alone, which ends once certified", "T")
    realizations: int | None = option(None, whole(1), METHOD,
        "independent repeats (default: 50; with --data, 1)", "N")
    seed: int = option(0, whole(0, 2**63), METHOD, "the same seed gives the same bits", "N")

    agents: int | None = option(None, whole(1, MAX_AGENTS), NETWORK,
        "at least the number of ranks (default: your graph's nodes, or one for each rank)", "M")
    graph: object = option(None, values.graph, NETWORK, f"{', '.join(GRAPH_NAMES)}, or a file: "
        "a list of links, a contact trace, a matrix, Matrix Market, GML or GraphML "
        "(default: ring)", "NAME|FILE")
    degree: float | None = option(None, values.positive, NETWORK,
        "of random-regular (default: 4), or the mean of erdos-renyi (default: 2 ln M)", "K")
    links: str | float | LinkSchedule | None = option(None, values.links, NETWORK,
        "the links active in a round: half, all or a "
        "probability (default: half; all once --graph or --positions is given)", "RULE")
    directed: bool = option(False, switch, NETWORK,
        "links are one-way; unless weights are given, mix by push-sum")
    positions: str | None = option(None, text, NETWORK, "a table of the agents' x, y, z", "FILE")
    radius: float | None = option(None, values.positive, NETWORK,
        "link the agents whose --positions lie within R", "R")
    gossip: int = option(1, whole(1, 10**4), NETWORK, "exchanges for each step", "K")
    chebyshev: bool = option(False, switch, NETWORK,
        "accelerate --gossip on a fixed graph; refused if iterates could leave the set")

    data: str | tuple[str, ...] | None = option(None, text, DATA, "one file that rank 0 deals out; "
        "or a private file for each agent, as a list or as a quoted pattern with * or {agent}: "
        "CSV, TSV, LIBSVM, .npy, .npz, HDF5, Parquet or .xlsx, packed or not", "FILE", many=True)
    target: str | None = option(None, text, DATA,
        "the label column, by name or by position from 0 (default: the last)", "COLUMN")
    drop: Sequence[str] | None = option(None, text, DATA,
        "columns to leave out", "COLUMN", many=True)
    standardize: bool = option(None, two_way_switch, LEARNING, "scale features, and a regression "
        "target, to mean 0 and deviation 1 (default: off; in fit on, unless a --set is given)")
    intercept: bool = option(False, switch, LEARNING, "add a last feature that is always 1")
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
    quiet: bool = option(False, switch, JOB,
        "print only errors, warnings and notes", operational=True)

    # New fields go last, because a Study may be made with positional arguments.
    l1: float | str = option(0.0, values.penalty, LEARNING,
        "the weight of |w|_1 beside a loss, or cv", "LAMBDA")
    tolerance: float | None = option(None, number(1e-12), LEARNING, "the gap that counts as "
        f"certified (default: {TOLERANCE:g}), or for an oracle the excess that ends the run; if "
        "given, ending above it exits with 3", "GAP")
    positive: Sequence[str] | None = option(None, label, LEARNING, "the labels that are +1 "
        "(default: the last of two; with more, a model for each)", "LABEL", many=True)
    test: str | None = option(None, text, LEARNING, "rows to score on, never to train on", "FILE")
    missing: str = option("refuse", choice("way", ("refuse", "drop", "mean")), DATA,
        "for gaps: stop, drop their rows, or fill them with the pooled mean", "refuse|drop|mean")
    categorical: Sequence[str] | None = option(None, text, DATA,
        "columns of numeric codes to treat as categories", "COLUMN", many=True)
    link_values: str | None = option(None, choice("meaning", ("weight", "phase", "ignore")),
        NETWORK, "what a link file's third column or a matrix's entries are (default: detected)",
        "weight|phase|ignore")
    smoothness: float | None = option(None, values.positive, METHOD,
        "a Lipschitz constant of every agent's gradient (default: from the data)", "L")
    asynchronous: bool = option(False, switch, LINKS,
        "no rank waits for another; ends once every agent has made T steps")
    delay: int = option(0, whole(0, 10**6), LINKS, "each message is 0 to K rounds late", "K")
    lose: float = option(0.0, number(0, 0.99), LINKS, "the chance that a message is lost", "P")
    bits: int | None = option(None, whole(2, 32), LINKS,
        "bits for each number on a link (default: whole doubles)", "B")
    defaults: str = option("run", choice("command", ("run", "fit")), LEARNING,
        "the command whose defaults fill in the options that are left out", "run|fit")
    free_intercept: bool | None = option(None, two_way_switch, LEARNING,
        "add a constant term that is neither penalised nor constrained (default: off; in fit on)")
    weights: str | None = option(None, text, DATA,
        "the column of weights; a row of weight k counts as k rows", "COLUMN")
    site: str | None = option(None, text, DATA,
        "split one file into an agent for each value of this column", "COLUMN")
    gap_values: Sequence[str] | None = option(None, label, DATA, "what counts as a gap besides an "
        "empty cell (default: NA, N/A, NaN, null, ? and the like)", "VALUE", many=True)
    dates: str | None = option(None, choice("order", ("day-first", "month-first", "none")), DATA,
        "how to read 01/02/2024; none reads no column as dates or times (default: detected)",
        "day-first|month-first|none")
    rare: int = option(1, whole(1), DATA,
        "nothing that is shown or fitted rests on under K rows of private files; fit takes 5", "K")
    local_checkpoints: bool | None = option(None, two_way_switch, JOB, "each rank keeps its state "
        "in a file of its own (default: off; on in fit and for own models)", operational=True)
    time_limit: float | None = option(None, values.seconds, JOB, "checkpoint and exit with 75 "
        "before this long after the process started: seconds or HH:MM:SS", "T", operational=True)
    offset: str | None = option(None, text, LEARNING, "a column that is added to x.w", "COLUMN")
    exposure: str | None = option(None, text, LEARNING,
        "a column whose logarithm is added to x.w, for rates", "COLUMN")
    trials: str | None = option(None, text, LEARNING,
        "for the logistic loss: the target counts the successes among this many", "COLUMN")
    folds: int = option(5, whole(2, 100), LEARNING,
        "the parts of each site's rows for --l2 cv or --l1 cv", "K")
    std_errors: str | None = option(None, choice("kind", ("model", "robust", "site")), LEARNING,
        "from the model's own variance, the sandwich (HC0), or the sandwich clustered by agent; "
        "implies --l2 0 (default: model, if there is no penalty)", "model|robust|site")
    latest_year: int | None = option(None, whole(1900, 2200), DATA,
        "the last year that two digits can stand for (default: this year)", "YEAR")
    absolute_tolerance: float | None = option(None, values.positive, LEARNING, "an excess, in the "
        "cost's own units, that also counts as certified; for an optimum of 0", "EXCESS")
    slot: Any = option(None, values.slot, NETWORK, "a round's length in a contact "
        "trace, in its own unit or as 20s, 10min or 1h (default: chosen, and shown)", "W")
    empty_slots: str = option("skip", choice("way", ("skip", "keep")), NETWORK,
        "whether a trace's slot with no link is a round", "skip|keep")
    largest_part: bool = option(False, switch, NETWORK,
        "keep only the largest connected part of the graph; --agents counts those that are kept")
    mixing: str | None = option(None, choice("way", ("active", "base")), NETWORK, "whose links "
        "count for the degrees in the weights: those of the slot or phase, or all (default: "
        "active for traces, else base)", "active|base")
    gradient_bound: float | None = option(None, values.positive, METHOD,
        "G, a bound on an oracle's root mean square subgradient, for the paper's theorems", "G")
    record_every: int | None = option(None, whole(1), METHOD,
        "make a record in every K-th round as well", "K")
    readings: bool = option(False, switch, DATA,
        "each row of the data is one reading of w, in columns of any names")
    sampling_weights: str | None = option(None, text, DATA,
        "the column of relative weights, whose scale changes nothing", "COLUMN")
    scored: str = option("mean", choice("point", ("mean", "agents")), METHOD, "where measures, "
        "scores and the regret are taken: at the agents' mean, or at each one's own estimate",
        "mean|agents")
    graph_columns: Any = option(None, values.graph_column, NETWORK, "what the columns of --graph "
        f"hold, by name or number from 0: {', '.join(GRAPH_ROLES)}", "ROLE=COLUMN", many=True)
    time_unit: str | None = option(None, choice("unit", TIME_UNITS), NETWORK, "of a trace's bare "
        f"times and durations: {', '.join(TIME_UNITS)} (default: from the file, and shown)", "UNIT")
    present: Any = option(None, values.present, NETWORK, "who is present in which round: a table "
        "with the columns agent, join and leave, or contacts for each agent's time in a trace "
        "(default: everyone, always)", "FILE")
    mask: Sequence[float] | None = option(None, number(0, 1e100, above=True), NETWORK, "hide each "
        "agent's b, or its oracle's linear term, under a secret of this deviation on each link; "
        "one number, or one for each coordinate", "S", many=True)
    mask_seed: int | None = option(None, whole(0, 2**63), NETWORK,
        "repeatable masks for experiments, which hide nothing", "N")
    # fmt: on

    def __post_init__(self) -> None:
        with reworded(for_python):
            for name, spec in OPTIONS.items():
                value = getattr(self, name)
                value = DEFAULTS[name] if value is None else check(name, spec, value)
                object.__setattr__(self, name, value)
        for name in "data", "step":
            if isinstance(value := getattr(self, name), tuple) and len(value) == 1:
                object.__setattr__(self, name, value[0])

    @classmethod
    def of(cls, options: Config) -> Study:
        for name in options:
            if name not in OPTIONS:
                raise unknown("option", name, OPTIONS)
        with reworded(str):  # whoever has the options knows how the user spells them
            return cls(**options)

    def leaves_open(self, name: str) -> bool:
        """Whether the option was left out. One that was given counts, whatever its value."""
        return (value := getattr(self, name)) is None or isinstance(value, Default)

    def given(self) -> list[str]:
        """The options that ask for something."""
        return [x for x in OPTIONS if not self.leaves_open(x) and getattr(self, x) is not False]

    def resolved(self, ranks: int, generated: bool, own_oracle: bool = False) -> Study:
        """With the defaults filled in and checked. It is kept for released programs."""
        from dsmd_mpi.compat.old_calls import resolved

        return resolved(self, ranks, generated, own_oracle)

    @property
    def learns(self) -> bool:
        """Whether the data are rows for a loss, which `fit` may have yet to guess."""
        return self.loss != "sensor" or (self.defaults == "fit" and self.leaves_open("loss"))

    @property
    def swaps(self) -> str | None:
        """The first flag in use that replaces the ordinary exchange."""
        names = ("asynchronous", "delay", "lose", "bits")
        return next((flag(name) for name in names if getattr(self, name)), None)

    @property
    def tolerances(self) -> Tolerances:
        return Tolerances(self.tolerance or TOLERANCE, self.absolute_tolerance or 0.0)

    @property
    def agent_count(self) -> int:
        return self.agents or 1

    @property
    def realization_count(self) -> int:
        return self.realizations or 1

    def domains(self) -> list[ConvexSet]:
        sizes = SetBounds(self.lower, self.upper, self.set_radius)
        return [SETS[item](sizes) if isinstance(item, str) else item for item in self.set]

    def methods_on(self, domain: ConvexSet) -> list[type[Method]]:
        chosen = self.method or (*PAPER_METHODS, *BASELINES.get(domain.name, ()))
        methods: list[type[Method]] = []
        for item in chosen:
            method = METHODS.get(item) or load_method(item) if isinstance(item, str) else item
            takes_steps = method.takes_step_rule and "step" not in method.configured
            if isinstance(self.step, tuple) and takes_steps:
                methods += method.grid(step=self.step)
            else:
                methods.append(method)
        return methods

    def for_method(self, method: type[Method]) -> Study:
        """With the step and the mirror map that `Method.using` gave it."""
        own = {key: x for key, x in method.configured.items() if key in ("step", "mirror")}
        if isinstance(self.step, tuple):  # `methods_on` has dealt them out
            own.setdefault("step", None if not method.takes_step_rule else self.step[0])
        return Study.of(vars(self) | own | {"method": method}) if own else self

    def all_methods(self) -> list[type[Method]]:
        return [method for domain in self.domains() for method in self.methods_on(domain)]

    def mirror_for(self, method: type[Method], domain: ConvexSet) -> MirrorMap:
        # A tracked mask would drive entropic iterates into a corner before it has cancelled.
        usual = "euclidean" if self.mask and method.corrects_bias else "entropic"
        chosen = self.for_method(method).mirror or usual
        chosen = MIRRORS[chosen] if isinstance(chosen, str) else chosen
        # The entropic step knows only its own sets, and would bypass a subclass's projection.
        foreign = isinstance(chosen, Entropic) and not is_plain(domain, Entropic.SETS)
        return MIRRORS["euclidean"] if method.euclidean or foreign else chosen

    def step_rule(self) -> Callable[[int, float], float] | None:
        step = self.step
        if step is None:
            return None
        if isinstance(step, str):
            return STEP_RULES[step]
        return partial(_own_step, step) if callable(step) else (lambda t, sigma: step)

    def schedule(self) -> LinkSchedule:
        if isinstance(self.links, LinkSchedule):
            return self.links
        if self.links in ("all", 1.0):
            return AllLinks()
        return RandomLinks(self.links) if isinstance(self.links, float) else HalfLinks()

    @property
    def has_own_graph(self) -> bool:
        """Whether the user's file or object gives the nodes."""
        is_named = self.graph is None or self.graph in GRAPH_NAMES
        return self.positions is not None or not is_named

    def dialect(self) -> Dialect:
        return Dialect(self.encoding, self.decimal, self.header)

    def as_json(self) -> Config:
        """Every option as plain data. A user's object becomes {"python": its description}."""
        found = {name: getattr(self, name) for name in OPTIONS}
        if callable(self.present):  # the run compares its answers, once it knows the agents
            found["present"] = {"python": "a function of the agent and the round"}
        return {name: _plain(value) for name, value in found.items()}


OPTIONS: dict[str, Option] = {item.name: item.metadata["option"] for item in fields(Study)}
DEFAULTS: dict[str, object] = {item.name: item.default for item in fields(Study)}


def _own_step(function: Callable[[int], float], t: int, sigma: float) -> float:
    step = called(function, t)
    if math.isnan(step) if isinstance(step, float) else has_nan(step):
        raise RunError(f"the function given as step returned NaN for round {t}")
    return step


def for_python(text: str) -> str:
    return in_keywords(text, OPTIONS)


def meaning(name: str) -> str:
    """An option's help, with its default."""
    spec, default = OPTIONS[name], DEFAULTS[name]
    plain = default is None or spec.many or spec.parse is switch
    return spec.help if plain else f"{spec.help} (default: {default})"


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)  # JSON has no infinity
    if isinstance(value, Seconds):
        return float(value)
    if value is None or isinstance(value, str | float | int | dict):
        return value
    return {"python": describe(value)}


def as_words(stored: object) -> str:
    """A value of `Study.as_json`, for a person to read."""
    if isinstance(stored, list):
        return " ".join(map(as_words, stored))
    return (
        stored["python"] if isinstance(stored, dict) else "unset" if stored is None else str(stored)
    )

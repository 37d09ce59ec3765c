"""Draws calls from the table of options and the registries, so that a new entry is covered.

DSMD_SEED picks the sample, and DSMD_SAMPLE multiplies its size.
"""

import os
import re

from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st

from dsmd_mpi import InputError
from dsmd_mpi.costs.losses import LOSSES
from dsmd_mpi.geometry.catalogue import SET_NAMES
from dsmd_mpi.kinds.catalogue import KINDS
from dsmd_mpi.methods import METHODS
from dsmd_mpi.methods.needs import needs_of
from dsmd_mpi.network.catalogue import GRAPH_NAMES
from dsmd_mpi.study.config import OPTIONS
from generated.calls import COLUMNS, FORMS

SEED, SAMPLE = int(os.environ.get("DSMD_SEED", 0)), float(os.environ.get("DSMD_SAMPLE", 1))
#: Each option keeps those of these, and of the words of its help, that its own parser accepts.
NUMBERS = True, False, 0, 1e-3, 0.3, 1, 2, 3, 8
#: Drawn with the problem, as they must fit it.
WITH_THE_PROBLEM = (
    "graph_columns",
    "agents",
    "iterations",
    "dim",
    "set",
    "method",
    "loss",
    "defaults",
    "readings",
)
#: The kinds of call, each with its kind of problem.
CALLS = {
    "generated": "GeneratedKind",
    "sensors": "GivenKind",
    "readings": "ReadingsKind",
    "oracle": "OracleKind",
    "rows": "RowsKind",
    "files": "RowsKind",
    "proximal": "LocalKind",
    "model": "LocalKind",
}


def _values(name, spec):
    if spec.metavar == "COLUMN":
        return COLUMNS
    if spec.metavar == "YEAR":
        return [1999, 2050]
    if name == "graph":
        return list(GRAPH_NAMES)
    words = re.findall(r"[\w/()-]+", spec.help) if spec.metavar in ("RULE", "LAMBDA") else []
    found = []
    for value in (*NUMBERS, *getattr(spec.parse, "choices", ()), *words):
        try:
            spec.parse(value)
        except InputError:
            continue
        found.append(value)
    return list(dict.fromkeys(found))


VALUES = {
    name: values
    for name, spec in OPTIONS.items()
    if not spec.operational and name not in WITH_THE_PROBLEM and spec.metavar != "FILE"
    if (values := _values(name, spec))
}
SPECIAL = {name for kind in KINDS for name in kind.options}


def _suits(method, kind):
    """Most draws should run. The few that ignore this show that the rest are refused."""
    offer = needs_of(METHODS[method]).oracle
    if needs_of(METHODS[method]).curvatures:
        return kind in ("generated", "sensors", "readings")
    if kind in ("proximal", "model"):
        return offer == "proximal"
    return kind in ("rows", "files") or offer in ("subgradient", "gradient")


def _presence(one_of, kind, options, careless):
    if kind not in ("generated", "sensors", "readings", "oracle") and not careless:
        return None
    in_trace = ["contacts"] if options.get("graph") == "own trace" else []
    return one_of(None, None, None, "function", *in_trace)


def _masks(one_of, kind, options, present):
    """Always with their seed, so that a call repeats."""
    if kind in ("generated", "sensors", "readings", "oracle") and not present:
        options = one_of({}, {}, {}, {"mask": one_of(1e-3, 1, 100)}) | options
    return {"mask_seed": 1} | options if "mask" in options else options


@st.composite
def calls(draw, kinds=tuple(CALLS), fewest_agents=1, largest=100_000, shapes=()):
    """`shapes` are pairs of classes and features, for a sample of classifiers alone."""
    # Hypothesis's own choices come in runs of near copies, which cover far fewer mixtures.
    rng = draw(st.randoms(use_true_random=True))

    def one_of(*values):
        return rng.choice(values)

    kind, careless = one_of(*kinds), one_of(*[False] * 9, True)
    (taken,) = (x.options for x in KINDS if type(x).__name__ == CALLS[kind])
    names = [name for name in VALUES if careless or name in taken or name not in SPECIAL]
    options = {name: one_of(*VALUES[name]) for name in rng.sample(names, one_of(0, 1, 2, 3))}
    methods = [name for name in METHODS if careless or _suits(name, kind)]
    if kind not in ("proximal", "model") or careless:
        methods += ["own method", "own round", "own counts"]
        if one_of(False, True):
            options["set"] = one_of(*SET_NAMES, "own slab", "own box")
    if one_of(False, True):
        options["method"] = rng.sample(methods, min(len(methods), one_of(1, 2)))
    if one_of(*[False] * 4, True):
        options |= {"graph": "own trace"} | one_of({}, {"slot": 3}, {"empty_slots": "keep"})
        told = ["source=u", "target=1", "time=begin", "end=stop"]
        options |= one_of({}, {}, {"graph_columns": told}, {"time_unit": "ms", "slot": "0.005s"})
    classes = 0
    if kind in ("rows", "files"):
        options["loss"] = one_of(
            *(name for name, x in LOSSES.items() if x.classifies or not shapes)
        )
        options |= one_of({}, {"defaults": "fit"})
        classes = one_of(2, 3, 14) if LOSSES[options["loss"]].classifies else 0
    if kind == "oracle":
        options = one_of({}, {"sigma_f": 1}, {"sigma_f": 1, "smoothness": 2}) | options
    dim = min(largest, one_of(1, 2, 4, 4, 9, 9, 9, 33, 33, 2500, 100_000))
    if shapes:
        classes, dim = one_of(*shapes)
    if kind == "rows":  # a round costs rows × features × classes
        dim = min(dim, 2500 if classes < 14 or options.get("defaults") else 33)
    if options.get("set") == "spectrahedron":
        dim = min(dim, 9)
    call = {
        "kind": kind,
        "seed": rng.randrange(1000),
        "agents": max(fewest_agents, one_of(1, 1, 2, 3, 5) if dim < 100 else 1),
        "dim": dim,
        "rounds": one_of(5, 30, 70) if dim < 100 else 3,
        "classes": classes,
        "form": one_of(*FORMS),
        "scale": one_of(1, 1, 1, 1e-6, 1e6),
        "moves": one_of(*[False] * 4, True),
        "kinked": one_of(False, True),
        "noisy": one_of(False, True),
        "named": one_of(False, True),
        "own starts": kind in ("sensors", "oracle", "proximal") and one_of(*[False] * 4, True),
        "measured": one_of(*[False] * 4, True),
        "present": _presence(one_of, kind, options, careless),
    }
    return call | {"options": _masks(one_of, kind, options, call["present"])}


def for_drawn(count, *strategies, least=0.0):
    """`given`, seeded, for this many examples. The test must return True for a `least` share."""
    limits = settings(
        max_examples=max(1, round(count * SAMPLE)),
        deadline=None,
        database=None,
        phases=[Phase.explicit, Phase.generate],  # a draw is small, and each run takes a while
        suppress_health_check=list(HealthCheck),
    )

    def decorate(test):
        def all_draws():
            passed = []

            @seed(SEED)
            @limits
            @given(st.tuples(*strategies))
            def one_draw(drawn):
                passed.append(bool(test(*drawn)))

            one_draw()
            assert sum(passed) >= least * len(passed), f"only {sum(passed)} of {len(passed)} count"

        all_draws.__name__, all_draws.pytestmark = test.__name__, getattr(test, "pytestmark", [])
        return all_draws

    return decorate


def sample(count, strategy):
    """For another process to run."""
    found = []

    @for_drawn(count, strategy)
    def collect(call):
        found.append(call)

    collect()
    return found

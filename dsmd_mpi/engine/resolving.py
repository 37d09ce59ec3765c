"""Completes a study's options for its kind, and checks them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.notes import Message
from dsmd_mpi.interfaces.inputs import Inputs
from dsmd_mpi.interfaces.kind import Kind
from dsmd_mpi.store.run import Config
from dsmd_mpi.study import combinations
from dsmd_mpi.study.config import DEFAULTS, Study
from dsmd_mpi.study.options import flag
from dsmd_mpi.study.resolved import JobOptions, MethodOptions, NetworkOptions, ProblemOptions

Kinds = Sequence[Kind]


@dataclass(frozen=True)
class ResolvedStudy:
    """What all ranks have agreed to do. Nothing changes it afterwards."""

    kinds: Kinds
    kind: Kind
    #: With every default filled in, except those that the data decide.
    study: Study
    inputs: Inputs
    #: The options that the user gave.
    given: list[str]
    problem: ProblemOptions
    network: NetworkOptions
    #: For each set, its methods.
    methods: list[list[MethodOptions]]
    job: JobOptions
    #: A warning for each option that has no effect.
    messages: list[Message]


def kind_of(kinds: Kinds, study: Study, inputs: Inputs) -> Kind:
    return next(kind for kind in kinds if kind.recognises(study, inputs))


def resolve(kinds: Kinds, asked: Study, inputs: Inputs, ranks: int) -> ResolvedStudy:
    kind, study, messages = completed(kinds, asked, inputs, ranks)
    methods = [study.methods_on(domain) for domain in study.domains()]
    return ResolvedStudy(
        kinds,
        kind,
        study,
        inputs,
        asked.given(),
        ProblemOptions.of(study),
        NetworkOptions.of(study),
        [[MethodOptions.of(study, method) for method in on_set] for on_set in methods],
        JobOptions.of(study),
        messages,
    )


def completed(
    kinds: Kinds, study: Study, inputs: Inputs, ranks: int
) -> tuple[Kind, Study, list[Message]]:
    """The study with its kind's defaults. Raises InputError if its options do not go together."""
    kind, given = kind_of(kinds, study, inputs), study.given()
    for name in sorted(kind.refuses.keys() & given):
        raise InputError(f"{flag(name)} does not go with {kind.called}: {kind.refuses[name]}")
    own_graph = study.graph is not None or study.positions is not None
    defaults: Config = {
        "set": "none",
        "noise": 0.0,
        "realizations": 1,
        "agents": len(study.data) if isinstance(study.data, tuple) else ranks,
        "graph": "ring",
        "links": "half",
        "standardize": False,
    } | kind.defaults(study, inputs)
    if own_graph:
        defaults |= {"graph": None, "links": "all"}
    if study.mask is not None:
        defaults["local_checkpoints"] = True
    study = replace(study, **{k: v for k, v in defaults.items() if study.leaves_open(k)})
    combinations.require_consistent(study, ranks)
    if inputs.test is not None and "test" not in kind.options:
        raise InputError("test has no effect without rows of data and a loss")
    return kind, study, _idle_options(kinds, kind, study, inputs, given)


def _idle_options(
    kinds: Kinds, kind: Kind, study: Study, inputs: Inputs, given: list[str]
) -> list[Message]:
    """An option with no effect is refused, unless a released version accepted it."""
    foreign = {
        name: " or ".join(other.called for other in kinds if name in other.options)
        for name in {name for other in kinds for name in other.options}.difference(kind.options)
    }
    if study.has_own_graph:  # a trace may have dates and gaps
        foreign.pop("dates", None)
        if study.missing == "drop":
            foreign.pop("missing", None)
    idle = {name: x for name, x in combinations.idle(study).items() if name not in kind.uses(study)}
    idle |= dict(kind.idle(study, inputs)) | foreign
    if not (inputs.measure or kind.has_scores(inputs)):
        idle["scored"] = "a measure, rows of data, or the cost and optimum of a regret"
    tolerated, messages = {*combinations.TOLERATED, *kind.tolerated(study)}, []
    for name in given:
        if name in idle:
            text = f"{flag(name)} has no effect without {idle[name]}"
            if name not in tolerated and getattr(study, name) != DEFAULTS[name]:
                raise InputError(text)
            messages.append(Message("warning", text))
    return messages

"""Each method's series and final figures, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from dsmd_mpi.core.arrays import Array, Indices, Mask
from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.core.facts import MethodFacts, ScenarioFacts
from dsmd_mpi.core.labels import method_names
from dsmd_mpi.core.samples import Averaged
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.core.trees import Tree

#: How a method's run has ended. The first that fits applies.
Status = Literal["diverged", "infeasible", "unbounded", "certified", "doubtful", "unproved"]
#: The axes of each array of a trace.
AXES = {
    "iteration": ("record",),
    "error": ("record", "agent"),
    "error_sem": ("record", "agent"),
    "objective": ("record",),
    "disagreement": ("record",),
    "spread": ("record",),
    "farthest": ("record",),
    "mean_error_sem": ("record",),
    "regret": ("record",),
    "oracle_calls": ("record",),
    "method_calls": ("record",),
    "bytes_sent": ("record",),
    "gap": ("record",),
    "movement": ("record",),
    "distance": ("record",),
    "travel": ("record",),
    "pace": ("record",),
    "steepness": ("record",),
    "excess": ("record",),
    "violation": ("record",),
    "residual": ("record",),
    "seconds": ("record",),
    "steps": ("record", "agent"),
    "present": ("record",),
    "counted": ("agent",),
    "estimate": ("agent", "realization", "coordinate"),
    "mean": ("coordinate",),
}


#: Before the name of a user's own series, where it lies among the others.
MEASURE = "measure:"
#: Before the name of a series' standard error or extreme, such as "regret_max".
COMPANION = "companion:"


def require_free_name(name: object, source: str) -> None:
    """For a user's own series."""
    # Released programs may have series with the newer names.
    taken = {*AXES, "scenario", "method"} - {"present", "counted"}
    if not (isinstance(name, str) and name) or name in taken:
        raise InputError(f"{source} needs a name that no other series has, and not {name!r}")


def series_entries(name: str, figure: Averaged, prefix: str = MEASURE) -> dict[str, float]:
    """One record's values of a series and its companions, by their names among the arrays."""
    companions = {COMPANION + name + suffix: x for suffix, x in figure.companions.items()}
    return {prefix + name: figure.mean} | companions


def last(series: np.ndarray | None) -> float | None:
    return float(series[-1]) if series is not None and math.isfinite(series[-1]) else None


@dataclass
class Scores:
    """How a solution does on rows of data. A score is the accuracy, or R²."""

    train: float | None
    test: float | None
    site_rows: list[int]
    site_scores: list[float | None]
    #: Training rows counted by (true class, predicted class), or by (residual, prediction).
    counts: list[list[int]]
    #: The least and the largest residual, and then prediction, that `counts` spans.
    extent: list[float] | None
    #: Whether a constant added to every prediction would clearly lower the loss.
    wants_intercept: bool = False
    #: For labels. With more than two, the AUC is the mean of each one's against the rest.
    train_auc: float | None = None
    test_auc: float | None = None
    train_log_loss: float | None = None
    test_log_loss: float | None = None
    #: For each model and each group of rising output: rows, positive rows, summed probability.
    groups: list[list[list[float]]] = field(default_factory=list)
    #: Whether the best constant has a clearly lower loss.
    below_constant: bool = False
    #: The fraction of the objective that a free intercept would save, if it is large.
    intercept_cost: float | None = None
    #: Whether the set restrains standardised coefficients, or the raw ones lie outside it.
    binds_scaled: bool = False
    #: Under a robust loss: about the median of the rows' losses.
    median_loss: float | None = None
    #: Whether some columns differ by so little that no bound on the optimum can be proved.
    is_blind: bool = False
    #: The fraction of the loss that a default penalty adds, if it is large.
    penalty_cost: float | None = None
    #: The set's options whose default values are active bounds at the answer.
    default_bounds: list[str] = field(default_factory=list)
    #: Standard errors and extremes, by names such as "test_sem" and "train_auc_max".
    companions: dict[str, float | None] = field(default_factory=dict)

    def __setstate__(self, state: dict) -> None:
        vars(self).update({"companions": {}} | state)  # a released pickle has none


@dataclass
class Inference:
    """Standard errors and diagnostics of a model with no penalty and no set."""

    #: The features that are combinations of others, and those that lead the optimum to infinity.
    repeated: list[str] = field(default_factory=list)
    separating: list[str] = field(default_factory=list)
    #: (model, feature and then the offset), in raw units; None for one that is not determined.
    std_errors: list[list[float | None]] | None = None
    #: The degrees of freedom of the intervals; None for normal ones.
    freedom: float | None = None
    #: For counts: the observed variance over the model's, if that is clearly above 1.
    dispersion: float = 1.0
    #: The errors' type: "model", "robust" or "site". Before format 5, the options have it.
    kind: str | None = None


@dataclass
class Resource:
    """One coupling constraint. Each of its arrays is a nested list in the constraint's shape."""

    is_inequality: bool
    price: Any
    #: The sums over the agents of its two sides, and their relative violation.
    left: Any
    right: Any
    violation: Any
    #: As Python shows it; None for one of a list. Format 3 has neither this nor the relation.
    name: str | None = None
    relation: str | None = None


@dataclass
class Answer:
    """What the last check found at the very point that is returned."""

    #: None where only the agents' own models can value it, or the user gave no cost.
    objective: float | None = None
    #: Why nothing can be claimed for it, in words that follow the method's name.
    fault: str | None = None
    #: What the method itself says: why it may be poor, in the same form, or that it has converged.
    doubt: str | None = None
    converged: bool = False
    #: Whether its iterates stopped being finite. `fault` then says where and when.
    diverged: bool = False
    #: Where the optimum is known: how it misses that, in the same form, or "" if it is near.
    miss: str | None = None


@dataclass
class Trace:
    """One method in one scenario. `AXES` gives the shapes."""

    iteration: Indices
    #: Mean squared distance of the estimates from their mean.
    disagreement: Array
    #: A bound on max_j Σ_i E‖w_i − w_j‖, the summand of Lemma 1.
    spread: Array
    #: So far, for one agent in one realization.
    oracle_calls: Indices
    bytes_sent: Array
    #: The label, the mirror map and the constants that the method ran with.
    facts: MethodFacts
    #: ‖estimate − w*‖², mean over realizations; None where w* is not known.
    error: Array | None = None
    error_sem: Array | None = None
    #: F/m at the mean of the agents' estimates.
    objective: Array | None = None
    estimate: Array | None = None
    #: For rows of data: a bound on the objective's relative distance from the optimum.
    gap: Array | None = None
    #: For an own oracle: how far the mean estimate is from where it was about half a run ago,
    #: and from the start.
    movement: Array | None = None
    distance: Array | None = None
    #: For an asynchronous run: the wall time, and each agent's own count of rounds.
    seconds: Array | None = None
    steps: Indices | None = None
    scores: Scores | None = None
    #: For an own oracle: the largest fraction of its distance that a drifting coordinate covered
    #: in that half, and the root mean square of the subgradients then.
    travel: Array | None = None
    steepness: Array | None = None
    #: `movement` divided by the one before, if both point the same way; else 0.
    pace: Array | None = None
    #: For an exact oracle: a proved bound on (F − F*)/m.
    excess: Array | None = None
    #: For agents' own models: the largest relative violation of a constraint between agents, and
    #: how far their subgradients, or their prices, are from agreeing with an optimum.
    violation: Array | None = None
    residual: Array | None = None
    resources: list[Resource] | None = None
    inference: Inference | None = None
    #: In place of `estimate`, while a run with local checkpoints is not complete.
    mean: Array | None = None
    answer: Answer | None = None
    #: `oracle_calls`, less those that checked the answer.
    method_calls: Indices | None = None
    #: The standard error, over the realizations, of the agents' mean error.
    mean_error_sem: Array | None = None
    #: The largest distance of an agent's estimate from their mean.
    farthest: Array | None = None
    #: Under costs that move: Σ_s (F_s(w̄_s) − F_s(w*_s))/m.
    regret: Array | None = None
    #: The series of `measure` and of `Method.record`, by their names.
    measures: dict[str, Array] = field(default_factory=dict)
    #: The standard errors and extremes of those and of the regret, by names such as "test_sem".
    companions: dict[str, Array] = field(default_factory=dict)
    #: Under --present: the number of agents present, and those whose mean is the answer. An absent
    #: agent's error is NaN, and its estimate is the w that it keeps.
    present: Indices | None = None
    counted: Mask | None = None

    def __setstate__(self, state: dict) -> None:
        vars(self).update({"companions": {}} | state)  # a released pickle has none

    def __repr__(self) -> str:
        return f"<Trace of {self.facts['label']} with {some(self.series(), 20)}>"

    def series(self) -> dict[str, np.ndarray]:
        """Its series, with one value for each record: the mean over the agents."""
        found = {name: getattr(self, name) for name, axes in AXES.items() if axes[0] == "record"}
        if (true := found.pop("mean_error_sem")) is not None:
            found["error_sem"] = true
        means = {k: x if x.ndim == 1 else self._mean(x) for k, x in found.items() if x is not None}
        return means | self.companions | self.measures

    def _mean(self, values: Array) -> Array:
        """Over the agents that are present."""
        if self.present is None:
            return values.mean(axis=1)
        return np.ma.array(values, mask=np.isnan(values)).mean(axis=1).filled(np.nan)

    @property
    def _counted(self) -> Mask | slice:
        return slice(None) if self.counted is None else self.counted

    def arrays(self) -> dict[str, np.ndarray]:
        """All its arrays, as `of` takes them."""
        own = {name: x for name in AXES if (x := getattr(self, name)) is not None}
        own |= {MEASURE + name: x for name, x in self.measures.items()}
        return own | {COMPANION + name: x for name, x in self.companions.items()}

    @property
    def has_diverged(self) -> bool:
        return bool(self.answer and self.answer.diverged)

    @property
    def has_answer(self) -> bool:
        return self.estimate is not None or self.mean is not None

    @classmethod
    def of(cls, facts: MethodFacts, arrays: Mapping[str, np.ndarray]) -> "Trace":
        own: dict = {name: x for name, x in arrays.items() if name in AXES}
        measures, companions = (
            {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}
            for prefix in (MEASURE, COMPANION)
        )
        return cls(facts=facts, measures=measures, companions=companions, **own)

    def distances(self) -> Array | None:
        """Each agent's root mean square distance from the agents' mean at the end; 0 if absent."""
        if self.estimate is None:
            return None
        with np.errstate(all="ignore"):
            centre = self.estimate[self._counted].mean(axis=0)
            found = np.sqrt([np.sum((own - centre) ** 2) / len(own) for own in self.estimate])
        return found if self.counted is None else np.where(self.counted, found, 0.0)

    def mean_estimate(self) -> Array:
        """Over agents and realizations: (coordinate)."""
        if self.mean is not None:
            return self.mean
        if self.estimate is None:
            raise InputError("a checkpoint holds no estimates: load results.h5")
        return self.estimate[self._counted].mean(axis=(0, 1))


@dataclass
class Scenario:
    """One set at one noise level."""

    optimum: Array | None
    #: The set, the noise and the constants of the problem.
    facts: ScenarioFacts
    methods: dict[str, Trace] = field(default_factory=dict)

    @property
    def first(self) -> str:
        """The method whose answer is used: the first that has not diverged."""
        return min(self.methods, key=lambda name: self.methods[name].has_diverged)

    @property
    def title(self) -> str:
        """Its name for people, such as "box, noise variance 0.25"."""
        name, noise = self.facts["set"], self.facts["noise"]
        name = "no set" if name == "none" else name
        return f"{name}, noise variance {noise:g}" if noise else name

    def is_called(self, name: str) -> bool:
        """By its title or its set. A page may have begun either with a capital."""
        names = self.title, self.title.rpartition(", noise")[0], self.facts["set"]
        return str(name).lower() in [own.lower() for own in names]

    def method_names(self) -> list[str]:
        """As tables print them, with their settings rounded."""
        facts = [(name, trace.facts) for name, trace in self.methods.items()]
        return method_names([(k, x.get("family", k), x.get("settings", {})) for k, x in facts])

    @property
    def shape(self) -> Shape | None:
        """The shape of the user's w, which the earliest formats do not state."""
        if "shape" not in self.facts:
            return None
        tree = Tree(*self.facts["tree"]) if "tree" in self.facts else None
        return Shape(tuple(self.facts["shape"]), self.facts["complex"], tree)

    def __repr__(self) -> str:
        name, noise = self.facts["set"], self.facts["noise"]
        return f"<Scenario with the set {name} and noise {noise:g}: {some(self.methods)}>"

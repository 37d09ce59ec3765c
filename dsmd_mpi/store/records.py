"""What a run leaves behind, as plain data. Needs neither MPI nor HDF5."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array, Indices
from dsmd_mpi.core.errors import InputError, some, unknown
from dsmd_mpi.core.text import tidy

#: The axes of each array of a trace.
AXES = {
    "iteration": ("record",),
    "error": ("record", "agent"),
    "error_sem": ("record", "agent"),
    "objective": ("record",),
    "disagreement": ("record",),
    "spread": ("record",),
    "oracle_calls": ("record",),
    "bytes_sent": ("record",),
    "estimate": ("agent", "realization", "coordinate"),
}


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
    facts: dict[str, Any]
    #: ‖estimate − w*‖², mean over realizations; None where w* is not known.
    error: Array | None = None
    error_sem: Array | None = None
    #: F/m at the mean of the agents' estimates.
    objective: Array | None = None
    estimate: Array | None = None


@dataclass
class Scenario:
    """One set at one noise level."""

    optimum: Array | None
    #: The set, the noise and the constants of the problem.
    facts: dict[str, Any]
    methods: dict[str, Trace] = field(default_factory=dict)


@dataclass
class Model:
    """How rows of data were turned into features, so that a solution applies to new rows."""

    loss: str
    columns: list[str] | None = None
    target: str | None = None
    #: The labels that stand for −1 and +1.
    classes: list[Any] | None = None
    mean: list[float] | None = None
    scale: list[float] | None = None
    target_mean: float = 0.0
    target_scale: float = 1.0
    intercept: bool = False

    def predict(self, w: Array, rows: Any) -> np.ndarray:
        """Labels or values for raw rows: an array, a SciPy sparse matrix or a data frame."""
        if self.columns and hasattr(rows, "columns"):
            names = {tidy(str(name)).casefold(): name for name in rows.columns}
            if missing := [name for name in self.columns if name.casefold() not in names]:
                raise InputError(f"the rows lack the columns {some(missing)}")
            rows = rows[[names[name.casefold()] for name in self.columns]]
        x = rows if hasattr(rows, "tocsr") else np.atleast_2d(np.asarray(rows, dtype=float))
        weights, offset = (w[:-1], w[-1]) if self.intercept else (w, 0.0)
        if x.shape[1] != len(weights):
            raise InputError(f"the rows have {x.shape[1]} features, but the model {len(weights)}")
        if self.mean is not None and self.scale is not None:
            weights = weights / np.array(self.scale)
            offset = offset - weights @ np.array(self.mean)
        u = x @ weights + offset
        if self.classes:
            return np.array(self.classes)[(u > 0).astype(int)]
        return u * self.target_scale + self.target_mean


@dataclass
class Results:
    """A whole run: `results["box_noise0.25"].methods["dsmd"].error`."""

    scenarios: dict[str, Scenario]
    complete: bool
    #: Rounds done.
    rounds: int
    #: Time spent in the rounds, over all restarts.
    seconds: float
    config: dict[str, Any]
    versions: dict[str, str]
    mpi_library: str
    hosts: list[str]
    ranks: int
    command: str
    network: dict[str, Any]
    model: Model | None = None

    def __getitem__(self, scenario: str) -> Scenario:
        if scenario not in self.scenarios:
            raise unknown("scenario", scenario, self.scenarios)
        return self.scenarios[scenario]

    def trace(self, method: str | None = None, scenario: str | None = None) -> Trace:
        """The named trace. Without names: the first scenario's first method."""
        methods = self[scenario or next(iter(self.scenarios))].methods
        if method is not None and method not in methods:
            raise unknown("method", method, methods)
        return methods[method or next(iter(methods))]

    def solution(self, method: str | None = None, scenario: str | None = None) -> Array:
        """The final estimate, averaged over agents and realizations."""
        estimate = self.trace(method, scenario).estimate
        if estimate is None:
            raise InputError("a checkpoint holds no estimates: load results.h5")
        return estimate.mean(axis=(0, 1))

    def predict(
        self, rows: ArrayLike, method: str | None = None, scenario: str | None = None
    ) -> np.ndarray:
        """Apply a learnt solution to new rows, scaled as the training rows were."""
        if self.model is None:
            raise InputError("only runs that learnt from rows of data can predict")
        return self.model.predict(self.solution(method, scenario), rows)

"""Checks an agent's CVXPY model, compiles it once, and hands solutions back to it."""

import warnings
from types import SimpleNamespace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

from dsmd_mpi.core.arrays import Array, checksum
from dsmd_mpi.core.errors import InputError, RunError
from dsmd_mpi.objectives.local.conic import Conic, Data, Solution
from dsmd_mpi.objectives.local.problem import LocalProblem

#: A solution this many times larger than the model's constants has run off.
FAR = 1e4
FAULTS = {
    "PrimalInfeasible": "is infeasible alone: no point meets its own constraints",
    "DualInfeasible": "is unbounded alone: its objective improves without end, at any prices",
}


class Outline(NamedTuple):
    """What all agents' models must have in common."""

    #: 1 to minimise, and −1 to maximise.
    sense: int
    shared: tuple[int, ...] | None
    #: Each coupling constraint's shape, and whether it is an inequality.
    coupling: tuple[tuple[tuple[int, ...], bool], ...]

    def described(self) -> dict[str, str]:
        return {
            "objective": "Minimize" if self.sense > 0 else "Maximize",
            "shared variable": "none" if self.shared is None else f"of shape {self.shared}",
            "number of coupling constraints": str(len(self.coupling)),
        } | {
            f"coupling constraint {k}": f"an {'in' * bounded}equality of shape {shape}"
            for k, (shape, bounded) in enumerate(self.coupling)
        }


class Sizes(NamedTuple):
    """Of each link, from one agent's data."""

    constant: Array
    #: Its other terms at the agent's own best point, and their coefficients.
    terms: Array
    coefficients: Array


class Values(NamedTuple):
    """Of one solution. The cost is to be minimised, and an inequality is left ≤ right."""

    cost: float
    left: Array
    right: Array


def _sides(constraint: Any) -> tuple[Any, Any]:
    if isinstance(constraint, Equality | Inequality):
        return tuple(constraint.args)
    zero = cp.Constant(np.zeros(constraint.shape))
    return (
        (zero, constraint.args[0]) if isinstance(constraint, NonNeg) else (constraint.args[0], zero)
    )


def _flat(expression: Any) -> Any:
    return cp.reshape(expression, (expression.size,), order="C")


class Model:
    def __init__(self, agent: int, local: object) -> None:
        self.agent = agent
        if not isinstance(local, LocalProblem) or not isinstance(local.problem, cp.Problem):
            raise self.fault("must be a dsmd_mpi.LocalProblem that holds a cvxpy.Problem")
        coupling: Any = local.coupling
        self._local = local
        self._coupling = list(coupling) if isinstance(coupling, list | tuple) else [coupling]
        self._require_supported()
        self.outline = Outline(
            1 if isinstance(local.problem.objective, cp.Minimize) else -1,
            None if local.shared is None else local.shared.shape,
            tuple((x.shape, not isinstance(x, Equality | Zero)) for x in self._coupling),
        )
        self.is_constant = local.problem.objective.expr.is_constant()
        self._compile()

    def fault(self, cause: str) -> InputError:
        return InputError(f"agent {self.agent}'s model {cause}")

    def _require_supported(self) -> None:
        problem, shared = self._local.problem, self._local.shared
        if shared is None and not self._coupling:
            raise self.fault(
                "has neither a shared variable nor coupling, so nothing ties it to others"
            )
        if shared is not None and not isinstance(shared, cp.Variable):
            raise self.fault("must share one cvxpy.Variable")
        for k, constraint in enumerate(self._coupling):
            if not isinstance(constraint, Equality | Inequality | Zero | NonNeg | NonPos):
                raise self.fault(
                    f"has a coupling constraint {k} that is no CVXPY ==, <= or >=. If both sides "
                    "are numbers, make one a cvxpy.Constant"
                )
        parts = {"its objective": problem.objective}
        parts |= {f"its constraint {k}": x for k, x in enumerate(problem.constraints)}
        parts |= {f"its coupling constraint {k}": x for k, x in enumerate(self._coupling)}
        for name, part in parts.items():
            if not part.is_dcp():
                raise self.fault(f"is not convex: {name} breaks CVXPY's rules (DCP)")
            if any(x.value is None for x in part.parameters()):
                raise self.fault(f"has a parameter with no value in {name}")
        linked = [x for part in self._coupling for x in part.args] + [shared] * (shared is not None)
        if any(x.is_complex() for x in linked):
            raise self.fault(
                "shares or couples complex numbers. State their two parts as real ones"
            )

    def _compile(self) -> None:
        problem, shared = self._local.problem, self._local.shared
        expressions = [(shared, False)] * (shared is not None) + [
            (left - right, bounded)
            for (left, right), (_, bounded) in zip(
                map(_sides, self._coupling), self.outline.coupling, strict=True
            )
        ]
        ends = np.cumsum([x.size for x, _ in expressions]).tolist()
        links, ties = cp.Variable(ends[-1]), []
        for (x, bounded), end in zip(expressions, ends, strict=True):
            own = links[end - x.size : end]
            ties.append(_flat(x) <= own if bounded else _flat(x) == own)
        cost = cp.Minimize(self.outline.sense * problem.objective.expr)
        self._whole = cp.Problem(cost, problem.constraints + ties)
        if self._whole.is_mixed_integer():
            raise self.fault("has integer or boolean variables, so it is not convex")
        try:
            data, self._chain, self._inverse = self._whole.get_problem_data(
                cp.CLARABEL, ignore_dpp=True, solver_opts={}
            )
        except (cp.SolverError, ValueError) as error:
            raise self.fault(f"cannot be given to the solver Clarabel: {error}") from None
        first, size = data[cp.settings.PARAM_PROB].var_id_to_col[links.id], len(data["c"])
        self._data = Data(
            data.get("P", sparse.csc_matrix((size, size))),
            data["c"],
            float(self._inverse[-1][cp.settings.OFFSET]),
            data["A"],
            data["b"],
            dims_to_solver_cones(data["dims"]),
            first + np.arange(ends[-1]),
        )

    def checksum(self) -> int:
        p, q, _, a, b, *_ = self._data
        return checksum(p.data, q, a.data, a.indices.astype(np.int64), b)

    def survey(self) -> tuple[Sizes, float]:
        """The sizes of its links, and that of its cost."""
        data, none = self._data, np.zeros(len(self._data.links))
        a = sparse.csc_array(data.A)
        rows = a.indices[a.indptr[data.links]]
        others = np.ones(len(data.q))
        others[data.links] = 0
        ties = abs(sparse.csr_array(a)[rows])
        conic = Conic(data, np.where(ties @ others, ties @ others, 1.0))
        found = conic.solve(none, none, none, 1.0)
        # A utility such as a logarithm has no best point, though the solver may name one.
        if not found.usable or np.abs(found.raw.x).max() > FAR * np.abs(data.b).max(initial=1):
            self.require(found := conic.solve(none, none, conic.scales**-2, 1.0), InputError)
        x = np.abs(found.raw.x) * others
        sizes = Sizes(np.abs(data.b[rows]), ties @ x, ties @ others)
        # The cost's slope along a typical size of the variables, which may all be 0 at their best.
        reach = np.max(sizes.constant / conic.scales * (ties @ others > 0), initial=0.0)
        typical = np.maximum(x, reach * others)
        cost = np.abs(data.q) @ typical + typical @ (abs(data.P) @ typical) / 2
        self._size = float(np.median(typical[others > 0])) if others.any() else 0.0
        return sizes, float(cost)

    def scale(self, scales: Array) -> None:
        self.conic = Conic(self._data, scales, self._size if self._size > 1e-6 else 1.0)

    def require(self, found: Solution, kind: type[Exception] = RunError) -> None:
        if not found.usable:
            cause = FAULTS.get(found.status.removeprefix("Almost"))
            if cause and kind is InputError:
                raise self.fault(cause)
            raise kind(
                f"the solver Clarabel failed on agent {self.agent}'s model ({found.status}). "
                "Try stating its numbers in units that make them nearer to 1"
            )

    def take(self, found: Solution) -> Values:
        """Give the model's variables and private constraints this solution's values."""
        names = "status", "obj_val", "solve_time", "iterations"
        raw = SimpleNamespace(**{name: getattr(found.raw, name) for name in names})
        raw.x = np.array(found.raw.x) * self.conic.size
        raw.z = np.array(found.raw.z) * self.conic.row_scales * found.unit
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inexact solve shows in the gap and the violation
            self._whole.unpack_results(raw, self._chain, self._inverse)
        left, right = (
            np.concatenate(
                [np.zeros(0)]
                + [
                    np.broadcast_to(_dense(_sides(x)[k].value), x.shape).ravel()
                    for x in self._coupling
                ]
            )
            for k in (0, 1)
        )
        return Values(float(self._whole.objective.value), left, right)

    def conclude(self, shared: Array, prices: list[Array]) -> None:
        if self._local.shared is not None:
            self._local.shared.save_value(shared.copy())
        for constraint, price in zip(self._coupling, prices, strict=True):
            constraint.save_dual_value(price.copy() if price.ndim else float(price))


def _dense(value: Any) -> Array:
    return value.toarray() if sparse.issparse(value) else value

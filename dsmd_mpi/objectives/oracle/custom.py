"""A user's own subgradient function as an oracle."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError, RunError
from dsmd_mpi.core.guard import as_doubles
from dsmd_mpi.core.randomness import Purpose
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.kernels.oracles import ask
from dsmd_mpi.objectives.base import Batch, Objective

Function = Callable[..., ArrayLike]


def _wanted(function: Function, given: int, offered: Sequence[str]) -> list[str]:
    """Those of `offered` that the function names after its first `given` parameters."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[given:]
    except ValueError:  # some built-in functions have no signature
        return []
    for parameter in parameters:
        gathers = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.name not in offered and parameter.default is parameter.empty and not gathers:
            raise InputError(
                f"the function's parameter {parameter.name!r} cannot be filled: after "
                f"{'w' if given == 1 else 'v and r'}, "
                f"it may name {', '.join(offered)}"
            )
    return [parameter.name for parameter in parameters if parameter.name in offered]


def _bound(function: Function, names: Sequence[str], **offered: object) -> Function:
    return partial(function, **{name: offered[name] for name in names}) if names else function


class Custom(Objective):
    """Calls `oracle(w)`, adding `agent`, `data` and `rng` if it has parameters of those names."""

    def __init__(
        self,
        oracle: Function,
        cost: Function | None,
        batched: bool,
        data: Sequence[object],
        batch: Batch,
        shape: Shape | None = None,
        weight: list[float] | None = None,
    ) -> None:
        """With `weight` it is a proximal function, and gets that list's one number as well."""
        self._called = "oracle" if weight is None else "proximal function"
        self.batch, self.agents, self._batched = batch, batch.agents, batched
        self._shape = shape or Shape((batch.dim,))
        self._keys, self.gave_singles = batch.keys(Purpose.ORACLE), False
        self._bits = np.random.Philox(key=0)
        self._state = self._bits.state
        #: The round that is being asked for, and the agent whose stream the generator is in.
        self._round, self._seeded = 0, -1
        rng = np.random.Generator(self._bits)
        owners = list(zip(self.agents.tolist(), data, strict=True))
        self._weight = () if weight is None else weight
        names = _wanted(oracle, 1 if weight is None else 2, ("agent", "data", "rng"))
        self._oracles = [_bound(oracle, names, agent=i, data=own, rng=rng) for i, own in owners]
        self._takes_rng = "rng" in names
        if self._takes_rng or batched or weight or self._shape != Shape((batch.dim,)):
            self._oracles = [partial(self._call, *pair) for pair in enumerate(self._oracles)]
        names = _wanted(cost, 1, ("agent", "data")) if cost else []
        self._costs = [_bound(cost, names, agent=i, data=own) for i, own in owners] if cost else []
        self.has_value = cost is not None

    def gradient(self, w: Array, t: int, must_be_finite: bool = True) -> Array:
        self._round, self._seeded = t, -1
        if self._batched:
            g, bad = ask(self._oracles, w.reshape(len(w), 1, -1), self._as_row)
            g = g.reshape(w.shape)
        else:
            g, bad = ask(self._oracles, w, self._as_row)
        if bad >= 0 and must_be_finite:
            advice = (
                "If the iterates grew too large, try a bounded set, a larger sigma_f or a "
                "smaller step"
            )
            if t == 1:
                advice = "No step has been taken yet, so check the data, or pass another start"
            raise NonFinite(
                f"agent {self.agents[bad]}'s {self._called} returned a non-finite value in round "
                f"{t}. {advice}"
            )
        return g

    def gradient_of(self, place: int, w: Array, t: int) -> Array:
        """The answers of one of this rank's agents at w (repeat, coordinate), finite or not."""
        self._round, self._seeded = t, -1
        rows = w.reshape(1, 1 if self._batched else len(w), -1)
        return ask([self._oracles[place]], rows, lambda g, _: self._as_row(g, place))[0]

    def _call(self, place: int, oracle: Function, row: Array) -> Array:
        """From a row of numbers to a row, for an oracle that takes anything else."""
        if self._takes_rng and self._seeded != place:
            self._state["state"]["key"][:] = self._keys[place], self._round
            self._bits.state, self._seeded = self._state, place
        point = self._shape.shaped(row.reshape(-1, self.batch.dim) if self._batched else row)
        return self._checked(oracle(point, *self._weight), point.shape, place).ravel()

    def _as_row(self, answer: object, place: int) -> Array:
        return self._checked(answer, self._shape.axes, place)

    def repeated(self, w: Array, again: int) -> tuple[Array, bool]:
        """The subgradients at w, and whether they are random, as far as `again` more calls show."""
        g = self.gradient(w, 0)
        varies = self._takes_rng and bool(self._bits.state["state"]["counter"].any())
        for t in range(again):  # all of them, so that every agent is asked equally often
            varies |= not np.array_equal(self.gradient(w, t + 1), g)
        return g, varies

    def _checked(self, answer: object, axes: tuple[int, ...], place: int) -> Array:
        g, source = np.asarray(answer), f"agent {self.agents[place]}'s {self._called}"
        if g.shape != axes and (*g.shape, 1) != axes:  # with d = 1, a number will do
            raise InputError(f"{source} returned the shape {g.shape} for a w of shape {axes}")
        self.gave_singles |= g.dtype in (np.float32, np.complex64)
        if g.dtype.kind == "c" and not self._shape.is_complex:
            if np.abs(g.imag).max() > 1e-9 * np.abs(g.real).max() + 1e-14:
                raise InputError(
                    f"{source} returned complex numbers for a real w. Give a complex start to "
                    "make w complex, or return the real part"
                )
            g = g.real
        return self._shape.flat(g.reshape(axes))

    def value(self, points: Array) -> Array:
        def total(w: Array) -> float:
            values = (np.squeeze(cost(self._shape.shaped(w.copy()))) for cost in self._costs)
            return sum(float(as_doubles(_as_number(x), (), "the cost")) for x in values)

        return np.array(list(map(total, points)))


def _as_number(value: np.ndarray) -> np.ndarray:
    """Fractions and the like come as objects."""
    return (
        value.astype(float)
        if value.dtype == object and value.ndim == 0 and value.item() is not None
        else value
    )


class NonFinite(RunError):
    """A cost need not be finite at every point that a proof would like to use."""

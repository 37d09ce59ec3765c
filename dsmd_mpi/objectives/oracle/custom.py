"""A user's own subgradient function as an oracle."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import InputError, RunError
from dsmd_mpi.core.randomness import Purpose
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.objectives.base import Batch, Objective

Function = Callable[..., Any]


def _bind(function: Function, given: int = 1, **offered: object) -> Function:
    """The function with those of `offered` that it names after its first `given` parameters."""
    try:
        parameters = list(inspect.signature(function).parameters.values())[given:]
    except ValueError:  # some built-in functions have no signature
        return function
    for parameter in parameters:
        gathers = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.name not in offered and parameter.default is parameter.empty and not gathers:
            raise InputError(
                f"the function's parameter {parameter.name!r} cannot be filled: after "
                f"{'w' if given == 1 else 'v and r'}, "
                f"it may name {', '.join(offered)}"
            )
    return partial(function, **{p.name: offered[p.name] for p in parameters if p.name in offered})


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
        self._keys = batch.keys(Purpose.ORACLE)
        self._bits = np.random.Philox(key=0)
        self._state: Any = self._bits.state
        rng = np.random.Generator(self._bits)
        owners = list(zip(self.agents.tolist(), data, strict=True))
        self._weight, given = () if weight is None else weight, 1 + (weight is not None)
        self._oracles = [_bind(oracle, given, agent=i, data=own, rng=rng) for i, own in owners]
        self._costs = [_bind(cost, agent=i, data=own) for i, own in owners] if cost else []
        self.has_value = cost is not None

    def gradient(self, w: Array, t: int) -> Array:
        g = np.empty(w.shape)
        points = self._shape.shaped(w.copy())  # the user's function may write to its argument
        for index, (oracle, own) in enumerate(zip(self._oracles, points, strict=True)):
            self._state["state"]["key"][:] = self._keys[index], t
            self._bits.state = self._state
            if self._batched:
                g[index] = self._checked(oracle(own), own.shape, index)
            else:  # each answer is copied at once, as the next may come in the same buffer
                for k in range(len(own)):
                    g[index, k] = self._checked(
                        oracle(own[k, ...], *self._weight), own.shape[1:], index
                    )
        if not np.isfinite(g).all():
            agent = self.agents[np.argwhere(~np.isfinite(g))[0, 0]]
            raise RunError(
                f"agent {agent}'s {self._called} returned a non-finite value in round {t}. If "
                "the iterates grew too large, try a bounded set, a larger sigma_f or a smaller step"
            )
        return g

    def repeated(self, w: Array, again: int) -> tuple[Array, bool]:
        """The subgradients at w, and whether they are random, as far as `again` more calls show."""
        g = self.gradient(w, 0)
        drew = bool(self._bits.state["state"]["counter"].any())
        return g, drew or any(np.any(self.gradient(w, t + 1) != g) for t in range(again))

    def _checked(self, answer: object, axes: tuple[int, ...], index: int) -> Array:
        g = np.asarray(answer)
        if g.shape != axes and (*g.shape, 1) != axes:  # with d = 1, a number will do
            raise InputError(
                f"agent {self.agents[index]}'s {self._called} returned the shape {g.shape} for "
                f"a w of shape {axes}"
            )
        if g.dtype.kind == "c" and not self._shape.is_complex:
            if np.abs(g.imag).max() > 1e-9 * np.abs(g.real).max() + 1e-14:
                raise InputError(
                    f"agent {self.agents[index]}'s {self._called} returned complex numbers for a "
                    "real w. Give a complex start to make w complex, or return the real part"
                )
            g = g.real
        return self._shape.flat(g.reshape(axes))

    def value(self, points: Array) -> Array:
        shaped = self._shape.shaped
        return np.array(
            [sum(float(cost(shaped(w.copy()))) for cost in self._costs) for w in points]
        )

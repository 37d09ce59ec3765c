"""A user's own subgradient function as an oracle."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import Changed, Divergence, InputError, RunError, some
from dsmd_mpi.core.guard import are_moderate, as_doubles, called, has_nan, or_nan, overflows
from dsmd_mpi.core.presence import Attendance
from dsmd_mpi.core.randomness import Purpose
from dsmd_mpi.core.shapes import Shape
from dsmd_mpi.core.tensors import as_numpy, type_name
from dsmd_mpi.core.trees import leaves_of
from dsmd_mpi.costs.objective import Batch, Objective
from dsmd_mpi.kernels.oracles import ask
from dsmd_mpi.kernels.rounds import Calls
from dsmd_mpi.kinds.common.kept_calls import KeptCalls

Function = Callable[..., ArrayLike]
#: The relative spacing of the numbers in each type that is coarser than a double.
PRECISIONS = {"float32": 2.0**-23, "complex64": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}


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
    # A t with a default is the user's own, such as a threshold.
    return [
        x.name for x in parameters if x.name in offered and (x.name != "t" or x.default is x.empty)
    ]


def _bound(function: Function, names: Sequence[str], **offered: object) -> Function:
    known = {name: offered[name] for name in names if name != "t"}
    return partial(function, **known) if known else function


def _zero(w: Array) -> Array:
    return np.zeros(w.shape)


def first_answer(
    function: Function, w: object, is_proximal: bool, agent: int, data: object
) -> object:
    """One call outside the rounds, whose answer is not checked."""
    arguments = (w, 1.0) if is_proximal else (w,)
    offered = {"agent": agent, "data": data, "rng": np.random.default_rng(0), "t": 1}
    names = _wanted(function, len(arguments), list(offered))
    return function(*arguments, **{name: offered[name] for name in names})


class Custom(Objective):
    """Calls `oracle(w)`, adding `agent`, `data`, `rng` and `t` if it has such parameters."""

    #: For each agent: a public bound on its mask, which also bounds the mask's rounding.
    mask_sizes: Array | float = 0.0

    def __init__(
        self,
        oracle: Function,
        cost: Function | None,
        batched: bool,
        data: Sequence[object],
        batch: Batch,
        shape: Shape | None = None,
        weight: list[float] | None = None,
        attendance: Attendance | None = None,
    ) -> None:
        """With `weight`, a list of one number r, `oracle` is a proximal function of (v, r)."""
        self._called = "oracle" if weight is None else "proximal function"
        self.batch, self.agents, self._batched = batch, batch.agents, batched
        self._shape = shape or Shape((batch.dim,))
        self.attendance = attendance or Attendance(np.arange(len(self.agents)), len(self.agents))
        self._first_rounds: list[int] = self.attendance.first_rounds().tolist()
        self._keys = batch.keys(Purpose.ORACLE)
        #: The precision of the coarsest dtype in the first answers; the count of `probe` calls.
        self.precision, self.probes = 0.0, 0
        self._bits = np.random.Philox(key=0)
        self._state = self._bits.state
        #: The current round, and the agent that the generator is seeded for.
        self._round, self._seeded = 0, -1
        rng = np.random.Generator(self._bits)
        owners = list(zip(self.agents.tolist(), data, strict=True))
        self._weight = () if weight is None else weight
        names = _wanted(oracle, 1 if weight is None else 2, ("agent", "data", "rng", "t"))
        self._oracles = [_bound(oracle, names, agent=i, data=own, rng=rng) for i, own in owners]
        self.takes_rng, self._takes_t = "rng" in names, "t" in names
        is_plain = self._shape == Shape((batch.dim,))
        self._is_told = self.takes_rng or self._takes_t
        if self._is_told or batched or weight or not is_plain:
            self._oracles = [partial(self._call, *pair) for pair in enumerate(self._oracles)]
        #: A spell, and the oracles to ask in it.
        self._spell, self._asked = -1, self._oracles
        names = _wanted(cost, 1, ("agent", "data", "t")) if cost else []
        self._cost_takes_t = "t" in names
        #: Whether the costs change from round to round.
        self.moves = self._takes_t or self._cost_takes_t
        self._costs = [_bound(cost, names, agent=i, data=own) for i, own in owners] if cost else []
        self.has_value = cost is not None
        #: Calls of "cost" and "proximal" to repeat on a resume, if the run writes checkpoints.
        self.kept: dict[str, KeptCalls] = {}

    def hide(self, slopes: Array, constants: Array, sizes: Array) -> None:
        """From now on each agent's cost has slope·w + constant added to it."""
        self.tilt, self._constants, self.mask_sizes = slopes[:, None].copy(), constants, sizes

    def keep_calls(self) -> None:
        agents, dim = len(self.agents), self.batch.dim
        if self.has_value:
            self.kept["cost"] = KeptCalls(agents, dim, 1)
        if self._weight:
            self.kept["proximal"] = KeptCalls(agents, dim + 1, dim)

    def require_same_answers(self) -> None:
        rng = np.random.default_rng(0)

        def proximal(place: int, arguments: Array, t: int) -> Array:
            assert isinstance(self._weight, list)
            self._weight[0], v = float(arguments[-1]), arguments[None, :-1]
            # An inner solver may warm-start. Call it nearby first, to expose the resulting scatter.
            with suppress(Exception):
                self.gradient_of(place, v + rng.normal(size=v.shape) * (1 + np.abs(v)) / 10, t)
            return self.gradient_of(place, v, t).ravel()

        for name, calls in self.kept.items():
            changed = calls.changed(
                proximal if name == "proximal" else self._own_cost, self.precision
            )
            if changed.any():
                agents = some(self.agents[changed])
                raise Changed(f"the data of agent {agents} have changed: {name} answers otherwise")

    def _only(self, here: Iterable[object]) -> list[Function]:
        """The oracles, with 0 in place of an absent agent's."""
        return [x if is_here else _zero for x, is_here in zip(self._oracles, here, strict=True)]

    def gradient(self, w: Array, t: int, must_be_finite: bool = True) -> Array:
        """Of those who are present now, whatever t is."""
        if self._spell != self.attendance.spell:
            self._spell, self._asked = (
                self.attendance.spell,
                self._only(self.attendance.here.tolist()),
            )
        return self._ask(self._asked, w, t, must_be_finite)

    def _ask(self, oracles: list[Function], w: Array, t: int, must_be_finite: bool = True) -> Array:
        self._round, self._seeded = t, -1
        if self._batched:
            g, bad = ask(oracles, w.reshape(len(w), 1, -1), self._as_row)
            g = g.reshape(w.shape)
        else:
            g, bad = ask(oracles, w, self._as_row)
        if bad >= 0 and must_be_finite:
            raise self._fault(bad, w[bad], g[bad], t)
        if self.tilt is not None:
            g += self.tilt
        return g

    def calls(self, t: int, sums: Array, products: Array, squares: bool) -> Calls:
        """What a kernel needs to call the oracle from round t on, and to add to these sums."""
        self._begin(t)
        return Calls(
            oracles=tuple(self._oracles),
            convert=self._as_row,
            begin=self._begin if self._is_told else None,
            is_batched=bool(self._batched),
            sums=sums,
            products=products,
            squares=bool(squares),
            tilt=self.tilt,
            fault=self._fault,
        )

    def _begin(self, t: int) -> None:
        self._round, self._seeded = t, -1

    def _fault(self, place: int, w: Array, g: Array, t: int) -> "NonFinite":
        agent = self.agents[place]
        cause = f"agent {agent}'s {self._called} returned a non-finite value in round {t}"
        if t == 1:
            return NonFinite(
                f"{cause}. No step has been taken yet, so check the data, or pass another start"
            )
        is_huge = not are_moderate([w]) or not has_nan(g)
        if is_huge or overflows(lambda: self.gradient_of(place, w, t)):
            return Overflow(cause)
        return NonFinite(
            f"{cause}. If the iterates left its domain, try a set that keeps them there"
        )

    def proximal(self, v: Array, r: Array, t: int) -> Array:
        if not isinstance(self._weight, list):
            return super().proximal(v, r, t)
        found = np.empty(v.shape)
        for place, own in enumerate(v):
            self._weight[0] = float(r[place, 0, 0])
            found[place] = self.gradient_of(place, own, t)[0]
            if not np.isfinite(found[place]).all():
                raise self._fault(place, own, found[place], t)
        return found

    def gradient_of(self, place: int, w: Array, t: int) -> Array:
        """The answers of one of this rank's agents at w (repeat, coordinate), finite or not."""
        self._round, self._seeded = t, -1
        rows = w.reshape(1, 1 if self._batched else len(w), -1)
        g = ask([self._oracles[place]], rows, lambda g, _: self._as_row(g, place))[0]
        return g if self.tilt is None else (g.reshape(w.shape) + self.tilt[place]).reshape(g.shape)

    def _call(self, place: int, oracle: Function, row: Array) -> Array:
        """Adapt an oracle that takes a shaped or nested w, `rng` or `t` to flat rows."""
        is_repeatable = not self.takes_rng or self._seeded != place
        if self.takes_rng and self._seeded != place:
            self._state["state"]["key"][:] = self._keys[place], self._round
            self._bits.state, self._seeded = self._state, place
        kept = self.kept.get("proximal") if is_repeatable else None
        arguments = np.append(row, self._weight) if kept else row  # before the user can change it
        point = self._shape.shaped(row.reshape(-1, self.batch.dim) if self._batched else row)
        when = {"t": max(self._first_rounds[place], self._round)} if self._takes_t else {}
        tree = self._shape.tree
        answer = oracle(tree.built(point) if tree else point, *self._weight, **when)
        if tree:
            self._note_types(answer)
            answer = tree.flat(answer, f"the answer of agent {self.agents[place]}'s {self._called}")
        found = self._checked(answer, point.shape, place).ravel()
        if kept:
            kept.keep(place, self._round, arguments, found)
        return found

    def _note_types(self, answer: object) -> None:
        if self._round == 0:
            for leaf in leaves_of(answer):
                self.precision = max(self.precision, PRECISIONS.get(type_name(leaf), 0))

    def probe(self, w: Array, t: int = 1) -> Array:
        """Each present agent's answer at a point that the run chose: (agent, coordinate).

        It is NaN where the oracle fails, as no method need ever have gone there.
        """
        self.probes += 1
        points = np.broadcast_to(w, (len(self.agents), 1, len(w)))
        with suppress(Exception):
            return self.gradient(points, t, must_be_finite=False)[self.attendance.present, 0]
        return np.full((self.probed, len(w)), np.nan)

    @property
    def probed(self) -> int:
        """The number of this rank's agents that are present."""
        return len(self.agents) - len(self.attendance.absent)

    def probe_cost(self, w: Array) -> Array:
        """Like `probe`, for each agent's cost. NaN also if there is no cost function."""
        with suppress(Exception):
            places = np.flatnonzero(self.attendance.here).tolist()
            return np.array([self._cost(k, w, 1) for k in places])
        return np.full(self.probed, np.nan)

    def _as_row(self, answer: object, place: int) -> Array:
        return self._checked(answer, self._shape.axes, place)

    def calls_to_repeat(self, calls: int) -> int:
        """An oracle that takes t may differ between rounds, so it is called only once."""
        return 1 if self._takes_t else calls

    def repeated(self, w: Array, again: int) -> tuple[Array, bool]:
        """The subgradients at w, and whether they are random, as far as `again` more calls show.

        An agent that joins later is asked for its first round.
        """
        oracles = self._only(self._first_rounds)
        g = self._ask(oracles, w, 0)
        varies = self.takes_rng and bool(self._bits.state["state"]["counter"].any())
        for t in range(1, self.calls_to_repeat(1 + again)):  # no early exit: equal counts
            varies |= not np.array_equal(self._ask(oracles, w, t), g)
        return g, varies

    def _checked(self, answer: object, axes: tuple[int, ...], place: int) -> Array:
        g, source = np.asarray(as_numpy(answer)), f"agent {self.agents[place]}'s {self._called}"
        if g.shape != axes and (*g.shape, 1) != axes:  # with d = 1, a number will do
            raise InputError(f"{source} returned the shape {g.shape} for a w of shape {axes}")
        self._note_types(answer)
        if g.dtype.kind == "c" and not self._shape.is_complex:
            if np.abs(g.imag).max() > 1e-9 * np.abs(g.real).max() + 1e-14:
                raise InputError(
                    f"{source} returned complex numbers for a real w. Give a complex start to "
                    "make w complex, or return the real part"
                )
            g = g.real
        return self._shape.flat(g.reshape(axes))

    def _cost(self, place: int, w: Array, t: int) -> float:
        value = self._own_cost(place, w, t)
        if self.tilt is None:
            return value
        return value + float(self.tilt[place, 0] @ w + self._constants[place])

    def _own_cost(self, place: int, w: Array, t: int) -> float:
        ask = partial(self._costs[place], **{"t": t} if self._cost_takes_t else {})
        answer = np.squeeze(as_numpy(called(ask, self._shape.for_user(w.copy()))))
        value = float(as_doubles(_as_number(answer), (), "the cost"))
        if math.isnan(value) and are_moderate([w]):
            # A cost may have a domain, and a mean or a start may lie outside it.
            again = partial(ask, self._shape.for_user(w.copy()))
            if not overflows(again, invalid="raise", divide="raise"):
                raise RunError(f"agent {self.agents[place]}'s cost returned NaN at a finite point")
        if kept := self.kept.get("cost"):
            kept.keep(place, t, w, value)
        return value

    def value(self, points: Array) -> Array:
        places = np.flatnonzero(self.attendance.at(self.round)).tolist() if self._costs else []
        return np.array([sum(or_nan(self._cost, k, w, self.round) for k in places) for w in points])

    def values(self, w: Array, t: int) -> Array:
        if not self._costs:
            return super().values(w, t)
        found = np.zeros(w.shape[:2])
        for place in np.flatnonzero(self.attendance.at(t)).tolist():
            found[place] = [self._cost(place, x, t) for x in w[place]]
        return found


def _as_number(value: np.ndarray) -> np.ndarray:
    """Fractions and the like come as objects."""
    is_object = value.dtype == object and value.ndim == 0 and value.item() is not None
    return value.astype(float) if is_object else value


class NonFinite(RunError):
    """A cost need not be finite at every point that a proof would like to use."""


class Overflow(NonFinite, Divergence):
    """The steps were too long for the oracle."""

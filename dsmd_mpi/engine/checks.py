"""Names the function of a user's method in which a NaN first appears."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import RunError
from dsmd_mpi.core.guard import are_moderate, has_nan, overrides
from dsmd_mpi.engine.lanes import Lane

Send = Callable[[Array, int], Sequence[Array]]
Receive = Callable[[Sequence[Array], int], None]


def require_no_nan(
    lane: Lane, function: str, made: Iterable[object], given: Iterable[object], t: int
) -> None:
    """A NaN from huge inputs means divergence, and is not blamed on the function."""
    for x in made:
        # A dot product is the quickest pass over an array.
        if isinstance(x, np.ndarray) and math.isnan(np.vdot(x, x).real):
            here = lane.conditions.attendance.here  # nobody reads an absent agent's numbers
            x, *inputs = (
                y[here] if np.shape(y)[:1] == here.shape else y
                for y in map(np.asarray, (x, *given))
            )
            if not (has_nan(x) and are_moderate(inputs)):
                continue
            others = (y for y in vars(lane.method).values() if isinstance(y, np.ndarray))
            if any(np.isinf(y).any() for y in others if y.dtype.kind == "f"):
                return
            if function == "send" and overrides(type(lane.method), "own_step"):
                function = "own_step" if has_nan(lane.method.own_step(t)) else function
            raise RunError(f"{lane}: {function}() gave NaN in round {t}, from finite numbers")


def send_and_receive(lane: Lane) -> tuple[Send, Receive]:
    """The method's `send` and `receive`, wrapped in checks if a user wrote them."""
    method = lane.method

    def send(g: Array, t: int) -> Sequence[Array]:
        w, message = method.w, method.send(g, t)
        if isinstance(message, tuple | list):
            require_no_nan(lane, "send", message, (w, g), t)
        return message

    def receive(mixed: Sequence[Array], t: int) -> None:
        before = method.w
        method.receive(mixed, t)
        require_no_nan(lane, "receive", (method.w,), (before, *mixed), t)
        lane.require_iterate(lane.shape, "receive")

    sends = overrides(type(method), "send", "own_step", "eta", "descend")
    receives = overrides(type(method), "receive")
    return send if sends else method.send, receive if receives else method.receive

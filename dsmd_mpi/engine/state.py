"""The state of the loop as named arrays with an agent axis, which any rank count can take up."""

from collections import deque
from numbers import Number

import numpy as np

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.engine.loop import Loop


def capture(loop: Loop) -> dict[str, np.ndarray]:
    """Names are `<lane>/<kind>/<attribute>`. Values without an agent axis are given one."""
    agents, repeats, _ = loop.batch.shape
    state = {} if loop.exchange.mass is None else {"mass": loop.exchange.mass}
    for index, lane in enumerate(loop.lanes):
        for name, value in vars(lane.method).items():
            if (
                not name.isidentifier()
                or isinstance(value, list | dict | set | deque)
                or (isinstance(value, np.ndarray) and value.dtype.kind not in "biufc")
            ):
                raise InputError(
                    f"{lane}: the attribute {name!r} cannot go into a checkpoint. "
                    "Keep state in arrays and numbers, and constants in tuples"
                )
            if not isinstance(value, np.ndarray | np.generic | Number):
                continue
            array = np.asarray(value)
            if array.ndim >= 2 and array.shape[:2] == (agents, repeats):
                kind = "agent"
            else:
                kind = "array" if isinstance(value, np.ndarray) else "number"
                array = np.broadcast_to(array, (agents, *array.shape))
            state[f"{index}/{kind}/{name}"] = array
    return state


def restore(loop: Loop, key: str, array: np.ndarray) -> None:
    if key == "mass":
        assert loop.exchange.mass is not None
        loop.exchange.mass[...] = array
        return
    index, kind, name = key.split("/")
    value = array if kind == "agent" else array[0].copy() if kind == "array" else array[0].item()
    setattr(loop.lanes[int(index)].method, name, value)

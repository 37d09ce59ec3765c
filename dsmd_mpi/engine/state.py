"""The state of the loop as named arrays, which any rank count can take up.

An array's first axis runs over this rank's agents, or over their rows or their arcs.
"""

from collections import deque
from numbers import Number

import numpy as np

from dsmd_mpi.core.arrays import Indices
from dsmd_mpi.core.errors import InputError
from dsmd_mpi.engine.loop import Loop
from dsmd_mpi.methods import PrimalDual


def capture(loop: Loop) -> dict[str, np.ndarray]:
    """A lane's names are `<lane>/<kind>/<attribute>`. Values without an agent axis get one."""
    agents, repeats, _ = loop.batch.shape
    state = dict(loop.exchange.state())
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
            if isinstance(lane.method, PrimalDual) and name in PrimalDual.duals:
                kind, array = "row", array.T
            elif array.ndim >= 2 and array.shape[:2] == (agents, repeats):
                kind = "agent"
            else:
                kind = "array" if isinstance(value, np.ndarray) else "number"
                array = np.broadcast_to(array, (agents, *array.shape))
            state[f"{index}/{kind}/{name}"] = array
    return state


def items_of_agents(loop: Loop, key: str) -> Indices | None:
    """How many places along an array's first axis each agent has; None for one each."""
    if "/arc/" in key:
        return loop.exchange.arcs_of_agents
    if "/row/" in key:
        method = loop.lanes[int(key.partition("/")[0])].method
        assert isinstance(method, PrimalDual)
        return method.local.learning.counts
    return None


def restore(loop: Loop, key: str, array: np.ndarray) -> None:
    if key in (own := loop.exchange.state()):
        own[key][...] = array
        return
    index, kind, name = key.split("/")
    if kind == "row":
        array = np.ascontiguousarray(array.T)
    value = array[0].item() if kind == "number" else array[0].copy() if kind == "array" else array
    setattr(loop.lanes[int(index)].method, name, value)

"""How the parts of a run declare what a checkpoint must keep."""

from collections.abc import Mapping
from enum import Enum
from types import MappingProxyType


class Axis(Enum):
    """What an attribute runs over, which tells a checkpoint how to deal it out to the ranks.

    - `AGENT`: its first axis runs over this rank's agents.
    - `ROW`: its last axis runs over their rows of data.
    - `COMMON`: it is a number or an array that this rank's agents share.
    - `UNSAVED`: it is a constant or a cache, and is not stored.

    Example:
        >>> class Counting(Method):
        ...     state = declared(visits=Axis.ROW)
        >>> Counting.state["visits"]
        <Axis.ROW: 'row'>
    """

    AGENT = "agent"
    ROW = "row"
    COMMON = "common"
    UNSAVED = "unsaved"


State = Mapping[str, Axis]


def declared(agent: str = "", common: str = "", **axes: Axis) -> State:
    """The `state` of a class.

    Args:
        agent: The names of attributes whose first axis runs over the agents, with spaces between.
        common: The same for those that the agents share.
        axes: Other attributes, each with its `Axis`.

    Example:
        >>> sorted(declared("total mean", common="length"))
        ['length', 'mean', 'total']
    """
    names = dict.fromkeys(agent.split(), Axis.AGENT) | dict.fromkeys(common.split(), Axis.COMMON)
    return MappingProxyType(names | axes)


def state_of(part: object) -> dict[str, Axis]:
    """What the object's class and its parents declare."""
    found: dict[str, Axis] = {}
    for kind in reversed(type(part).__mro__):
        # A user's class may have an attribute of this name for some other purpose.
        if isinstance(own := vars(kind).get("state"), Mapping):
            found |= {name: axis for name, axis in own.items() if isinstance(axis, Axis)}
    return found

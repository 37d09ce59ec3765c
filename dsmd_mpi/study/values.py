"""The parsers of the options whose values are names or a user's own objects."""

import os
import re
from contextlib import suppress
from datetime import time, timedelta

import numpy as np

from dsmd_mpi.core.durations import TIME_UNITS, Seconds
from dsmd_mpi.core.errors import InputError, unknown
from dsmd_mpi.core.trees import as_array
from dsmd_mpi.costs.losses import LOSSES, Loss
from dsmd_mpi.geometry.catalogue import SET_NAMES
from dsmd_mpi.geometry.mirrors import MIRRORS, MirrorMap
from dsmd_mpi.geometry.sets import ConvexSet
from dsmd_mpi.methods import METHODS, Method
from dsmd_mpi.methods.base import STEP_RULES
from dsmd_mpi.methods.configuring import as_a_class
from dsmd_mpi.methods.loading import names_code
from dsmd_mpi.network.catalogue import GRAPH_NAMES, GRAPH_ROLES, GivenGraph
from dsmd_mpi.network.schedules import LinkSchedule
from dsmd_mpi.study.options import choice, number, text, whole

#: The value of --present that takes the agents' stays from a contact trace.
CONTACTS = "contacts"
positive = number(0, above=True)
bound = number(finite=False)
convex_set = choice("set", SET_NAMES, lambda value: _is_instance(value, ConvexSet))
mirror = choice("mirror map", MIRRORS, lambda value: _is_instance(value, MirrorMap))


def method(value: object) -> object:
    if isinstance(value, Method):
        raise InputError(as_a_class(type(value)))
    if names_code(value):  # each rank imports it later, under the guard
        return value
    return choice("method", METHODS, lambda x: isinstance(x, type) and issubclass(x, Method))(value)


def _is_instance(value: object, kind: type) -> bool:
    if isinstance(value, type) and issubclass(value, kind):
        raise InputError(f"pass an instance, {value.__name__}(), and not the class")
    return isinstance(value, kind)


def loss(value: object) -> object:
    own = value() if isinstance(value, type) and issubclass(value, Loss) else value
    return choice("loss", ("sensor", *LOSSES), lambda value: isinstance(value, Loss))(own)


def dim(value: object) -> object:
    return tuple(map(whole(1), value)) if isinstance(value, tuple | list) else whole(1)(value)


def step(value: object) -> object:
    if callable(value) or (isinstance(value, str) and value in STEP_RULES):
        return value
    try:
        return positive(value)
    except InputError:
        raise InputError(f"must be 1/t, 1/sqrt(t) or a positive number, not {value!r}") from None


def links(value: object) -> object:
    if isinstance(value, LinkSchedule) or (isinstance(value, str) and value in ("half", "all")):
        return value
    try:
        return number(0, 1, above=True)(value)
    except InputError:
        raise InputError(f"must be half, all or a probability in (0, 1], not {value!r}") from None


def graph(value: object) -> object:
    if hasattr(value, "is_directed"):  # a networkx graph, told apart without importing networkx
        return value
    if isinstance(value, GivenGraph):
        return value
    if hasattr(value, "columns") or hasattr(value, "tocoo"):
        return GivenGraph(value)
    if isinstance(value, list | tuple) and value and all(hasattr(x, "is_directed") for x in value):
        return GivenGraph(list(value))
    if isinstance(value, list | tuple | np.ndarray):
        if (array := as_array(value)) is None or np.iscomplexobj(array):
            raise InputError("must be a name, a file, a data frame, an array or networkx graphs")
        return GivenGraph(value if isinstance(value, np.ndarray) else array)
    name = text(value).lower().replace("_", "-").replace(" ", "-")
    name = name.translate(str.maketrans("őöé–", "ooe-"))
    return name if name in GRAPH_NAMES else text(value)


class GivenTable:
    """An array or a data frame for `present`, which must not be compared entry by entry."""

    def __init__(self, table: object) -> None:
        self.table = table


def present(value: object) -> object:
    if callable(value) or isinstance(value, GivenTable):
        return value
    if hasattr(value, "columns") and np.asarray(value).dtype != bool:
        return GivenTable(value)
    if isinstance(value, str | os.PathLike):
        return CONTACTS if text(value).lower() == CONTACTS else text(value)
    with suppress(ValueError):  # rows of different lengths
        if (array := np.array(value)).ndim and array.dtype.kind in "biuf":
            return GivenTable(array)
    raise InputError(
        "must be a function of (agent, t), truth values (round, agent), a table, or contacts"
    )


def slot(value: object) -> float:
    """`Seconds`, if it has a unit."""
    units = TIME_UNITS | {"sec": 1, "m": 60}
    pattern = rf"([\d.e+-]+) ?({'|'.join(units)})"
    if isinstance(value, str) and (found := re.fullmatch(pattern, value)):
        return Seconds(positive(found[1]) * units[found[2]])
    try:
        length = seconds(value)
    except InputError:
        raise InputError(
            f"must be a positive length such as 20, 20s, 10min or 1h, not {value!r}"
        ) from None
    has_unit = isinstance(value, Seconds | timedelta) or ":" in str(value)
    return Seconds(length) if has_unit else length


def graph_column(value: object) -> str:
    role, _, column = (part.strip() for part in str(value).partition("="))
    role = {"start": "time"}.get(role.lower(), role.lower())
    if not column:
        raise InputError(f"takes ROLE=COLUMN, such as source=0, and not {value!r}")
    if role not in GRAPH_ROLES:
        raise unknown("role", role, GRAPH_ROLES)
    return f"{role}={column}"


def seconds(value: object) -> float:
    """Schedulers differ on what 1:30 means, so a clock time needs all three parts."""
    if isinstance(value, timedelta):
        return positive(value.total_seconds())
    if not isinstance(value, str | time) or ":" not in str(value):
        return positive(value)
    found = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):([0-5]\d):([0-5]\d)", str(value))
    if not found:
        raise InputError(f"must be seconds or HH:MM:SS, not {value!r}")
    days, hours, minutes, rest = (int(part or 0) for part in found.groups())
    return positive(((days * 24 + hours) * 60 + minutes) * 60 + rest)


def penalty(value: object) -> object:
    return "cv" if isinstance(value, str) and value.lower() == "cv" else number(0)(value)

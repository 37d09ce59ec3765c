"""Turns the option `present` into one table that all ranks share."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from dsmd_mpi.core.arrays import Indices, Mask
from dsmd_mpi.core.errors import InputError, RunError, counted, some
from dsmd_mpi.core.facts import NetworkFacts
from dsmd_mpi.core.limits import pause
from dsmd_mpi.core.notes import Message
from dsmd_mpi.core.presence import Presence, require_room
from dsmd_mpi.engine.resolving import ResolvedStudy
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.study.values import CONTACTS, GivenTable

if TYPE_CHECKING:
    from dsmd_mpi.engine.network_plan import Plan
    from dsmd_mpi.network.graph import Network

#: A function's answers are checked, and a signal is heeded, after about this many calls.
CALLS_AT_ONCE = 2**16


def plan_presence(
    team: Team, resolved: ResolvedStudy, plan: "Plan", facts: NetworkFacts
) -> tuple[Presence, list[Message]]:
    """Collective. Only rank 0 has the `plan`."""
    given, agents, last = resolved.study.present, resolved.network.agents, resolved.job.iterations
    with team.together():
        if facts["directed"]:
            raise InputError(
                f"--present needs two-way links, and {facts['name']} has one-way ones: a leaver "
                "would take its share of push-sum's mass along"
            )
        own = _of_function(given, agents, last) if callable(given) else None
    presence, messages = team.broadcast(team.on_root(lambda: _on_root(resolved, plan, own)))
    with team.together():
        if own and (found := own.first_difference(presence)):
            raise InputError(
                f"present({found[1]}, {found[0]}) differs between ranks 0 and {team.rank}. It must "
                "depend only on the agent and the round"
            )
    return presence, messages


def _on_root(
    resolved: ResolvedStudy, plan: "Plan", of_function: Presence | None
) -> tuple[Presence, list[Message]]:
    given, agents, last = resolved.study.present, resolved.network.agents, resolved.job.iterations
    given = given.table if isinstance(given, GivenTable) else given
    messages = []
    if of_function:
        presence = of_function
    elif isinstance(given, np.ndarray):
        presence = _of_array(given, agents, last)
    elif isinstance(given, str) and given == CONTACTS:
        stays = _stays_in_trace(plan.network, resolved.network.gossip, last)
        presence = Presence.of_stays(stays, agents, last)
    else:
        from dsmd_mpi.readers.stays import read_stays

        names = resolved.inputs.sites or plan.network.names or []
        stays = read_stays(given, resolved.network.dialect, agents, names)
        presence = Presence.of_stays(stays, agents, last)
        messages = _on_absentees(presence, stays, names, last)
    if not presence.counts.any():
        raise InputError(
            f"--present has nobody present in any of the {counted(last, 'round')}. It counts "
            "rounds from 1, and not times"
        )
    return presence, [Message("input", _in_words(presence, last)), *messages]


def _on_absentees(
    presence: Presence, stays: Indices, names: Sequence[str], last: int
) -> list[Message]:
    """Warnings of the agents that a table of stays never lets in."""
    never = np.flatnonzero(~presence.table.any(axis=0))
    late = stays[stays[:, 1] > last, 0]
    causes = {
        "has no row for agent {}. A row with join and leave empty keeps an agent present, and "
        "one with no row never is": np.setdiff1d(never, stays[:, 0]),
        f"lets agent {{}} join only after the last round, {last:,}. Its join and leave count "
        "rounds": np.intersect1d(never, late),
    }
    return [
        Message("warning", "--present " + cause.format(some(names[k] if names else k for k in ks)))
        for cause, ks in causes.items()
        if len(ks)
    ]


def _in_words(presence: Presence, last: int) -> str:
    fewest, most = presence.counts.min(), presence.counts.max()
    number = counted(most, "agent") if fewest == most else f"{fewest:,} to {most:,} agents"
    changes = counted(len(presence.starts) - 1, "change")
    return f"present: {number} at a time, with {changes}; {presence.count(last):,} at the end"


def _as_truths(values: object, shape: tuple[int, ...]) -> Mask | None:
    """None unless they are truth values, or 0 and 1, in this shape."""
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    if array.shape != shape or array.dtype.kind not in "biuf":
        return None
    return array if array.dtype == bool else array != 0 if np.isin(array, (0, 1)).all() else None


def _of_array(given: np.ndarray, agents: int, last: int) -> Presence:
    if given.ndim != 2 or given.shape[1] != agents or not len(given):
        raise InputError(
            f"present has the shape {given.shape}, where (round, agent) is (any, {agents})"
        )
    rows = given[:last]
    require_room(rows.size, "rounds")
    if (table := _as_truths(rows, rows.shape)) is None:
        raise InputError(
            "present must hold truth values (round, agent). Rows of agent, join and leave go "
            "into a file or a data frame with those columns"
        )
    return Presence(np.arange(1, len(table) + 1), table)


def _with_agent_first(function: Callable[[int, int], object]) -> Callable[[int, int], object]:
    """The names of its parameters may show that it takes the round first."""
    with suppress(ValueError):  # it has no signature, or fewer than two parameters
        first, second = list(inspect.signature(function).parameters)[:2]
        if first in ("t", "round") or second == "agent":
            return lambda agent, t: function(t, agent)
    return function


def _of_function(function: Callable[[int, int], object], agents: int, last: int) -> Presence:
    """All rounds are asked now, so that a fault costs no work."""
    require_room(agents * last, "rounds", " for a function. Give an array, or a file of stays")
    table, step = np.empty((last, agents), bool), max(1, CALLS_AT_ONCE // agents)
    everyone, function = range(agents), _with_agent_first(function)
    for first in range(1, last + 1, step):
        pause()
        rounds, answers = range(first, min(first + step, last + 1)), list[object]()
        try:
            for t in rounds:
                for agent in everyone:
                    answers.append(function(agent, t))
        except Exception as error:
            raise RunError(f"present({agent}, {t}) raised {error!r}") from error
        if (truths := _as_truths(answers, (len(answers),))) is None:
            place = next(k for k, x in enumerate(answers) if _as_truths(x, ()) is None)
            raise InputError(
                f"present({place % agents}, {first + place // agents}) must return True or False, "
                f"and not {answers[place]!r:.80}"
            )
        table[first - 1 : rounds[-1]] = truths.reshape(-1, agents)
    return Presence(np.arange(1, last + 1), table)


def _stays_in_trace(network: "Network", gossip: int, last: int) -> Indices:
    """From each agent's first contact to its last, in every pass through the trace."""
    if not network.slot and (network.phases.period == 1 or gossip > 1):
        raise InputError(f"--present contacts needs a contact trace, and {network.name} is none")
    slots = network.phases.period // gossip
    exchange, agent = divmod(network.turns()[0], network.agents)
    joins, leaves = np.full(network.agents, slots + 1), np.zeros(network.agents, np.intp)
    np.minimum.at(joins, agent, exchange // gossip + 1)
    np.maximum.at(leaves, agent, exchange // gossip + 2)
    once = np.column_stack([np.arange(network.agents), joins, leaves])[joins < leaves]
    require_room(network.agents * -(-last // slots), "passes through the trace")
    shifts = np.arange(0, last, slots)[:, None, None] * np.array([0, 1, 1])
    return (once + shifts).reshape(-1, 3)


def why_no_agreement(presence: Presence, network: "Network", t: int, last: int, gossip: int) -> str:
    """On rank 0: what keeps those present in round t from one answer, after a method's name."""
    from dsmd_mpi.network.parts import connected_parts, in_words

    here, since = presence.at(t), presence.since(t)
    if not here.any():
        return f"has nobody present from round {since:,} on, so its answer is of the round before"
    links = np.arange(len(network.source))
    if network.slot:
        period = network.phases.period
        exchanges = np.arange(min(period, (last + 1 - since) * gossip)) + (since - 1) * gossip
        links = np.unique(network.phases.only(exchanges % period).link)
    links = links[here[network.source[links]] & here[network.target[links]]]
    part = connected_parts(network.agents, network.source[links], network.target[links], False)
    agents = np.flatnonzero(here)
    part = np.unique(part[agents], return_inverse=True)[1]
    if not part.any():
        return ""
    parts = in_words(part, lambda place: network.name_of(int(agents[place])))
    return (
        f"has no common answer, as those present from round {since:,} on cannot reach each "
        f"other. They form {parts}"
    )

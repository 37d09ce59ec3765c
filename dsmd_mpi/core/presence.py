"""Who is present in which round."""

from bisect import bisect_right

import numpy as np

from dsmd_mpi.core.arrays import Indices, Mask, checksum
from dsmd_mpi.core.errors import InputError

#: The most truth values in a table of presence, and the most calls of a user's function for it.
MOST_ENTRIES = 10**8
#: The round in which an agent that stays to the end is said to leave.
NEVER = 2**62


def require_room(entries: int, what: str, way: str = "") -> None:
    if entries > MOST_ENTRIES:
        raise InputError(
            f"--present: agents times {what} are {entries:,}, over the limit of "
            f"{MOST_ENTRIES:,}{way}"
        )


class Presence:
    """All agents, in spells: runs of rounds in which nobody joins or leaves."""

    def __init__(self, starts: Indices, table: Mask) -> None:
        """Each row of `table` (row, agent) holds from its round in `starts`. The first is 1."""
        is_new = np.append(True, (table[1:] != table[:-1]).any(axis=1))
        #: (spell, agent)
        self.table = table[is_new]
        self._starts = starts[is_new]
        #: Each spell's first round, as a list, in which one round is found fastest.
        self.starts: list[int] = self._starts.tolist()
        self.counts: Indices = self.table.sum(axis=1)
        self._rounds_before = np.append(0, np.cumsum(self.counts[:-1] * np.diff(self._starts)))

    @classmethod
    def of_all(cls, agents: int) -> "Presence":
        return cls(np.ones(1, np.intp), np.ones((1, agents), bool))

    @classmethod
    def of_stays(cls, stays: Indices, agents: int, last: int = NEVER - 1) -> "Presence":
        """From rows of (agent, join, leave), which may overlap, up to round `last`."""
        agent, ends = stays[:, 0], np.maximum(stays[:, 1:], 1)
        starts = np.union1d(1, ends[ends <= last])
        require_room(len(starts) * agents, "changes")
        changes = np.zeros((len(starts) + 1, agents), np.int32)
        for rounds, sign in zip(ends.T, (1, -1), strict=True):
            np.add.at(changes, (starts.searchsorted(rounds), agent), sign)
        return cls(starts, np.cumsum(changes, axis=0, out=changes)[:-1] > 0)

    def stays(self) -> Indices:
        """Rows of (agent, join, leave), sorted. The agent is present in rounds [join, leave)."""
        changes = np.diff(self.table.T, axis=1, prepend=False, append=False)
        agent, spell = np.nonzero(changes)
        rounds = np.append(self.starts, NEVER)[spell].reshape(-1, 2)
        return np.column_stack([agent[::2], rounds])

    def until(self, last: int) -> "Presence":
        """Without the changes after that round."""
        spells = self.spell(last) + 1
        return Presence(self._starts[:spells], self.table[:spells])

    def checksum(self) -> int:
        return checksum(self._starts, self.table)

    def first_difference(self, other: "Presence") -> tuple[int, int] | None:
        """The earliest round in which the two differ, and an agent for which they do."""
        rounds = np.union1d(self.starts, other.starts)
        places = np.argwhere(self.during(rounds) != other.during(rounds))
        return (int(rounds[places[0, 0]]), int(places[0, 1])) if len(places) else None

    def spell(self, t: int) -> int:
        return max(0, bisect_right(self.starts, t) - 1)

    def at(self, t: int) -> Mask:
        return self.table[self.spell(t)]

    def during(self, rounds: Indices, agents: Indices | None = None) -> Mask:
        """(round, agent), for all agents or for these."""
        spells = self._starts.searchsorted(rounds, "right") - 1
        return self.table[spells] if agents is None else self.table[np.ix_(spells, agents)]

    def count(self, t: int) -> int:
        return int(self.counts[self.spell(t)])

    def since(self, t: int) -> int:
        """The first round of t's spell."""
        return self.starts[self.spell(t)]

    def latest(self, t: int) -> int:
        """The last round up to t in which anybody is present; if there is none, the first such."""
        spell = self.spell(t)
        if self.counts[spell]:
            return t
        # Two spells in a row cannot both be empty.
        return self.starts[spell] - 1 if spell else self.starts[1]

    def agent_rounds(self, t: int) -> int:
        """The number of agents present, summed over the rounds up to t."""
        spell = self.spell(t)
        return int(self._rounds_before[spell]) + self.count(t) * (t + 1 - self.starts[spell])


class Attendance:
    """One rank's agents in the round that it has reached. Without `presence`, nobody ever leaves.

    An index into this rank's agents is a slice if it takes them all, so that it copies nothing.
    """

    def __init__(self, agents: Indices, count: int, presence: Presence | None = None) -> None:
        self.is_open = presence is not None
        self.presence = presence or Presence.of_all(count)
        self._table = self.presence.table[:, agents]
        self.spell = -1
        self.move_to(1)

    def move_to(self, t: int) -> None:
        starts, spell = self.presence.starts, self.presence.spell(t)
        if spell != self.spell:
            self.spell, self.since = spell, starts[spell]
            self.until = starts[spell + 1] - 1 if spell + 1 < len(starts) else NEVER
            #: Of all agents, and of this rank's.
            self.count, self.here = self.presence.counts.item(spell), self._table[spell]
            self.absent: Indices = (~self.here).nonzero()[0]

    def at(self, t: int) -> Mask:
        return self._table[self.presence.spell(t)]

    @property
    def present(self) -> Mask | slice:
        return self.here if len(self.absent) else slice(None)

    def counted(self, t: int) -> Mask | slice:
        """Those whose mean is the answer after round t. A round with nobody changes nothing."""
        here = self.at(self.presence.latest(t))
        return slice(None) if here.all() else here

    def counted_in_all(self, t: int) -> int:
        return self.presence.count(self.presence.latest(t))

    def first_rounds(self) -> Indices:
        """For each of this rank's agents: when it is first present, or 0 if never."""
        own = self._table
        return np.where(own.any(axis=0), np.array(self.presence.starts)[own.argmax(axis=0)], 0)

"""Runs the rounds of methods that own theirs, and serves what they ask for.

A rank whose generator has died cannot know the next request. So the ranks vote before each one, on
whether any has failed and whether all ask for the same.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dsmd_mpi.core.arrays import Array
from dsmd_mpi.core.errors import DsmdError, InputError, RunError
from dsmd_mpi.costs.objective import Batch
from dsmd_mpi.engine.cost import Cost
from dsmd_mpi.engine.gossip import gossip
from dsmd_mpi.engine.lanes import ELSEWHERE, FAILED, OVERFLOWED, SOUND, Lane
from dsmd_mpi.engine.messages import (
    END,
    Signature,
    as_numbers,
    as_reals,
    checked_bits,
    doubles_in,
    like,
    signature_of,
)
from dsmd_mpi.methods.requests import Inbox, Mix, Neighbours, Request, Sum
from dsmd_mpi.network.exchange import Exchange
from dsmd_mpi.network.neighbours import Neighbourhood
from dsmd_mpi.runtime import memory
from dsmd_mpi.runtime.crash import explain
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.runtime.waiting import waiting

#: Exchanges that a lane keeps ready, one for each layout of its `Mix`.
KEPT_LAYOUTS = 8


class Message(NamedTuple):
    """A request, once it is checked."""

    signature: Signature
    arrays: list[np.ndarray]
    #: (agent, repeat), if the method has stated them.
    bits: Array | None = None


#: A lane's exchanges by the hash of their `Mix`, each with the doubles that one row counts for.
Exchanges = dict[int, tuple[Exchange, float]]
NO_MESSAGE = Message(END, [])


class OwnRounds:
    """Runs the `round` of each lane whose method has one."""

    def __init__(
        self,
        team: Team,
        lanes: Sequence[Lane],
        batch: Batch,
        links: Exchange,
        new_exchange: Callable[[Sequence[int]], Exchange],
        neighbourhood: Neighbourhood,
        roots: Sequence[float],
        phases_wait: bool,
    ) -> None:
        """With `phases_wait`, a cycle of phases stands still while a method does not exchange."""
        self._phases_wait = phases_wait
        self._team, self._batch, self._links, self._roots = team, batch, links, roots
        self._new_exchange, self._neighbourhood = new_exchange, neighbourhood
        self._own: list[tuple[Lane, Cost, Exchanges]] = [(x, Cost(x, batch), {}) for x in lanes]
        self._votes = np.zeros(3, np.int64)
        #: The requests that have passed the checks, by their kind, shapes and types.
        self._known: dict[tuple, Signature] = {}
        #: Whether all ranks know that one has failed, so that nobody votes any more.
        self._is_over = False
        self._widest_inbox = 0.0
        for lane in lanes:
            lane.counts = np.zeros((len(batch.agents), 2))
            lane.stated_bits = np.zeros((len(batch.agents), batch.levels // batch.models))
            if links.mass is not None:
                lane.mass = np.ones_like(links.mass)

    def run(self, t: int, noise: Array | None, closes: bool) -> None:
        """Collective. With `closes`, other collectives may follow, so the round ends with a vote.

        Otherwise the next vote shows as well that a rank has asked for more, or for less.
        """
        for lane, cost, exchanges in self._own:
            if not (self._is_over or lane.is_stopped or lane.overflow):
                cost.t, cost.noise = t, noise
                self._round(lane, cost, exchanges, closes)
            if closes:
                self._count(lane, cost, exchanges)

    def _count(self, lane: Lane, cost: Cost, exchanges: Exchanges) -> None:
        """Bring the lane's counts up to date."""
        lane.counts[0, 0] += cost.calls
        cost.calls = 0
        for exchange, doubles in exchanges.values():
            lane.counts[0, 1] += exchange.arrivals * doubles
            exchange.arrivals = 0

    def _round(self, lane: Lane, cost: Cost, exchanges: Exchanges, closes: bool) -> None:
        team, t, steps, reply = self._team, cost.t, None, None
        served: list[type[Request] | None] = []
        while True:
            message, state = NO_MESSAGE, SOUND if team.failure is None else FAILED
            try:
                if not state:
                    steps = steps or lane.method.round(cost, t)  # type: ignore[attr-defined]
                    try:
                        request = steps.send(reply)
                    except StopIteration:
                        lane.require_iterate(self._batch.shape, "round")
                    else:
                        message = self._checked(lane, request, Mix in served)
            except (Exception, SystemExit) as error:
                state = OVERFLOWED if lane.is_overflow(error, t) else FAILED
                if state == FAILED:
                    team.hold(self._blamed(lane, t, error))
            if message is NO_MESSAGE and not (state or closes):
                break
            agreed = self._agreed(lane, t, message, state)
            if agreed is NO_MESSAGE:
                break
            served.append(agreed.signature.kind)
            reply = self._serve(lane, cost, agreed, exchanges)
        if self._phases_wait and Mix not in served and Neighbours not in served:
            lane.silent_rounds += 1

    def _blamed(self, lane: Lane, t: int, error: BaseException) -> DsmdError:
        if isinstance(error, InputError):
            return InputError(f"{lane}, in round {t}: {error}")
        blamed = RunError(f"{lane}, in round {t}: {explain(error, self._team.rank)}")
        blamed.__cause__ = error
        return blamed

    def _checked(self, lane: Lane, request: object, has_mixed: bool) -> Message:
        if not isinstance(request, Request) or not request.arrays:
            raise InputError("round must yield Mix, Sum or Neighbours, with at least one array")
        kind = type(request)
        if kind is Mix and has_mixed and lane.conditions.network["push_sum"]:
            raise InputError(
                "on one-way links a second Mix in a round would spend push-sum's mass twice. Put "
                "all arrays into one Mix, or use Neighbours"
            )
        if kind is Neighbours and len(self._roots) > 1:
            raise InputError("Neighbours makes one exchange, and does not go with --gossip")
        bits = getattr(request, "bits", None)
        if bits is not None:
            bits = checked_bits(bits, self._batch.shape)
        return self._message(lane, kind, list(map(as_numbers, request.arrays)), bits)

    def _message(
        self, lane: Lane, kind: type[Request], arrays: list[np.ndarray], bits: Array | None
    ) -> Message:
        key = kind, bits is None, *[(x.shape, x.dtype) for x in arrays]
        if (known := self._known.get(key)) is None:
            if len(self._known) > 256:
                self._known.clear()
            known = self._known[key] = signature_of(
                kind, arrays, bits is not None, self._batch.shape, lane.conditions.network
            )
        return Message(known, arrays, bits)

    def _agreed(self, lane: Lane, t: int, message: Message, state: int) -> Message:
        """Collective. The message to serve, or none if the round cannot go on."""
        team, votes, is_same = self._team, self._votes, True
        if team.size > 1:
            code = message.signature.code | (t % 2**30) << 32
            votes[0], votes[1], votes[2] = state, code, -code
            team.reduce_in_place(votes)
            state, highest, lowest = votes.tolist()
            is_same = highest == -lowest
        if state == OVERFLOWED:
            lane.overflow = lane.overflow or ELSEWHERE
        self._is_over = state == FAILED
        if state != SOUND:
            return NO_MESSAGE
        return message if is_same else self._reconciled(lane, t, message)

    def _reconciled(self, lane: Lane, t: int, message: Message) -> Message:
        """Collective. Promotes arrays that differ only in type. Other differences are errors."""
        team, (signature, arrays, bits) = self._team, message
        with waiting:
            everyone = team.comm.allgather(((t, signature.words), [x.dtype for x in arrays]))
        wishes, types = zip(*everyone, strict=True)
        if len(set(wishes)) == 1 and signature.kind:
            common = [np.result_type(*own) for own in zip(*types, strict=True)]
            arrays = [x.astype(own) for x, own in zip(arrays, common, strict=True)]
            return self._message(lane, signature.kind, arrays, bits)
        first = min(range(team.size), key=wishes.__getitem__)
        other = next(k for k, wish in enumerate(wishes) if wish != wishes[first])
        theirs = wishes[other][1] if wishes[other][0] == wishes[first][0] else END.words
        cause = f"rank {first} asks for {wishes[first][1]}, but rank {other} for {theirs}"
        team.hold(
            RunError(
                f"{lane}, in round {wishes[first][0]}: {cause}. All ranks must yield alike, so "
                "draw any coin from self.common_rng(t)"
            )
        )
        self._is_over = True
        return NO_MESSAGE

    def _serve(self, lane: Lane, cost: Cost, message: Message, exchanges: Exchanges) -> object:
        """Collective."""
        kind, count = message.signature.kind, len(self._roots)
        if kind is Sum:
            return self._sum(lane, message.arrays)
        first, lag = (cost.t - 1) * count + 1, lane.silent_rounds * count
        if message.bits is not None:
            self._count_bits(lane, message.bits, range(first, first + count), lag)
        if kind is Neighbours:
            return self._inbox(lane, message, first, lag)
        reals = as_reals(message.arrays)
        if message.signature.code not in exchanges:
            if len(exchanges) == KEPT_LAYOUTS:
                self._count(lane, cost, exchanges)
                exchanges.clear()
            doubles = doubles_in(message.arrays) * self._batch.models + (lane.mass is not None)
            exchanges[message.signature.code] = (
                self._new_exchange([x.shape[-1] for x in reals]),
                doubles if message.bits is None else 0.0,
            )
        exchange = exchanges[message.signature.code][0]
        exchange.mass, exchange.lag = lane.mass, lag
        exchange.post(reals, first)
        mixed = exchange.collect()
        if count > 1:
            mixed = gossip(exchange, reals, mixed, first, self._roots)
        if lane.mass is not None:
            lane.method.mass = lane.mass.copy()
        return like(mixed, message.arrays)

    def _count_bits(self, lane: Lane, bits: Array, numbers: range, lag: int) -> None:
        """Each sender keeps its own count, so that the rounding is alike on any rank count."""
        batch = self._batch
        links = sum(self._neighbourhood.listeners(self._links, number, lag) for number in numbers)
        of_repeats = bits.reshape(len(bits), batch.realizations, -1, batch.models)
        lane.stated_bits += (of_repeats.sum(axis=3) * np.expand_dims(links, 2)).sum(axis=1)

    def _sum(self, lane: Lane, arrays: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        reals = as_reals(arrays)
        joined = np.concatenate(reals, axis=-1)
        total = self._team.sum_over_agents(
            joined[lane.conditions.attendance.present], lane.method.setting.agents
        )
        lane.summed += doubles_in(arrays) * joined.shape[1]
        return like(np.split(total, np.cumsum([x.shape[-1] for x in reals[:-1]]), axis=-1), arrays)

    def _inbox(self, lane: Lane, message: Message, number: int, lag: int) -> Inbox:
        arrays, doubles = message.arrays, doubles_in(message.arrays)
        # Every agent's inbox is as wide as the largest degree, which a hub sets.
        if doubles > self._widest_inbox:
            self._widest_inbox = doubles
            widths = [math.ceil(doubles_in([x])) for x in arrays]
            memory.require(
                self._team, self._neighbourhood.inbox_bytes(self._batch.shape[1], widths)
            )
        inbox, rows = self._neighbourhood.exchange(self._links, arrays, number, lag)
        inbox.present = self._neighbourhood.present(lane.conditions.attendance)
        if message.bits is None:
            lane.counts[0, 1] += rows * doubles * self._batch.models
        return inbox

"""The collectives of a record, for many named arrays at once. None of them blocks."""

import pickle
from collections.abc import Generator, Sequence
from itertools import accumulate
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from dsmd_mpi.core.arrays import Array, Indices, sum_of
from dsmd_mpi.core.summing import Summing
from dsmd_mpi.runtime.team import Team

T = TypeVar("T")
#: A pending collective that ends with a result.
PendingResult = Generator[MPI.Request, None, T]


def _parts(flat: Array, like: Sequence[np.ndarray]) -> list[Array]:
    """The last axis of `flat` cut into arrays of these shapes."""
    ends = accumulate(x.size for x in like)
    return [
        flat[..., end - x.size : end].reshape((*flat.shape[:-1], *x.shape))
        for x, end in zip(like, ends, strict=True)
    ]


def averaging(
    team: Team, arrays: Sequence[Array], agents: Sequence[int]
) -> PendingResult[list[Array]]:
    """The mean of each array (agent, repeat, coordinate), which has that many `agents` in all."""
    means = np.empty((len(arrays), *arrays[0].shape[1:]))
    for x, total in zip(arrays, means, strict=True):
        total[...] = sum_of(x)
    yield from team.summing(means)
    means /= np.reshape(agents, (-1, 1, 1))
    return list(means)


def any_failure(team: Team) -> PendingResult[bool]:
    failed = np.array([team.failure is not None], np.int64)
    yield from team.voting(failed)
    return bool(failed[0])


def in_step(team: Team, works: Sequence[Summing[T]]) -> PendingResult[list[T | None]]:
    """Run these generators side by side, with one reduction a stage. An error is held."""
    results: list[T | None] = [None] * len(works)
    totals: dict[int, tuple | None] = dict.fromkeys(range(len(works)))
    while totals:
        shares = {}
        with team.holding_errors():
            for k, total in totals.items():
                try:
                    shares[k] = works[k].send(total)
                except StopIteration as end:
                    results[k] = end.value
        if (yield from any_failure(team)) or not shares:
            return results
        arrays = [np.asarray(x, float) for share in shares.values() for x in share]
        flat = np.concatenate([x.ravel() for x in arrays])
        yield from team.summing(flat)
        parts = iter(_parts(flat, arrays))
        totals = {k: type(share)(*(next(parts) for _ in share)) for k, share in shares.items()}
    return results


def collecting(
    team: Team, members: list[Indices], of_rank: Sequence[Array], of_agents: Array
) -> PendingResult[tuple[list[Array], Array]]:
    """On rank 0: `of_rank` with a first axis for the ranks, and all agents' `of_agents`."""
    head = sum(x.size for x in of_rank)
    own = np.concatenate([x.ravel() for x in (*of_rank, of_agents)], dtype=float)
    sizes = [head + len(agents) * of_agents[0].size for agents in members]
    everyone = np.empty(sum(sizes))
    yield from team.gathering(own, everyone, sizes)
    if not team.is_root:
        return [], of_agents
    pieces = np.split(everyone, np.cumsum(sizes[:-1], dtype=int))
    whole = np.empty((sum(map(len, members)), *of_agents.shape[1:]))
    for agents, piece in zip(members, pieces, strict=True):
        whole[agents] = piece[head:].reshape(-1, *of_agents.shape[1:])
    return _parts(np.array([piece[:head] for piece in pieces]), of_rank), whole


def sharing(team: Team, value: T, with_all: bool) -> PendingResult[list[T]]:
    """Every rank's value: on all ranks, or only on rank 0. A value of None costs no message."""
    own = np.frombuffer(b"" if value is None else pickle.dumps(value), np.uint8)
    sizes = np.empty(team.size, np.int64)
    yield team.comm.Iallgather(np.array([own.size], np.int64), sizes)
    if not sizes.any():
        return []
    receives = with_all or team.is_root
    everyone = np.empty(sizes.sum() if receives else 0, np.uint8)
    if with_all:
        yield team.comm.Iallgatherv(own, [everyone, sizes.tolist()])
    else:
        yield team.comm.Igatherv(own, [everyone, sizes.tolist()] if receives else None)
    pieces = np.split(everyone, sizes.cumsum()[:-1]) if receives else []
    return [pickle.loads(piece.tobytes()) for piece in pieces if piece.size]

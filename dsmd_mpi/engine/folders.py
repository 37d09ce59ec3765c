"""What the ranks' output folders hold before a run. Their hosts need share no disk."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dsmd_mpi.core.errors import Changed, InputError, some
from dsmd_mpi.core.notes import show
from dsmd_mpi.runtime import launcher
from dsmd_mpi.runtime.team import Team
from dsmd_mpi.store import parts
from dsmd_mpi.store.names import CHECKPOINT
from dsmd_mpi.study.config import Study


class Holdings(NamedTuple):
    """What one rank sees."""

    place: str
    has_checkpoint: bool
    #: For each generation, the ranks whose parts are there.
    parts: dict[str, list[int]]


def survey(team: Team, output: str) -> list[Holdings]:
    """Collective. Every rank's, on rank 0."""
    folder = Path(output).expanduser()
    place = f"{launcher.host()}:{os.path.abspath(folder)}"
    return team.gather(Holdings(place, os.path.exists(folder / CHECKPOINT), parts.present(folder)))


def order_needed(everyone: list[Holdings], generation: str) -> str | None:
    """In words, if some rank's part is not in its own folder but in another's."""
    homes: dict[int, int] = {}
    for rank, own in enumerate(everyone):
        for writer in own.parts.get(generation, ()):
            if writer not in homes or writer == rank:
                homes[writer] = rank
    if all(writer == rank for writer, rank in homes.items()):
        return None
    moves = (
        f"rank {writer} on {everyone[rank].place} (now rank {rank})"
        for writer, rank in sorted(homes.items())
    )
    return f"The checkpoint needs the hosts in this order: {some(moves, 16)}"


@contextmanager
def resuming(team: Team, folder: Path, generation: str) -> Iterator[None]:
    """Collective. Adds to an InputError of all ranks where the checkpoint's parts lie."""
    try:
        yield
    except InputError as error:
        order = team.broadcast(order_needed(survey(team, str(folder)), generation))
        cause = f"{error}. {order}" if order and not isinstance(error, Changed) else error
        raise team.shared(type(error)(f"cannot resume: {cause}")) from None


def require_checkpoint_at_root(team: Team, study: Study) -> None:
    """Collective. A resumed run must not start again at round 1 while other hosts hold its work."""
    output, resumes, replaces = team.broadcast((study.output, study.resume, study.overwrite))
    if output is not None and resumes:
        everyone = survey(team, output)
        team.on_root(lambda: _require_no_work_elsewhere(everyone, replaces))


def _require_no_work_elsewhere(everyone: list[Holdings], replaces: bool) -> None:
    root = everyone[0]
    if root.has_checkpoint:
        return
    # Rank 0's own part with no checkpoint.h5 beside it is of a first checkpoint that was cut short.
    unfinished = {parts.lineage(name) for name, ranks in root.parts.items() if 0 in ranks}
    found = [
        name for own in everyone for name in own.parts if parts.lineage(name) not in unfinished
    ]
    holders = [own.place for own in everyone if own.has_checkpoint]
    if holders:
        way = f"Start rank 0 on {holders[0]}, which has it"
        way = next(filter(None, (order_needed(everyone, name) for name in found[::-1])), way)
    else:
        way = "Start rank 0 on the host that it had before"
    if found and (holders or not replaces):
        raise InputError(
            f"cannot resume: rank 0 finds no {CHECKPOINT} in {root.place}, but some ranks' parts "
            f"of one are there. {way}. Or start afresh, with --overwrite in place of --resume"
        )
    if holders:
        show(f"rank 0 finds no {CHECKPOINT}, so the run starts at round 1. {way}", "warning")

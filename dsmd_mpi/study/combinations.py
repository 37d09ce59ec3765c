"""Checks of options against each other."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from dsmd_mpi.core.errors import InputError, some
from dsmd_mpi.study.options import flag


class Circumstances(NamedTuple):
    """What a study has, of the things that some option depends on."""

    loss: bool
    rows: bool
    classes: bool
    generated: bool
    files: bool
    box: bool
    ball: bool
    gossip: bool
    random_graph: bool
    own_graph: bool
    takes_step: bool


def require_effect(changed: Collection[str], has: Circumstances) -> None:
    for names, applies, needs in (
        ("l2 batch target standardize intercept", has.loss, "--loss"),
        ("l1 tolerance test missing categorical", has.rows, "rows of data and a --loss"),
        ("positive", has.rows and has.classes, "--loss logistic or hinge"),
        ("spread support", has.generated, "generated data"),
        ("drop", has.files or has.rows, "--data"),
        ("header", has.files, "--data"),
        ("lower upper", has.box, "--set box"),
        ("set_radius", has.ball, "--set ball or l1-ball"),
        ("chebyshev", has.gossip, "--gossip"),
        ("degree", has.random_graph, "a random --graph"),
        ("link_values", has.own_graph, "a --graph of your own"),
        ("step", has.takes_step, "a --method that takes a step, such as dsmd"),
    ):
        for name in names.split():
            if name in changed and not applies:
                raise InputError(f"{flag(name)} has no effect without {needs}")


def require_distinct(name: str, values: Sequence[str]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{flag(name)} names {value} twice")
        seen.add(value)


def require_a_file_each(files: Sequence[str], agents: int, ranks: int) -> None:
    require_distinct("data", files)
    if agents != len(files) or ranks > len(files):
        others = f"--agents is {agents}" if agents != len(files) else f"there are {ranks} ranks"
        raise InputError(
            f"--data names {len(files)} files, one for each agent ({some(files, 3)}), but {others}"
        )

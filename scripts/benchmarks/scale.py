"""How time and memory grow. Memory is a rank's peak, less what it had with its libraries loaded."""

from typing import Any

import numpy as np

from benchmarks.measure import BOX, ask, show

MIB = 2**20


def _taking_turns(repeats: int, ranks: int, *studies: dict[str, Any]) -> list[dict[str, Any]]:
    turns = [[ask("whole_run", ranks, **study) for study in studies] for _ in range(repeats)]
    return [
        {key: np.array([answer[key] for answer in answers]) for key in answers[0]}
        for answers in zip(*turns, strict=True)
    ]


def agents(repeats: int) -> None:
    """1,000, 10,000 and 100,000 agents on 2 ranks, 5 realizations, 252 rounds."""
    sizes = 1000, 10_000, 100_000
    studies = (BOX | {"agents": m, "realizations": 5, "iterations": 252} for m in sizes)
    found = _taking_turns(repeats, 2, *studies)
    for m, own in zip(sizes, found, strict=True):
        show(f"{m:,}: a round, milliseconds", own["round"] * 1e3)
        show(f"{m:,}: set-up, seconds", own["set_up"])
        show(f"{m:,}: rank 0's memory, MiB", own["root_bytes"] / MIB)
    small, middle, large = found
    show("10,000 / 1,000: time", middle["round"] / small["round"], at_most=13)
    show("10,000 / 1,000: memory", middle["most_bytes"] / small["most_bytes"], at_most=13)
    show("100,000 / 10,000: set-up", large["set_up"] / middle["set_up"], at_most=13)
    show("100,000 / 10,000: memory", large["root_bytes"] / middle["root_bytes"], at_most=13)


def dimension(repeats: int) -> None:
    """d = 10^6 against 10^5 on 4 ranks, one realization, 124 rounds."""
    studies = (BOX | {"dim": d, "realizations": 1, "iterations": 124} for d in (10**5, 10**6))
    small, large = _taking_turns(repeats, 4, *studies)
    show("d = 10^5: a round, milliseconds", small["round"] * 1e3)
    show("d = 10^6: a round, milliseconds", large["round"] * 1e3)
    show("10^6 / 10^5: time", large["round"] / small["round"], at_most=13)
    show("d = 10^6: vectors of memory on the fullest rank", large["most_bytes"] / 8e6, at_most=20)

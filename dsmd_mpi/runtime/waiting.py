"""Whether this process is waiting for other ranks, and for how long it has in all."""

from time import perf_counter


class Waiting:
    """`with waiting:` around every call that blocks on another rank. Blocks may nest."""

    __slots__ = ("depth", "seconds", "since")

    def __init__(self) -> None:
        self.depth, self.seconds, self.since = 0, 0.0, 0.0

    def __enter__(self) -> None:
        if not self.depth:
            self.since = perf_counter()
        self.depth += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        if not self.depth:
            self.seconds += perf_counter() - self.since


waiting = Waiting()

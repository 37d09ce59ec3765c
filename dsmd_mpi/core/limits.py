"""The limits on a user's file, and the pauses in which a long read gives way to a signal."""

from collections.abc import Callable

from dsmd_mpi.core.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
#: Beyond `FREE_BYTES`, a file may unpack to at most this many times its size.
MAX_RATIO, FREE_BYTES = 400, 2**27
PIECE = 2**20
#: Characters in a line of text.
MAX_LINE = 2**26
#: Called between pieces of a long read. Whoever listens for signals makes it raise after one.
pauses: list[Callable[[], None]] = []


def pause() -> None:
    for heed in pauses:
        heed()


def require_unpacked_size(path: str, packed: int, unpacked: int, limit: int) -> None:
    if unpacked > limit:
        raise InputError(f"{path}: unpacks to over the limit of {limit:,} bytes for one file")
    if unpacked > max(FREE_BYTES, MAX_RATIO * packed):
        raise InputError(
            f"{path}: unpacks to over the limit of {MAX_RATIO} times its size. "
            "If you trust it, unpack it first"
        )

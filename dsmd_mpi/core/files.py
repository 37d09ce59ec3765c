"""Opens a user's file as bytes, unpacked if need be, within stated limits."""

import os
from collections.abc import Callable
from importlib import import_module
from typing import IO

from dsmd_mpi.core.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
#: Beyond `FREE_BYTES`, a file may unpack to at most this many times its size.
MAX_RATIO, FREE_BYTES = 400, 2**27
PIECE = 2**20
#: How each packed format starts.
PACKED = {
    "gzip": (b"\x1f\x8b",),
    "bzip2": tuple(b"BZh%d" % level for level in range(1, 10)),
    "xz": (b"\xfd7zXZ",),
    "zip": (b"PK\x03\x04",),
}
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


def first_bytes(path: str, limit: int = MAX_FILE_BYTES) -> bytes:
    """The start of a file, once it is known to be readable and of a size that can be handled."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path}: is not a regular file")
        if (size := os.path.getsize(path)) > limit:
            raise InputError(f"{path}: {size:,} bytes is over the limit of {limit:,} for one file")
        with open(path, "rb") as stream:
            return stream.read(4096)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def open_bytes(path: str, limit: int = MAX_FILE_BYTES) -> IO[bytes]:
    """A stream that can seek. A packed file is unpacked into a nameless temporary one."""
    head = first_bytes(path, limit)
    kind = next((name for name, marks in PACKED.items() if head.startswith(marks)), None)
    # Only now, as every rank would pay for importing the unpackers.
    unpacked = kind and import_module("dsmd_mpi.core.unpacking").unpack(path, kind, limit)
    return unpacked or open(path, "rb")

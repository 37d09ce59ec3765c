"""Opens a user's file as bytes, unpacked if need be, within stated limits."""

import os
from typing import IO

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.limits import MAX_FILE_BYTES

#: How each packed format starts.
PACKED = {
    "gzip": (b"\x1f\x8b",),
    "bzip2": tuple(b"BZh%d" % level for level in range(1, 10)),
    "xz": (b"\xfd7zXZ",),
    "zip": (b"PK\x03\x04",),
}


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
    unpacked = None
    if kind:
        from dsmd_mpi.core.unpacking import unpack  # or every rank would import the unpackers

        unpacked = unpack(path, kind, limit)
    return unpacked or open(path, "rb")

"""Opens a user's file as bytes, unpacked if need be, within stated limits."""

import bz2
import gzip
import lzma
import os
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from typing import IO

from dsmd_mpi.core.errors import InputError, some

MAX_FILE_BYTES = 4 * 2**30
#: Beyond `FREE_BYTES`, a file may unpack to at most this many times its size.
MAX_RATIO, FREE_BYTES = 400, 2**27
PIECE = 2**20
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


def _only_member(path: str) -> IO[bytes] | None:
    """None for a workbook or an .npz, which are formats of their own."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if not name.startswith("__MACOSX/")]
        if all(name.endswith(".npy") for name in names) or any(n[:3] == "xl/" for n in names):
            return None
        if len(names) > 1:
            raise InputError(f"{path}: holds several files ({some(names)}). Unpack the one to read")
        return archive.open(names[0])


_UNPACKERS: dict[tuple[bytes, ...], Callable[[str], object]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
    (b"PK\x03\x04",): _only_member,
}
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


def open_bytes(path: str, limit: int = MAX_FILE_BYTES) -> IO[bytes]:
    """A stream that can seek. A packed file is unpacked into a nameless temporary one."""
    head = first_bytes(path, limit)
    unpacker = next((way for marks, way in _UNPACKERS.items() if head.startswith(marks)), None)
    try:
        packed: IO[bytes] | None = unpacker and unpacker(path)  # type: ignore[assignment]
        return open(path, "rb") if packed is None else _unpack(path, packed, limit)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path}: is damaged or cut short, or cannot be unpacked ({error})"
        ) from None


def _unpack(path: str, packed: IO[bytes], limit: int) -> IO[bytes]:
    unpacked, size = tempfile.TemporaryFile(), os.path.getsize(path)  # noqa: SIM115
    try:
        with packed:
            while piece := packed.read(PIECE):
                unpacked.write(piece)
                require_unpacked_size(path, size, unpacked.tell(), limit)
                pause()
        unpacked.seek(0)
    except BaseException:
        unpacked.close()
        raise
    return unpacked

"""Unpacks gzip, bzip2, xz and zip files, counting their size on the way."""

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
from dsmd_mpi.core.limits import MAX_LINE, PIECE, pause, require_unpacked_size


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


_OPENERS: dict[str, Callable] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zip": _only_member,
}
#: The marks of the binary formats.
_WITHOUT_LINES = b"\x93NUMPY", b"\x89HDF", b"PAR1\x15", b"PK\x03\x04"
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)


def unpack(path: str, kind: str, limit: int) -> IO[bytes] | None:
    try:
        packed = _OPENERS[kind](path)
        return None if packed is None else _copy(path, packed, limit)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path}: is damaged or cut short, or cannot be unpacked ({error})"
        ) from None


def _copy(path: str, packed: IO[bytes], limit: int) -> IO[bytes]:
    unpacked, size = tempfile.TemporaryFile(), os.path.getsize(path)  # noqa: SIM115
    open_line, is_text = 0, True
    try:
        with packed:
            while piece := packed.read(PIECE):
                if not unpacked.tell():
                    is_text = not any(mark in piece[:2056] for mark in _WITHOUT_LINES)
                    width = 1 if piece.isascii() and b"\0" not in piece.strip(b"\0") else 4
                last_end = max(piece.rfind(b"\n"), piece.rfind(b"\r")) if is_text else 0
                open_line = len(piece) - last_end - 1 + open_line * (last_end < 0)
                if open_line > width * MAX_LINE:
                    raise InputError(
                        f"{path}: has a line over the limit of {MAX_LINE:,} characters"
                    )
                unpacked.write(piece)
                require_unpacked_size(path, size, unpacked.tell(), limit)
                pause()
        unpacked.seek(0)
    except BaseException:
        unpacked.close()
        raise
    return unpacked

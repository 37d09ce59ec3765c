"""Opens a user's text file in whatever encoding it was saved."""

import codecs
import io
import os
import sys
import unicodedata
from typing import Any, NamedTuple, TextIO

from dsmd_mpi.core.errors import InputError

MAX_FILE_BYTES = 4 * 2**30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")


class Dialect(NamedTuple):
    """What the user says about a file. None leaves the matter to detection."""

    encoding: str | None = None
    decimal: str | None = None
    header: str | None = None


def encoding_name(value: Any) -> str:
    try:
        "a".encode(value)
    except (LookupError, TypeError):
        raise InputError(f"{value!r} is not a text encoding") from None
    return codecs.lookup(value).name


def tidy(text: str) -> str:
    """Text that looks the same is the same: single spaces, and one spelling of each accent."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def note(message: str) -> None:
    """Say how a doubtful file was read."""
    sys.stderr.write(f"dsmd_mpi: note: {message}\n")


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


def open_text(path: str, encoding: str | None = None, limit: int = MAX_FILE_BYTES) -> TextIO:
    head = first_bytes(path, limit)
    if head.startswith(_PACKED):
        raise InputError(f"{path}: is compressed or binary. Unpack it, or save it as CSV or .xlsx")
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    declared = marked or encoding or _unmarked_utf16(head)
    if not (declared or "").startswith(("utf-16", "utf-32")) and b"\0" in head:
        raise InputError(f"{path}: is not a text file, nor .npy, .npz, HDF5 or .xlsx")
    line = _first_undecodable_line(path, declared or "utf-8")
    if line and not declared:
        # Numbers read the same in every code page, so only names and labels depend on this guess.
        declared, line = "cp1252", _first_undecodable_line(path, "cp1252")
        if not line:
            note(f"{path} is not UTF-8 and was read as Windows-1252; --encoding names another")
    if line:
        raise InputError(f"{path}, line {line}: is not {declared} text. Name it with --encoding")
    return open(path, encoding=declared or "utf-8")


def read_text(path: str, limit: int = MAX_FILE_BYTES) -> str:
    with open_text(path, limit=limit) as stream:
        return stream.read().rstrip("\x1a")


def _unmarked_utf16(head: bytes) -> str | None:
    for name, high, low in ("utf-16-le", 1, 0), ("utf-16-be", 0, 1):
        if head[high::2].count(0) > max(len(head) / 4, 10 * head[low::2].count(0)):
            return name
    return None


def _first_undecodable_line(path: str, encoding: str) -> int:
    """0 if the whole file decodes."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with open(path, "rb") as stream:
        while True:
            chunk = stream.read(128 * io.DEFAULT_BUFFER_SIZE)
            try:
                line += decoder.decode(chunk, final=not chunk).count("\n")
            except UnicodeError as error:
                return line + chunk.count(b"\n", 0, getattr(error, "start", 0))
            if not chunk:
                return 0

"""Opens a user's text file in whatever encoding it was saved.

The rules are fixed, because statistical detectors misread tables: charset_normalizer takes a UTF-8
file with the header "σ²" for Windows-1252.
"""

import codecs
import io
import re
import unicodedata
from typing import IO, NamedTuple, TextIO

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.files import open_bytes
from dsmd_mpi.core.limits import MAX_FILE_BYTES, MAX_LINE, PIECE, pause
from dsmd_mpi.core.notes import note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = (b"\x1f\x8b", b"\xfd7zXZ", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x28\xb5\x2f\xfd")


class Dialect(NamedTuple):
    """What the user says about a file. None leaves the matter to detection."""

    encoding: str | None = None
    decimal: str | None = None
    header: str | None = None
    #: Whether a row that ends early has gaps, in place of being an error.
    pads: bool = False
    #: Whether a row of data may have only its first cell filled, and so look like a title.
    is_sparse: bool = False


def encoding_name(value: str) -> str:
    try:
        "a".encode(value)
    except (LookupError, TypeError):
        raise InputError(f"{value!r} is not a text encoding") from None
    return codecs.lookup(value).name


def tidy(text: str) -> str:
    """Text that looks the same is the same: single spaces, and one spelling of each accent."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def natural(text: str) -> tuple[list[str | tuple[int, str]], str]:
    """A sort key under which "site 2" comes before "site 10"."""
    parts = re.split(r"([0-9]+)", text.casefold())
    return [(len(x.lstrip("0")), x.lstrip("0")) if k % 2 else x for k, x in enumerate(parts)], text


def number_text(x: float) -> str:
    return str(int(x)) if abs(x) < 1e16 and x == int(x) else repr(float(x))


def as_text(path: str, stream: IO[bytes], encoding: str | None) -> TextIO:
    stream.seek(0)
    head = stream.read(4096)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    declared = marked or encoding or _unmarked_utf16(head)
    wide = (declared or "").startswith(("utf-16", "utf-32"))
    if head.startswith(_BINARY) or (not wide and b"\0" in head):
        raise InputError(
            f"{path}: is not a text file, nor .npy, .npz, HDF5, Parquet or .xlsx, nor one of them "
            "packed once with gzip, bzip2, xz or zip"
        )
    line = _first_undecodable_line(path, stream, declared or "utf-8")
    if line and not declared:
        # Numbers read the same in every code page, so only names and labels depend on this guess.
        declared, line = "cp1252", _first_undecodable_line(path, stream, "cp1252")
        if not line:
            note(f"{path} is not UTF-8 and was read as Windows-1252; --encoding names another")
    if line:
        raise InputError(f"{path}, line {line}: is not {declared} text. Name it with --encoding")
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding=declared or "utf-8")


def read_text(path: str, limit: int = MAX_FILE_BYTES) -> str:
    with open_bytes(path, limit) as stream, as_text(path, stream, None) as text:
        return text.read().rstrip("\x1a")


def _unmarked_utf16(head: bytes) -> str | None:
    for name, high, low in ("utf-16-le", 1, 0), ("utf-16-be", 0, 1):
        if head[high::2].count(0) > max(len(head) / 4, 10 * head[low::2].count(0)):
            return name
    return None


def _first_undecodable_line(path: str, stream: IO[bytes], encoding: str) -> int:
    """0 if the whole file decodes. Refuses an endless line before anyone has to hold it."""
    found = _first_fault(stream, encoding)
    if found is None:
        return 0
    offset, too_long = found
    stream.seek(0)  # lines are counted only now, as that takes longer than decoding
    sizes = (min(PIECE, offset - start) for start in range(0, offset, PIECE))
    line = 1 + sum(stream.read(size).count(b"\n") for size in sizes)
    if too_long:
        raise InputError(f"{path}, line {line}: is over the limit of {MAX_LINE:,} characters")
    return line


def _first_fault(stream: IO[bytes], encoding: str) -> tuple[int, bool] | None:
    """Its offset, and whether it is a line that is too long."""
    decoder, offset, open_line = codecs.getincrementaldecoder(encoding)(), 0, 0
    stream.seek(0)
    while True:
        chunk = stream.read(PIECE)
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            return offset + getattr(error, "start", 0), False
        if not chunk:
            return None
        last_end = text.rfind("\n")
        last_end = max(last_end, text.rfind("\r", last_end + 1))
        open_line = len(text) - last_end - 1 + open_line * (last_end < 0)
        if open_line > MAX_LINE:
            return offset, True
        offset += len(chunk)
        pause()

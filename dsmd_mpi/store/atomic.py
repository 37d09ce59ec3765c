"""Writes a file so that a crash or a full disk leaves either the old one or the new one."""

import errno
import io
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

PARTIAL = ".*.partial"


class _Patient(io.FileIO):
    """Keeps a failed write for later. HDF5 cannot close a file cleanly after seeing one."""

    failure: OSError | None = None

    def write(self, data: bytes) -> int:  # type: ignore[override]
        view = memoryview(data).cast("B")
        done = 0
        try:
            while self.failure is None and done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


@contextmanager
def replacing(
    path: Path, before_commit: Callable[[], None] = lambda: None, mode: int = 0o666
) -> Iterator[io.FileIO]:
    """A stream whose content becomes `path` once the block has ended without an error."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    try:
        with _Patient(
            partial, "x+", opener=lambda name, flags: os.open(name, flags, mode)
        ) as stream:
            try:
                yield stream
            finally:
                if stream.failure is not None:
                    raise stream.failure
            os.fsync(stream.fileno())
        before_commit()
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))


T = TypeVar("T")


def _is_stale(error: BaseException | None) -> bool:
    while error is not None and getattr(error, "errno", None) != errno.ESTALE:
        error = error.__context__
    return error is not None


def afresh(read: Callable[[], T]) -> T:
    """Open and read again if NFS says that another host has replaced the file meanwhile."""
    for pause in 0.0, 0.1, 0.5, 1.5:
        try:
            return read()
        except Exception as error:
            if not _is_stale(error):
                raise
        time.sleep(pause)
    return read()

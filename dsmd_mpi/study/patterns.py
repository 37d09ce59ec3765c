"""Patterns with * in --data."""

import glob
import os

from dsmd_mpi.core.errors import InputError
from dsmd_mpi.core.text import natural


def is_pattern(path: str) -> bool:
    return "*" in path and not os.path.exists(path)


def matches(pattern: str) -> list[str]:
    """In natural order. Only * is special, so that brackets in a name stay text."""
    if not is_pattern(pattern):
        return []
    escaped = "*".join(map(glob.escape, os.path.expanduser(pattern).split("*")))
    return sorted(filter(os.path.isfile, glob.glob(escaped)), key=natural)


def expanded(data: str | tuple[str, ...]) -> tuple[str, ...]:
    files: list[str] = []
    for path in (data,) if isinstance(data, str) else data:
        if is_pattern(path) and not matches(path):
            raise InputError(f"--data {path}: no file matches")
        files += matches(path) or [path]
    return tuple(files)

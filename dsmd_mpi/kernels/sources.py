"""A digest of the C sources. The build stores it, so that outdated kernels are noticed."""

import os
from zlib import crc32


def digest() -> int:
    folder, value = os.path.dirname(os.path.abspath(__file__)), 0
    for name in sorted(os.listdir(folder)):
        if name.endswith((".c", ".h")) and not name.startswith("."):
            with open(os.path.join(folder, name), "rb") as stream:
                value = crc32(stream.read(), value)
    return value

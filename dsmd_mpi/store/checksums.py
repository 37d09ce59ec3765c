"""Every array and text of an HDF5 file is stored with a checksum, and checked when it is read.

HDF5 checks its own headers, where these checksums lie. Its Fletcher-32 filter lets other programs
check large arrays too, but covers neither attributes nor the index that finds an array's chunks.
"""

import json
from typing import Any
from zlib import crc32

import h5py
import numpy as np

from dsmd_mpi.core.arrays import checksum

CHECKSUM = "crc32"
#: A smaller array takes longer to lay out in chunks than to write.
FILTERED_BYTES = 2**12


def _of_attributes(values: dict[str, Any]) -> int:
    plain = {name: x.item() if isinstance(x, np.generic) else x for name, x in values.items()}
    return crc32(json.dumps(plain, sort_keys=True, default=repr).encode())


def describe(group: h5py.Group, **values: float | str) -> None:
    """Give a group all its attributes."""
    group.attrs.update(values)
    group.attrs["checked"] = np.bytes_(" ".join(values))
    group.attrs[CHECKSUM] = _of_attributes(values)


def attributes(group: h5py.Group) -> dict[str, Any]:
    """Raises ValueError if they have changed. Those of formats 1 to 4 have no checksum."""
    if CHECKSUM not in group.attrs or not isinstance(group, h5py.Group):
        return dict(group.attrs) if isinstance(group, h5py.Group) else {}
    values = {name: group.attrs[name] for name in group.attrs["checked"].decode().split()}
    if _of_attributes(values) != group.attrs[CHECKSUM]:
        raise ValueError(f"the checksum of the attributes of {group.name} does not match")
    return values


def put(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    dataset = group.create_dataset(name, data=values, fletcher32=values.nbytes >= FILTERED_BYTES)
    dataset.attrs[CHECKSUM] = checksum(values)
    return dataset


def get(group: h5py.Group, name: str) -> np.ndarray:
    """Raises ValueError or OSError if it has changed."""
    dataset = group[name]
    values = dataset[()]
    if dataset.attrs.get(CHECKSUM) not in (None, checksum(values)):
        raise ValueError(f"the checksum of {dataset.name} does not match")
    return values

"""Noise and active links, from addressed random numbers."""

import math

import numpy as np
from numpy.typing import NDArray

from dsmd_mpi.core.arrays import Array, Indices, Mask
from dsmd_mpi.core.randomness import Words, normals, refine, unit
from dsmd_mpi.kernels.choice import kernel

Small = NDArray[np.uint32]
#: Numbers drawn in one call, few enough to stay in cache.
CHUNK = 2**15


@kernel
def fill_noise(block: Array, keys: Words, first: int, deviations: Array) -> None:
    """Fill `block` (round, agent, repeat, coordinate) with Gaussian noise, from round `first`.

    The levels of one realization scale the same draw, each by its own deviation.
    """
    rounds, _, repeats, dim = block.shape
    realizations = repeats // len(deviations)
    keys = refine(keys, np.arange(first, first + rounds)[:, None]).ravel()
    rows = block.reshape(len(keys), realizations, len(deviations), dim)
    chunk = max(1, CHUNK // max(1, realizations * dim))
    for start in range(0, len(keys) if block.size else 0, chunk):
        draw = normals(keys[start : start + chunk], realizations * dim)
        draw = draw.reshape(-1, realizations, dim)
        for level, deviation in enumerate(deviations):
            np.multiply(draw, deviation, out=rows[start : start + chunk, :, level], dtype=float)


@kernel
def random_links(numbers: Indices, keys: Words, probability: float) -> Mask:
    """(link, key): each link is active independently of all others."""
    return unit(refine(keys, numbers[:, None])) < probability


@kernel
def half_links(numbers: Indices, keys: Words, total: int) -> Mask:
    """(link, key): a keyed permutation gives each link a place, and the lower half is active."""
    place = _permute(numbers.astype(np.uint32), keys, total)
    # A random rotation makes every link exactly as likely, however good the permutation.
    place += (unit(keys) * total).astype(np.uint32)
    return np.minimum(place, place - np.uint32(total)) < (total + 1) // 2


def _permute(numbers: Small, keys: Words, total: int) -> Small:
    """(number, key): a pseudo-random permutation of 0 … total−1 for each key.

    A Feistel network on a rows × columns table; places past the end go through it again.
    """
    rows = max(2, math.isqrt(total))
    columns = max(2, -(-total // rows))
    # Two numbers stay correlated for about one pass in `rows`, so small tables need more passes.
    passes = max(2, math.ceil(7.5 / math.log2(rows)))
    salts = refine(keys, np.arange(passes)[:, None]).view(np.uint32).reshape(passes, -1, 2)
    salts = np.ascontiguousarray(salts.transpose(0, 2, 1))

    def shuffle(x: Small, salts: Small) -> Small:
        row, column = np.divmod(x, np.uint32(columns))
        for row_salt, column_salt in salts:
            row = _shift(row, column + row_salt, rows)
            column = _shift(column, row + column_salt, columns)
        return row * np.uint32(columns) + column

    place = shuffle(numbers[:, None], salts)
    flat = place.reshape(-1)
    outside = np.flatnonzero(flat >= total)
    while len(outside):
        flat[outside] = again = shuffle(flat[outside], salts[:, :, outside % len(keys)])
        outside = outside[again >= total]
    return place


def _shift(x: Small, h: Small, size: int) -> Small:
    """(x + hash(h)) mod size, overwriting h."""
    h *= 0x85EBCA6B
    h ^= h >> 15
    h *= 0xC2B2AE35
    h >>= 16
    h *= size
    h >>= 16
    h += x
    return np.minimum(h, h - np.uint32(size), out=h)  # below `size`, the difference wraps upward

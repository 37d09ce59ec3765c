"""Addressed random numbers: a draw is a hash of (seed, purpose, agent, round, position).

Results then depend neither on the rank count nor on how many rounds are drawn at once, and a
checkpoint needs no generator state. NumPy's generators serve one key a call, which is too slow
for 100,000 agents, so the hash is SplitMix64 (Steele, Lea and Flood, 2014) on whole arrays.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsmd_mpi.core.arrays import Array

Words = NDArray[np.uint64]

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Purpose(IntEnum):
    """Independent streams. Changing a number changes every seeded result."""

    CURVATURE = 1
    CENTRE = 2
    NOISE = 3
    LINKS = 4
    BATCH = 5
    ORACLE = 6
    SWEEP = 7
    DELAY = 8
    METHOD = 9
    COMMON = 10
    LINK = 11
    MASK = 12


def _scramble(x: Words) -> Words:
    x ^= x >> 30
    x *= _FIRST
    x ^= x >> 27
    x *= _SECOND
    x ^= x >> 31
    return x


def refine(key: Words, index: ArrayLike) -> Words:
    """The keys one level below `key`. The two arguments broadcast."""
    return _scramble(key + np.atleast_1d(index).astype(np.uint64) * _STRIDE + _STRIDE)


def address(seed: int, purpose: Purpose) -> Words:
    """The key at the top of one stream."""
    return refine(_scramble(np.array([seed], np.uint64)), int(purpose))


def unit(words: Words) -> Array:
    """Random words as numbers that are uniform on (0, 1)."""
    return ((words >> 12).view(np.int64) + 0.5) * 2.0**-52


def uniforms(keys: Words, count: int) -> Array:
    """`count` uniform numbers for each key, along a new last axis."""
    return unit(refine(keys[..., None], np.arange(count)))


def normals(keys: Words, count: int) -> NDArray[np.float32]:
    """`count` standard normal numbers for each of a row of keys: (key, count).

    Box–Muller in single precision, where NumPy has vector code for log, sin and cos.
    The tails end at 6.66 standard deviations.
    """
    words = -(-count // 4)
    offsets = np.arange(1, 2 * words + 1, dtype=np.uint64).reshape(2, 1, words) * _STRIDE
    radius, angle = _scramble(keys[:, None] + offsets).view(np.int32).astype(np.float32)
    np.abs(radius, out=radius)
    radius += 0.5
    radius *= 2.0**-31
    np.log(radius, out=radius)
    radius *= -2.0
    np.sqrt(radius, out=radius)
    angle *= np.pi * 2.0**-31
    pairs = np.empty((len(keys), 2, 2 * words), np.float32)
    np.multiply(np.cos(angle), radius, out=pairs[:, 0])
    np.multiply(np.sin(angle, out=angle), radius, out=pairs[:, 1])
    return pairs.reshape(len(keys), -1)[:, :count]
